"""When two rules count as alike. Both thresholds are absolute correlations over the rows."""

# Similar rules are forms of one finding. One may stand in for another in a subsample, the search
# tries to merge them, and the posterior reports them as one credible set.
SIMILAR = 0.5
# Near copies are so alike that only noise would choose between them, so one never challenges the
# other. With SIMILAR in this place too, simulations find fewer true rules.
NEAR_COPY = 0.8
