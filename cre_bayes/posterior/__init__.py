"""The posterior of the effect over all rules, and the questions that are put to it."""
