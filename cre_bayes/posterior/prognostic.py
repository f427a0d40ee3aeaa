"""Which covariates predict the outcome. Such a covariate is more often a modifier too.

A main effect pools the arms, and a modification compares them, so their errors are nearly
independent. The one may therefore inform the prior of the other.
"""

from collections.abc import Iterator

import numpy as np
from scipy import stats

from cre_bayes._utils.batching import spaced
from cre_bayes._utils.numerics import SOLVED
from cre_bayes.data.variables import Variable
from cre_bayes.inference.scored_study import ScoredStudy
from cre_bayes.rules.rule import Columns
from cre_bayes.selection.stepwise import Fits, centred

ENTERS_FROM = 9.0  # t², in a forward selection of main effects
MOST_STEPS = 50
MOST_LEVELS = 10  # of a category: the commonest get an indicator each
MOST_VALUES = 2_000_000  # cells × covariates, beyond which the cells are sampled
FEWEST_CELLS = 2_000  # in that sample


def prognostic_variables(
    scored: ScoredStudy, among: np.ndarray | bool = True, columns: Columns | None = None
) -> frozenset[Variable]:
    """Select main effects forwards among some cells and columns, beside the treatment."""
    columns = scored.columns if columns is None else columns
    if not scored.formula.compares_arms:  # a user's own scores come without an outcome
        return frozenset()
    cells = np.flatnonzero(scored.study.taking_part & among)
    affordable = max(MOST_VALUES // len(columns), FEWEST_CELLS)
    cells = cells[spaced(len(cells), min(len(cells), affordable))]
    study = scored.study.take(cells)

    features = [
        (variable, feature)
        for variable, values in columns.items()
        for feature in _main_effects(variable, values[cells])
    ]
    design = np.array([np.ones(len(cells)), study.treatment, *(each for _, each in features)])
    weight = study.mass * scored.precision[cells]
    outcome = study.outcome - np.average(study.outcome, weights=weight)
    fits = Fits(*centred(design * weight @ design.T, design @ (weight * outcome)))
    squares = weight @ (outcome**2 + study.spread / study.count)
    return frozenset(features[i - 1][0] for i in _forward(fits, squares, study.rows))


def _forward(fits: Fits, squares: float, rows: int) -> list[int]:
    """List the columns that enter after the first, which is the treatment."""
    chosen = [0]
    while len(chosen) <= min(MOST_STEPS, rows - 3):
        explained, gains = fits.explained(chosen)
        best = int(gains.argmax())
        unexplained = max(squares - explained - gains[best], SOLVED * squares)
        if not gains[best] > ENTERS_FROM * unexplained / (rows - len(chosen) - 2):
            break
        chosen.append(best)
    return chosen[1:]


def _main_effects(variable: Variable, values: np.ndarray) -> Iterator[np.ndarray]:
    """Yield ranks, which no outlier can dominate; or indicators of the commonest levels."""
    missing = np.isnan(values)
    if variable.unordered:
        levels, counts = np.unique(values[~missing], return_counts=True)
        for level in levels[np.argsort(-counts, kind="stable")[:MOST_LEVELS]]:
            yield values == level
    else:
        ranks = stats.rankdata(values, nan_policy="omit") / max((~missing).sum(), 1)
        yield np.where(missing, 0.5, ranks)
    if missing.any():
        yield missing
