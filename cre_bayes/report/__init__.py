"""Words, tables, plots and pages. They show what they are given, and compute no statistics."""
