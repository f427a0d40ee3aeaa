"""Many tests fit the same trees to the same numbers, so each such model is fitted once.

A model is shared only between calls whose arguments, the seed among them, are equal to the last
bit. A test that two runs give one answer takes the fixture `unshared`.
"""

import hashlib
import pickle

from cre_bayes.rules import generate
from cre_bayes.scores.models import supervised

MOST_KEPT = 2_000


def shared(function, applies=lambda *_: True):
    kept = {}

    def once(*arguments):
        if not applies(*arguments):
            return function(*arguments)
        key = hashlib.sha1(pickle.dumps(arguments)).digest()
        if (found := kept.get(key)) is None:
            if len(kept) >= MOST_KEPT:
                kept.clear()
            found = kept[key] = function(*arguments)
        return found

    return once


def is_default_model(estimator, *_):
    """A user's estimator may be a spy, which must see every call."""
    return isinstance(estimator, supervised.Tuning)


# The module, the name, the function as it is, and the one that shares.
FITTERS = [
    (module, name, getattr(module, name), shared(getattr(module, name), *applies))
    for module, name, *applies in [
        (supervised, "tune"),
        (supervised, "fit", is_default_model),
        (generate, "_forest"),
        (generate, "_booster"),
    ]
]
