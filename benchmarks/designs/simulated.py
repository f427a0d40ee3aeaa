"""The library's own simulations. Workers cannot unpickle a cached function from a script."""

from functools import lru_cache

from cre_bayes import datasets


@lru_cache(3)
def population(design, effect):
    """Intervals are for the population's values, not for those of the rows that were drawn."""
    return datasets.simulate(design, effect=effect, rows=100_000, random_state=0)
