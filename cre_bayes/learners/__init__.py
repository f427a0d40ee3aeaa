"""A study in, pseudo-outcomes out."""
