"""Is there any heterogeneity? A test on every row, and the calibration of held-out predictions."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import combinations

import numpy as np
from scipy import stats

from cre_bayes.inference.sandwich import Scores, regress, standard_errors
from cre_bayes.inference.scores import Scored

MAX_LEVELS = 10  # of a category, the commonest, that count as trends
MAX_PAIRED = 16  # trends, the strongest, whose products are tested
MAX_UNITS = 4_000  # beyond which rows are summed in groups, to find the trends' correlations


@dataclass(frozen=True)
class Heterogeneity:
    """Whether the effect varies at all.

    Attributes
    ----------
    slope, std_error : float
        Of the inference half's scores, on the effect predicted from the discovery half
        (Chernozhukov and others 2018). The slope is 0 if the effect is constant, and 1 if the
        predictions are calibrated. Both are NaN if the predictions do not vary.
    p_value : float
        Against a constant effect, from every row, so it hardly changes with the seed. It combines
        tests of the best single condition, of all the trends, and of their products.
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


def omnibus_p_value(scored: Scored, best_condition: float) -> float:
    """Simes's combination of the best condition's adjusted p-value with two score tests."""
    weight = scored.scores.weight
    trends = [each - np.average(each, weights=weight) for each in _trends(scored)]
    z, of_trends = _sum_of_squares_test(scored, iter(trends))
    strongest = [trends[j] for j in np.argsort(-np.abs(z))[:MAX_PAIRED]]
    products = (a * b for a, b in combinations(strongest, 2))
    found = [best_condition, of_trends]
    found += [_sum_of_squares_test(scored, products)[1]] if len(strongest) > 1 else []
    return float((np.sort(found) * len(found) / np.arange(1, len(found) + 1)).min())


def _trends(scored: Scored) -> Iterator[np.ndarray]:
    """Ranks, which no outlier can dominate; and indicators of levels and of missing values."""
    count = scored.scores.count
    for variable, values in scored.modifiers.items():
        missing, (distinct, which) = np.isnan(values), np.unique(values, return_inverse=True)
        rows = np.bincount(which, count * ~missing)
        if not variable.unordered:
            yield np.where(missing, 0.5, ((np.cumsum(rows) - rows / 2) / rows.sum())[which])
        else:
            common = np.argsort(-rows, kind="stable")[
                : 1 if len(variable.levels) == 2 else MAX_LEVELS
            ]
            yield from ((values == distinct[k]) * 1.0 for k in common if rows[k])
        if missing.any():
            yield missing * 1.0


def _sum_of_squares_test(
    scored: Scored, features: Iterator[np.ndarray]
) -> tuple[np.ndarray, float]:
    """Each feature's score statistic, and the p-value of their sum of squares."""
    scores, sums, z = scored.scores, [], []
    residual = scores.total - scores.weight * scores.total.sum() / scores.weight.sum()
    squares = residual**2 / scores.count + scores.within
    least = 1e-12 * (scores.total**2 / scores.count).sum() / len(squares)  # of rounding error
    unit = np.arange(len(squares)) % MAX_UNITS if scores.cluster is None else scores.cluster
    for feature in features:
        feature = feature - np.average(feature, weights=scores.weight)
        sums.append(np.bincount(unit, feature * residual))
        observed = feature**2 @ squares if scores.cluster is None else sums[-1] @ sums[-1]
        variance = max(observed, feature**2 @ (scored.noise.pooled + least), 1e-300)
        z.append(sums[-1].sum() / np.sqrt(variance))
    if not np.any(z):
        return np.array(z), 1.0
    unit_length = np.array(sums) / np.linalg.norm(sums, axis=1, keepdims=True).clip(1e-150)
    spread = np.linalg.svd(unit_length, compute_uv=False) ** 2
    # A weighted sum of chi-squares, as the one with its first three moments (Pearson 1959).
    mean, second, third = (np.sum(spread**power) for power in (1, 2, 3))
    freedom = second**3 / third**2
    statistic = (np.square(z).sum() - mean) * np.sqrt(freedom / second) + freedom
    return np.array(z), float(stats.chi2.sf(statistic, freedom))
