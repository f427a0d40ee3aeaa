"""Lines and a curve in a single index, for a smooth effect that steps would follow badly."""

import numpy as np

from cre_bayes._utils.batching import spaced
from cre_bayes._utils.numerics import ROUNDING, TINY
from cre_bayes.posterior.terms import Bend
from cre_bayes.rules.rule import Columns

FEWEST = 10  # cells that differ from a variable's median, so that its mean reveals no one
MOST_CELLS = 3_000  # that the index is fitted to
KNOTS = np.arange(-3, 3.5, 0.5)  # in standard deviations of the index
BEYOND = 5  # cells on each side of a knot, at least
REACH = 6.0  # standard deviations to which a line or the index goes on, at most
STEPS = 12
SINGLE_INDEX = 0.9  # the share of a surface that the spline must explain


def bends_for(columns: Columns, surface: np.ndarray) -> tuple[list[Bend], list[Bend]]:
    """Return a line in each number; and a spline's pieces, if the surface follows one index."""
    usable = {
        variable: values
        for variable, values in columns.items()
        if not (variable.unordered and len(variable.levels) > 2) and _varies(values)
    }
    if not usable or np.ptp(surface) == 0:
        return [], []
    x = np.column_stack(list(usable.values())).astype(float)
    centres, units = np.nanmean(x, axis=0), np.nanstd(x, axis=0)
    x = np.nan_to_num((x - centres) / units)
    lines = [
        Bend((variable,), (float(centre),), (float(1 / unit),), *_range(own))
        for variable, centre, unit, own in zip(usable, centres, units, x.T, strict=True)
        if len(np.unique(own)) > 3
    ]
    cells = spaced(len(x), min(len(x), MOST_CELLS))
    left, direction = _direction(x[cells], surface[cells])
    if left > (1 - SINGLE_INDEX) * surface[cells].var():
        return lines, []
    index = tuple(usable), tuple(centres.tolist()), tuple((direction / units).tolist())
    pieces = [Bend(*index, float(knot), REACH, 2) for knot in _knots(x @ direction)]
    return lines, [Bend(*index, -REACH, REACH), *pieces]


def _varies(values: np.ndarray) -> bool:
    seen = values[~np.isnan(values)]
    return bool(len(seen) and np.count_nonzero(seen != np.median(seen)) >= FEWEST)


def _range(standardised: np.ndarray) -> tuple[float, float]:
    """Return where a line ends. Further out nothing offsets it, and a true extreme is someone's."""
    least, greatest = np.sort(standardised)[[BEYOND - 1, -BEYOND]].clip(-REACH, REACH)
    return float(np.floor(least)), float(np.ceil(greatest))


def _knots(index: np.ndarray) -> np.ndarray:
    below = (index[:, None] < KNOTS).sum(axis=0)
    return np.r_[-REACH, KNOTS[np.minimum(below, len(index) - below) >= BEYOND]]


def _direction(x: np.ndarray, surface: np.ndarray) -> tuple[float, np.ndarray]:
    """Fit a single-index model by Gauss-Newton steps. Return its residual variance too."""
    direction = _standardised(x, _regressed(x, surface)[0])
    tried = []
    for _ in range(STEPS):
        index = x @ direction
        hinges = (index[:, None] - _knots(index)).clip(0)
        spline = np.column_stack([index, hinges**2])
        coefficients, squares = _regressed(spline, surface)
        tried.append((squares, direction))
        gradient = x * (coefficients[0] + 2 * hinges @ coefficients[1:])[:, None]
        step = _regressed(np.hstack([gradient, spline]), surface)[0][: x.shape[1]]
        direction = _standardised(x, direction + step - direction * (x @ step @ index) / len(x))
    return min(tried, key=lambda each: each[0])


def _standardised(x: np.ndarray, direction: np.ndarray) -> np.ndarray:
    return direction / max((x @ direction).std(), TINY)


def _regressed(design: np.ndarray, surface: np.ndarray) -> tuple[np.ndarray, float]:
    """Return the slopes, and the residual variance."""
    design = design - design.mean(axis=0)
    gram = design.T @ design
    slopes = np.linalg.solve(gram + np.diag(1e-6 * gram.diagonal() + ROUNDING), design.T @ surface)
    return slopes, float(np.var(surface - design @ slopes))
