"""Propensity scores, and the parts that outcome models are made of."""
