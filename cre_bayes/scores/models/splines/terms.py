"""Products of powers, hinges and steps. A table here is columns × rows, with the treatment last."""

from collections.abc import Callable, Iterator, Sequence
from functools import reduce
from operator import mul
from typing import NamedTuple

import numpy as np

BUMP_WIDTH = 0.8
SHAPES: dict[str, Callable[[np.ndarray, float], np.ndarray]] = {
    "power": lambda x, exponent: reduce(mul, [x] * int(exponent)),  # far quicker than **
    "rise": lambda x, knot: np.maximum(x - knot, 0),
    "fall": lambda x, knot: np.maximum(knot - x, 0),
    "above": lambda x, knot: x > knot,
    "below": lambda x, knot: x <= knot,
    "bump": lambda x, centre: np.exp(-((x - centre) ** 2) / BUMP_WIDTH**2),
}
POWERS = (1, 2, 3)
STEPS = ("above", "below")
HINGES = ("rise", "fall")
SAME_SIDE = dict(zip(STEPS + HINGES, HINGES + STEPS, strict=True))
ARM = -1  # the treatment's column


class Factor(NamedTuple):
    """A function of one column."""

    column: int
    shape: str
    knot: float  # or the exponent

    @property
    def is_curved(self) -> bool:
        return self.shape in HINGES or (self.shape == "power" and self.knot > 1)


Term = tuple[Factor, ...]  # their product, in order
TREATED = Factor(ARM, "above", 0.5)
ARM_MEANS: list[Term] = [(), (TREATED,)]


def times(term: Term, factor: Factor) -> Term:
    return tuple(sorted((*term, factor)))


def of_covariates(term: Term) -> Term:
    return tuple(factor for factor in term if factor.column != ARM)


def modifies_effect(term: Term) -> bool:
    return 0 < len(of_covariates(term)) < len(term)


def each_factor(term: Term) -> Iterator[tuple[Factor, Term]]:
    """Yield each factor, with the product of the others."""
    return ((factor, term[:i] + term[i + 1 :]) for i, factor in enumerate(term))


def evaluate(terms: Sequence[Term], table: np.ndarray) -> np.ndarray:
    """Return terms × rows."""
    values = np.ones((len(terms), table.shape[1]), table.dtype)
    for product, term in zip(values, terms, strict=True):
        for column, shape, knot in term:
            product *= SHAPES[shape](table[column], knot)
    return values


def factors_of(column: int, values: np.ndarray, knots: int) -> list[Factor]:
    """List a column's functions, with knots between its values at so many quantiles."""
    distinct = np.unique(values)
    if len(distinct) < 2:
        return []
    quantiles = np.quantile(values, np.arange(1, knots + 1) / (knots + 1), method="lower")
    below = np.unique(np.searchsorted(distinct, quantiles).clip(max=len(distinct) - 2))
    cuts = ((distinct[below] + distinct[below + 1]) / 2).tolist()
    steps = [Factor(column, shape, cut) for shape in STEPS for cut in cuts]
    if len(distinct) == 2:
        return steps
    hinges = [Factor(column, shape, cut) for shape in HINGES for cut in cuts]
    return [Factor(column, "power", power) for power in POWERS] + steps + hinges
