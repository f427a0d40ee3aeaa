"""Is there any heterogeneity? A test on every row, and the calibration of held-out predictions."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np
from scipy import stats

from cre_bayes.data.columns.variables import Variable
from cre_bayes.inference.sandwich import Scores, regress, standard_errors
from cre_bayes.rules.axes import Axis
from cre_bayes.rules.budget import Budget
from cre_bayes.rules.evidence import Evidence

MAX_LEVELS = 10  # of a category, the commonest, that count as trends
MAX_PAIRED = 16  # trends, the strongest, whose products are tested
MAX_UNITS = 2_000  # beyond which rows or clusters are flipped in groups
FLIPS = 1_999
PRIOR = 9.0  # the variance of a modifier's expected score statistic
SHARES = np.array([0.8, 0.1, 0.1])  # of the level: a few modifiers, many trends, a product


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
        Against a constant effect, from every row. It combines tests for a few modifiers, for many
        faint trends, and for a product of two.
    """

    slope: float
    std_error: float
    p_value: float


def calibration_slope(scores: Scores, predicted: np.ndarray) -> tuple[float, float]:
    """With its standard error."""
    centred = predicted - np.average(predicted, weights=scores.weight)
    scale = np.sqrt(np.average(centred**2, weights=scores.weight))
    if scale <= 1e-9 * np.abs(predicted).max():
        return np.nan, np.nan
    fit = regress(scores, np.column_stack([np.ones(len(centred)), centred / scale]))
    return float(fit.coefficients[1] / scale), float(standard_errors(fit.hc3)[1] / scale)


def omnibus_p_value(evidence: Evidence, budget: Budget) -> float:
    """Test for a few modifiers, for many faint trends, and for a product of two, all at once.

    Each statistic is a function of score statistics, and is compared with its values when the
    residuals' signs are flipped at random, by row or cluster. That allows for every correlation.
    """
    if not budget.splits:
        return 1.0
    flips, sparse, diffuse = _Flips(evidence), [], np.zeros(1 + FLIPS)
    trends: list[tuple[float, np.ndarray]] = []
    for variable, values in evidence.columns.items():
        own = list(_trends(variable, values, evidence.count))
        z = flips.statistics(own)
        steps = flips.statistics(_steps(budget.splits[variable].axis, values))
        sparse.append(np.logaddexp(_log_bayes_factor(z), _log_bayes_factor(steps)) - np.log(2))
        diffuse += (z**2).sum(axis=0)
        trends += zip(-np.abs(z[:, 0]), own, strict=True)
        trends = sorted(trends, key=lambda each: each[0])[: MAX_PAIRED + 1]
    found = [np.logaddexp(0, np.array(sparse) - np.log(len(sparse))).sum(axis=0), diffuse]
    if len(trends) > 1:
        paired = [flips.centred(trend) for _, trend in trends[:MAX_PAIRED]]
        products = (a * b for a, b in combinations(paired, 2))
        # Trends that were picked for their strength would lend it to their products.
        picked = paired if len(trends) > MAX_PAIRED else []
        found.append(_log_bayes_factor(flips.statistics(products, picked)))
    # Each statistic's p-value in each flip, over its share; then the p-value of the least.
    ranks = stats.rankdata(-np.array(found), "max", axis=1) / SHARES[: len(found), None]
    p_value = float(np.mean((least := ranks.min(axis=0)) <= least[0]))
    return min(p_value, flips.bonferroni) if p_value <= 1.5 / FLIPS else p_value


class _Flips:
    """Score statistics for the residuals about a constant effect, as seen and with random signs."""

    def __init__(self, scores: Evidence) -> None:
        self._tests, self._largest = 0, 0.0
        self._weight = scores.weight / scores.weight.sum()
        self._residual = scores.total - self._weight * scores.total.sum()
        unit = np.arange(len(self._weight)) if scores.cluster is None else scores.cluster
        self._unit = np.random.default_rng(0).permutation(unit.max() + 1)[unit] % MAX_UNITS
        rounding = 1e-12 * (scores.total**2 / scores.count).mean() + 1e-300
        self._residual[self._residual**2 < rounding] = 0
        self._pooled = scores.pooled + rounding
        # Fixed, so that the p-value is a function of the scores.
        signs = np.random.default_rng(0).integers(0, 2, (self._unit.max() + 1, 1 + FLIPS), np.int8)
        self._signs = 2 * (signs | (np.arange(1 + FLIPS) == 0)).astype(np.float32) - 1

    def centred(self, feature: np.ndarray) -> np.ndarray:
        return feature - self._weight @ feature

    def statistics(
        self, features: Iterable[np.ndarray], beyond: Sequence[np.ndarray] = ()
    ) -> np.ndarray:
        """Return features × (the statistic seen, then one for each flip).

        They are made uncorrelated with the statistics of the features in `beyond`.
        """
        terms = np.array(list(map(self._terms, features)))
        if beyond:
            basis = np.linalg.qr(np.transpose(list(map(self._terms, beyond))))[0]
            terms -= terms @ basis @ basis.T
        z = (terms.astype(np.float32) @ self._signs).astype(float)
        self._tests, self._largest = self._tests + len(z), max(self._largest, np.abs(z[:, 0]).max())
        return z

    def _terms(self, feature: np.ndarray) -> np.ndarray:
        """Each unit's part in a feature's statistic."""
        feature = self.centred(feature)
        sums = np.bincount(self._unit, feature * self._residual)
        return sums / np.sqrt(max(sums @ sums, feature**2 @ self._pooled, 1e-300))

    @property
    def bonferroni(self) -> float:
        """From the largest statistic so far. It reaches further into the tail than the flips."""
        return float(2 * self._tests * stats.norm.sf(self._largest))


def _log_bayes_factor(z: np.ndarray) -> np.ndarray:
    """For one of these features having an effect, against none."""
    each = (z**2 * PRIOR / (1 + PRIOR) - np.log1p(PRIOR)) / 2
    return np.log(np.exp(each - (top := each.max(axis=0))).mean(axis=0)) + top


def _steps(axis: Axis, values: np.ndarray) -> Iterator[np.ndarray]:
    """Indicators of each level, or of each cut on the grid."""
    codes, bins = axis.codes(values), np.flatnonzero(axis.present)
    if axis.variable.unordered:
        return (codes == each for each in bins[len(bins) == 2 :])
    return (codes <= each for each in bins[: max(len(bins) - 1, 1)])


def _trends(variable: Variable, values: np.ndarray, count: np.ndarray) -> Iterator[np.ndarray]:
    """Ranks, which no outlier can dominate; and indicators of levels and of missing values."""
    missing, (distinct, which) = np.isnan(values), np.unique(values, return_inverse=True)
    rows = np.bincount(which, count * ~missing)
    if not variable.unordered:
        yield np.where(missing, 0.5, ((np.cumsum(rows) - rows / 2) / (rows.sum() or 1))[which])
    else:
        common = np.argsort(-rows, kind="stable")[: 1 if len(variable.levels) == 2 else MAX_LEVELS]
        yield from (values == distinct[k] for k in common if rows[k])
    if missing.any():
        yield missing
