"""Checks on a fit: convergence, overlap, heterogeneity, sensitivity, autocorrelation."""
