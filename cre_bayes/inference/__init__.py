"""Doubly robust scores, and the estimates and intervals made from them."""
