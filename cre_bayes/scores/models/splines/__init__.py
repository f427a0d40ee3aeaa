"""Regression splines beside the trees, after Friedman (1991)."""
