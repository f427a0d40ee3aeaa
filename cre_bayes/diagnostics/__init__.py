"""Statistics that describe a fit: overlap, convergence, sensitivity and autocorrelation."""
