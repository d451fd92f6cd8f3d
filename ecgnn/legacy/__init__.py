"""What only the stored files of earlier releases need."""
