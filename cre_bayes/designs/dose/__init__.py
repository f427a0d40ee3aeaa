"""A dose: effects are slopes, for one unit of it."""
