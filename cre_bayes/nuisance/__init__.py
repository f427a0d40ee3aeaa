"""Nuisance models: the propensity score, the outcome regression, and the parts they share."""
