"""What the columns are: their roles, kinds and levels."""
