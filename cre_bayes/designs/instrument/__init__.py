"""A binary instrument: effects in compliers (the LATE)."""
