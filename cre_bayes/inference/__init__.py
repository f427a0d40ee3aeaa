"""Direct estimates from the scores, with their intervals and tests."""
