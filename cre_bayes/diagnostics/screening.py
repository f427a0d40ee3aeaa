"""Signs of trouble that show in a table before any model is fitted."""

from collections.abc import Iterator

import numpy as np
from scipy.stats import rankdata

from cre_bayes._utils.exceptions import option
from cre_bayes._utils.numerics import TINY
from cre_bayes.data.assignment import assignment_notice
from cre_bayes.data.study import Study
from cre_bayes.diagnostics.overlap import standard_error_of_sum

ONE_ARM_LEFT = " If it is right, one arm lost more rows than the other, which can bias the effect."
MAX_BY_SPLIT = 0.75  # of the variance of the treatment, or of a binary outcome
# Of the variance of any other outcome's ranks. A measurement at baseline can explain 90%.
MAX_BY_CURVE = 0.95
BINS = 100
MOST_CELLS = 200_000  # that are looked at: a share of variance near 1 shows in far fewer
BEYOND_CHANCE = 3.5  # standard deviations
MATERIAL = 0.1  # of the rarer arm's share: a large trial that loses a few rows is not at fault


def telltale_covariates(study: Study) -> Iterator[str]:
    if len(study) > MOST_CELLS and not study.collapsed:
        study = study.take(np.random.default_rng(0).permutation(len(study))[:MOST_CELLS])
    binary = study.about.family == "binary"
    outcome = study.outcome if binary or study.collapsed else rankdata(study.outcome)
    flags = [study.arm == arm for arm in study.arms] if len(study.arms) > 1 else []
    what = study.record.assigned
    for j, variable in enumerate(study.about.variables):
        if j == study.about.fixed_effect or variable.name not in study.about.roles.covariates:
            continue
        value = np.unique(study.x[:, j], return_inverse=True)[1]
        shares = (_split_share(flag, value, study.count, variable.unordered) for flag in flags)
        if notice := _assigned_to_groups(study, j):
            yield notice
        elif max(shares, default=0) > MAX_BY_SPLIT:
            yield (
                f"Column {variable.name!r} all but determines the {what}. If it follows from "
                f"the {what}, leave it out of "
                + option("covariates")
                + "; if not, the arms are not comparable."
            )
        if (
            _split_share(outcome, value, study.count, variable.unordered) > MAX_BY_SPLIT
            if binary
            else _curve_share(outcome, value, study, variable.unordered) > MAX_BY_CURVE
        ):
            yield (
                f"Column {variable.name!r} all but determines the outcome. Unless it was measured "
                "before the treatment, leave it out of "
                + option("covariates")
                + ": adjusting for it hides the "
                "effect."
            )


def _assigned_to_groups(study: Study, j: int) -> str | None:
    if study.record.strata is not None:  # the treatment changes from stratum to stratum
        return None
    variable = study.about.variables[j]
    return assignment_notice(study, variable, study.x[:, j], study.treatment, study.record.assigned)


def _split_share(flag: np.ndarray, value: np.ndarray, count: np.ndarray, unordered: bool) -> float:
    """Return the share of a 0/1 column's variance that the best split of `value` explains."""
    everyone = count.sum()
    mean = np.average(flag, weights=count)
    rows = np.bincount(value, count)
    sums = np.bincount(value, count * (flag - mean))
    order = np.argsort(sums / rows) if unordered else np.arange(len(rows))
    left = np.cumsum(rows[order])[:-1]
    total = np.cumsum(sums[order])[:-1]
    explained = (total**2 / (left * (everyone - left))).max(initial=0)
    return explained / max(mean * (1 - mean), TINY)


def _curve_share(outcome: np.ndarray, value: np.ndarray, study: Study, unordered: bool) -> float:
    """Return the adjusted R² of the outcome's means by level, or by bins of about equal size."""
    if not unordered and value.max() >= BINS:
        rows = np.bincount(value, study.count)
        middle = (np.cumsum(rows) - rows / 2) / study.rows
        value = (middle * min(BINS, study.rows // 5)).astype(int)[value]
    rows = np.bincount(value, study.count)
    inside = study.spread.sum()
    means = np.bincount(value, study.count * outcome) / np.maximum(rows, 1)
    left = study.count @ (outcome - means[value]) ** 2 + inside
    whole = study.count @ (outcome - np.average(outcome, weights=study.count)) ** 2 + inside
    dof = study.rows - np.count_nonzero(rows)
    return 1 - left / whole * (study.rows - 1) / dof if whole and dof else 0.0


def contradicted_probabilities(study: Study) -> Iterator[str]:
    about = study.about
    people = study.count * study.weight
    if about.roles.propensity is None:
        return
    for arm, probability in enumerate(study.probabilities.T, 1):
        gaps = people * np.where(study.arm == arm, 1 - probability, -probability) / people.sum()
        stated = np.average(probability, weights=people)
        gap = gaps.sum()
        noise = standard_error_of_sum(study, gaps - gap * people / people.sum())
        if abs(gap) > max(BEYOND_CHANCE * noise, MATERIAL * min(stated, 1 - stated)):
            yield (
                f"{stated + gap:.0%} of the rows have {study.assigned} = "
                f"{study.record.arm_label(about, arm)}, where the probabilities given "
                f"imply {stated:.0%}. The intervals will be wrong: correct "
                + option("propensity")
                + ", or leave it out to have it estimated."
                + (ONE_ARM_LEFT if about.roles.drop_missing is True else "")
            )
