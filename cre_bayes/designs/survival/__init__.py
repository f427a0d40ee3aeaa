"""Censored times: differences in restricted mean survival time (RMST)."""
