"""What a rule is, and how trees propose candidates."""
