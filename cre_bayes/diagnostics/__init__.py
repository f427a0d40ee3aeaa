"""Each statistic by which a fit is judged, beside its check."""
