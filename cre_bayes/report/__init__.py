"""Text, plots and HTML. Nothing here computes a statistic."""
