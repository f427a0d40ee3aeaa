"""Choosing a few rules from the candidates, and the tests that they must pass."""
