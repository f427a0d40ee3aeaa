"""What a few hinges and powers leave of a smooth surface: bumps on a grid, under a ridge prior.

Each bump is too faint for the search. Without them the model would take its corners for the truth.
"""

from collections.abc import Iterator
from itertools import combinations, product

import numpy as np

from cre_bayes.scores.models.splines.regression import Rows, Span
from cre_bayes.scores.models.splines.terms import STEPS, Factor, Term

CENTRES = np.linspace(-2.4, 2.4, 9).tolist()  # in standard deviations
MOST_NUMBERS = 2  # in a grid
MOST_GRIDS = 3
LEAST_EVIDENCE = 3.0  # the logarithm of a grid's Bayes factor, at its best size
# In deviations of the noise. A grid is not for a few outlying rows.
SIZES = np.geomspace(0.03, 2, 12)
OUTLYING = 3.0


def ripples(found: list[Term], rows: Rows, span: Span) -> list[tuple[Term, float]]:
    """List the bumps that the residuals ask for, each with its prior deviation."""
    grids = [_grid(*each) for each in sorted({p for term in found for p in _parts(term)})]
    tried = [(*_evidence(rows.values(grid), span), grid) for grid in grids]
    best = sorted(tried, reverse=True)[:MOST_GRIDS]
    return [(t, size) for evidence, size, grid in best if evidence > LEAST_EVIDENCE for t in grid]


def _parts(term: Term) -> Iterator[tuple[tuple[int, ...], Term]]:
    """Yield some columns that a term follows smoothly, with its other factors."""
    smooth = [factor for factor in term if factor.shape not in STEPS]
    for chosen in combinations(smooth, np.clip(len(smooth), 1, MOST_NUMBERS)):
        yield tuple(f.column for f in chosen), tuple(f for f in term if f not in chosen)


def _grid(columns: tuple[int, ...], rest: Term) -> list[Term]:
    bumps = ([Factor(column, "bump", centre) for centre in CENTRES] for column in columns)
    return [tuple(sorted((*rest, *each))) for each in product(*bumps)]


def _evidence(values: np.ndarray, span: Span) -> tuple[float, float]:
    """Return the greatest log marginal likelihood ratio for some columns, and their size there."""
    outside = (values - values @ span.basis.T @ span.basis).astype(float)
    squares, directions = np.linalg.eigh(outside @ outside.T)
    residual = (span.residual / span.variance**0.5).clip(-OUTLYING, OUTLYING)
    products = (outside @ residual @ directions) ** 2
    shares = SIZES[:, None] ** 2
    inflation = 1 + shares * squares.clip(0)
    evidence = (shares * products / inflation - np.log(inflation)).sum(axis=1) / 2
    return float(evidence.max()), float(SIZES[evidence.argmax()] * span.variance**0.5)
