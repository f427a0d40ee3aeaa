"""Codings that make a ratio wrong: a yes or no with no 0, and the logarithm of an exposure."""

from collections.abc import Iterator

import numpy as np
from scipy.special import xlogy

from cre_bayes._utils.exceptions import option
from cre_bayes.data.columns.outcomes import which_is_yes
from cre_bayes.data.layouts.rows import SURPRISE, Doubt, Rows, words_in

NAMES = {"log", "ln", "logged", "logtime", "lntime"}
LARGEST_LOG = 25
FEWEST_VALUES = 3
# Events may grow faster or slower than the time at risk, and do so as one of its powers.
POWERS = (0, 0.5, 1, 1.5)
STEEPER_FROM = 1.5  # the mean above which the exponential is steeper than all of them
CLEAR = 3  # a difference in log likelihood


def two_codes(rows: Rows) -> Iterator[Doubt]:
    roles = rows.roles
    if roles.scale != "ratio" or roles.event is not None or roles.event_value is not None:
        return
    column = rows.profile.columns[roles.outcome]
    if column.counts and len(column.labels) == 2 and column.low > 0:
        yield Doubt(
            roles.outcome,
            f"The outcome {roles.outcome!r} is always {column.low:g} or {column.high:g}. If those "
            "are codes for yes and no, the ratio of their means is no risk ratio. "
            + which_is_yes(column),
        )


def logged_exposure(rows: Rows) -> Iterator[Doubt]:
    name = rows.roles.exposure
    if name is None:
        return
    column = rows.profile.columns[name]
    if column.kind != "number" or column.whole or column.high > LARGEST_LOG:
        return
    if sign := _sign_of_logarithm(rows.sample):
        yield Doubt(
            name,
            f"The exposure {name!r} looks like a logarithm, as a model's offset is: {sign}. "
            "Here " + option("exposure") + " is the time at risk itself, so undo the logarithm.",
        )


def _sign_of_logarithm(rows: Rows) -> str | None:
    exposure = rows.numbers(rows.roles.exposure)
    count = rows.numbers(rows.roles.outcome)
    if exposure is None or count is None:
        return None
    values = np.unique(exposure[np.isfinite(exposure)])
    if len(values) >= FEWEST_VALUES and np.mean(values < 0) > 0.05:
        return "it is often negative"
    if len(values) >= FEWEST_VALUES and _are_logs_of_whole_numbers(values):
        return "its exponentials are whole numbers"
    known = (exposure > 0) & (exposure <= LARGEST_LOG) & (count >= 0)
    if not count[known].any():
        return None
    arm = np.zeros(len(rows), int) if rows.roles.continuous else rows.codes(rows.roles.treatment)
    exposure, count, arm = exposure[known], count[known], arm[known]
    exponential = _expected(np.exp(exposure), count, arm)
    gains = {
        power: _gain(count, exponential, _expected(exposure**power, count, arm)) for power in POWERS
    }
    if exposure.mean() > STEEPER_FROM and gains[1] > SURPRISE and min(gains.values()) > CLEAR:
        return f"{rows.roles.outcome!r} grows in step with its exponential"
    if words_in(rows.roles.exposure) & NAMES and gains[1] > -CLEAR:
        return "its name says so, and its values do not deny it"
    return None


def _are_logs_of_whole_numbers(values: np.ndarray) -> bool:
    times = np.exp(values)
    is_whole = np.abs(times - times.round()) < np.minimum(1e-4 * times, 0.05)
    return bool(is_whole.all())


def _expected(offset: np.ndarray, count: np.ndarray, arm: np.ndarray) -> np.ndarray:
    """Return the counts that a Poisson model with a rate for each arm expects."""
    return offset * np.bincount(arm, count)[arm] / np.bincount(arm, offset)[arm]


def _gain(count: np.ndarray, first: np.ndarray, second: np.ndarray) -> float:
    """Return by how much the first fit's log likelihood is higher, allowing for overdispersion."""
    dispersion = max(((count - first) ** 2).sum() / first.sum(), 1)
    return float((xlogy(count, first) - xlogy(count, second)).sum() / dispersion)
