"""Simulations and timings, grouped by the question that they answer. See README.md."""
