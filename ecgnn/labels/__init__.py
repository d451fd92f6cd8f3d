"""A reader's labels: their table, their file, and how they replace a method's marks."""
