"""From a study to its pseudo-outcomes: propensity scores, outcome models and learners."""
