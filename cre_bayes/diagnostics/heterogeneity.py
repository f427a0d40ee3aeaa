"""Whether the effect varies at all, and how well effects predicted from half the rows hold up."""

from dataclasses import dataclass, replace

import numpy as np

from cre_bayes.inference.sandwich import Scores, regress, standard_errors
from cre_bayes.inference.scores import ScoredStudy
from cre_bayes.numerics import SOLVED
from cre_bayes.rules.generate import Proposer
from cre_bayes.rules.settings import Discovery

FOREST_TREES = 10  # of a forest that only predicts


@dataclass(frozen=True)
class Heterogeneity:
    """Whether the effect varies at all.

    Attributes
    ----------
    slope, std_error : float
        Of one half's scores, on the effect predicted from the other half
        (Chernozhukov and others 2018). The slope is 0 if the effect is constant, and 1 if the
        predictions are calibrated. Both are NaN if the predictions do not vary.
    p_value : float
        Against a constant effect, from every row. Its statistic is the Bayes factor behind
        `RulePosterior.probability`.
    """

    slope: float
    std_error: float
    p_value: float


def calibration(
    scored: ScoredStudy, half: ScoredStudy | None, depth: int, settings: Discovery, seed: int
) -> tuple[float, float]:
    """Return the calibration slope and its standard error.

    Trees are fitted to the discovery half, and judged on the other. `half` is a learner's fit to
    that half alone. Without one they are fitted to the half's scores, since the effects of a
    learner of all the rows have seen every outcome.
    """
    if not scored.modifiers:
        return np.nan, np.nan
    if half is None:
        evidence = replace(scored.evidence(), pseudo_outcome=_as_outcome(scored))
        evidence = evidence.take(scored.study.discovery)
    else:
        evidence = half.evidence()
    fewer = replace(settings, forest_trees=min(settings.forest_trees, FOREST_TREES))
    trees = Proposer.fit(evidence, depth, fewer, seed)
    held = ~scored.study.discovery
    columns = {variable: values[held] for variable, values in scored.modifiers.items()}
    scores = scored.overlap_weighted().scores.take(held)
    return calibration_slope(scores, trees.stretch * trees.predict(columns))


def calibration_slope(scores: Scores, predicted: np.ndarray) -> tuple[float, float]:
    """Regress scores on predictions, and return the slope with its standard error."""
    centred = predicted - np.average(predicted, weights=scores.weight)
    scale = np.sqrt(np.average(centred**2, weights=scores.weight))
    if scale <= SOLVED * np.abs(predicted).max():
        return np.nan, np.nan
    fit = regress(scores, np.column_stack([np.ones(len(centred)), centred / scale]))
    return float(fit.coefficients[1] / scale), float(standard_errors(fit.hc3)[1] / scale)


def _as_outcome(scored: ScoredStudy) -> np.ndarray:
    """Turn the scores into values that a tree can average, also where a cell has no weight."""
    scores = scored.scores
    mass = scored.study.mass
    mean = scores.total.sum() / scores.weight.sum()
    return mean + (scores.total - mean * scores.weight) / mass * mass.sum() / scores.weight.sum()
