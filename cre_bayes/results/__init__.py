"""What users get back, and the format that it is saved in."""
