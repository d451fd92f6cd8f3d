"""What serves only networks with no all-lead output, such as those of release 0.1."""
