"""Marginal odds ratios, from a doubly robust score for each arm.

Each arm's scores, Γ0 and Γ1, have a logistic regression on the design, and the log odds ratio is
the difference of the two. For one subgroup that compares the odds of the arms' mean scores.

Rules are sought around one *conditional* odds ratio, at each row's own predicted risk. So a
covariate that only moves the risk is no modifier.
"""

from dataclasses import replace
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
from scipy.special import expit, logit

from cre_bayes._utils.exceptions import DataError, option
from cre_bayes._utils.numerics import SOLVED
from cre_bayes.data.columns.outcomes import Outcome, which_is_yes
from cre_bayes.data.columns.profile import ColumnProfile
from cre_bayes.data.study import Study
from cre_bayes.designs.scales.difference import ScaleWords
from cre_bayes.designs.scales.ratio import LEAST_RISK, MAX_STEPS, Ratio, require_events
from cre_bayes.diagnostics.e_values import of_common_odds
from cre_bayes.inference.mixtures import LinkModel, MeanLink, Risks, inverse_probability_weights
from cre_bayes.inference.projection import Projection
from cre_bayes.inference.sandwich import Scores
from cre_bayes.inference.scored_study import ScoreDraws, ScoredStudy
from cre_bayes.inference.small_samples import Noise
from cre_bayes.inference.within_sites import regressed

MAX_LOG_ODDS = 12.0
MOST_SLOPE = 2.0  # of the log odds on a model's predictions of them


class ScoredOdds(ScoredStudy):
    collapsible = False
    multiplies = True
    link = MeanLink(logit, lambda risk: risk * (1 - risk), 1.0)

    @property
    def scores(self) -> Scores:
        return self._conditional[0]

    @property
    def noise(self) -> Noise:
        return self._conditional[1]

    @cached_property
    def pseudo_outcome(self) -> np.ndarray:
        return self.fitted.pseudo_outcome / _variance(self._risks).mean(axis=0)

    @cached_property
    def unit(self) -> float:
        return float(_variance(self._mean_risk))

    def project(self, design: np.ndarray) -> Projection:
        design = np.asarray(design, float)
        weight = self.difference[0].weight
        risks = np.array([logistic_fit(design, weight, each) for each in _arms(*self.sums)])
        log_ratio = logit(risks[1]) - logit(risks[0])
        return regressed(self, *self._linearised(risks, log_ratio), design)

    def link_model(self, cells: np.ndarray) -> LinkModel:
        def moments(link: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            return (risk := expit(link)), _variance(risk)

        weight = inverse_probability_weights(self.study, self.terms[1], cells)
        return LinkModel(self.study.outcome[cells], weight, moments, lambda _: Risks())

    @property
    def sums(self) -> list[np.ndarray]:
        return [self.difference[0].total, self.control]

    def solve(
        self, design: np.ndarray, weight: np.ndarray, sums: np.ndarray, near: np.ndarray
    ) -> np.ndarray:
        """Solve by one Newton step from `near`."""
        arms = _arms(*sums)
        typical = weight.mean(axis=0)
        risks = np.array([logistic_fit(design, typical, each.mean(axis=0)) for each in arms])
        information = (typical * _information(risks))[None]
        total = information * (design @ near) + _surplus(arms, weight, risks)
        return super().solve(design, information, total[None], near)

    def under(self, effect: np.ndarray, expected: np.ndarray) -> ScoreDraws:
        fitted = self.fitted
        moved = effect - fitted.pseudo_outcome
        control = self._control(fitted.effect + moved, fitted.residual - expected + fitted.expected)
        log_ratio = effect / _variance(self._risks).mean(axis=0)
        return ScoreDraws(log_ratio, [self._total(effect, expected), control])

    def enough(self, cells: np.ndarray) -> bool:
        totals = _arms(*self.sums) @ cells
        is_risk = totals.min() > 0 and totals.max() < self.difference[0].weight @ cells
        return bool(is_risk) and super().enough(cells)

    def on_scale(self, *sums: np.ndarray) -> np.ndarray:
        surplus = _surplus(_arms(*sums), self.difference[0].weight, self._risks)
        return self.scores.weight * self._overall + surplus

    def _linearised(self, risks: np.ndarray, log_ratio: Any) -> tuple[Scores, Noise]:
        """Return the scores of the log odds ratio, near these risks under each arm."""
        scores, noise = self.difference
        information = _information(risks)
        weight = scores.weight * information
        total = weight * log_ratio + _surplus(_arms(*self.sums), scores.weight, risks)
        factor = information / _variance(np.where(noise.arm == 1, risks[1], risks[0]))
        return (
            replace(scores, weight=weight, total=total, within=scores.within * factor**2),
            replace(noise, loading=noise.loading * factor, pooled=noise.pooled * factor**2),
        )

    @property
    def _noise_precision(self) -> np.ndarray:
        return 1 / _variance(np.where(self.study.arm == 1, self._risks[1], self._risks[0]))

    @cached_property
    def _conditional(self) -> tuple[Scores, Noise]:
        return self._linearised(self._risks, self._overall)

    @cached_property
    def _overall(self) -> float:
        weight = self.difference[0].weight.sum()
        risks = self._bounded(_arms(*self.sums).sum(axis=1) / weight)
        return float(logit(risks[1]) - logit(risks[0]))

    @cached_property
    def _risks(self) -> np.ndarray:
        """Arms × cells: the risks under one conditional odds ratio."""
        index = logit(self._bounded(self.held_out.mean(axis=0)))
        index = index - index.mean()
        weight = np.tile(self.terms[0], 2)
        arms = np.repeat(np.eye(2), len(index), axis=0)
        totals = self._raw_arms.ravel()
        design = np.column_stack([arms, np.tile(index, 2)])
        slope = np.clip(_logistic(design, weight, totals)[2], 0, MOST_SLOPE)
        offset = np.tile(slope * index, 2)
        log_odds = offset + arms @ _logistic(arms, weight, totals, offset)
        return self._bounded(expit(log_odds)).reshape(2, -1)

    @property
    def _raw_arms(self) -> np.ndarray:
        """Each arm's scores. They are taken from the terms, since the noise needs the risks."""
        weight, correction = self.terms
        total = weight * self.fitted.effect + correction * self.fitted.residual
        return _arms(total, self.control)

    @cached_property
    def _mean_risk(self) -> float:
        return float(np.average(self.study.outcome, weights=self.study.mass))

    def _bounded(self, risks: np.ndarray) -> np.ndarray:
        return risks.clip(LEAST_RISK * self._mean_risk, 1 - LEAST_RISK * (1 - self._mean_risk))


class Odds(Ratio):
    """Odds ratios, for a yes or no."""

    words = ScaleWords(
        name="An odds ratio",
        short_name="odds ratio",
        average="overall",
        regression="a logistic model of",
        estimand="Overall",
        method="Each odds ratio is marginal: it compares the odds of the arms' adjusted risks "
        "within its group. Modifiers were sought on the scale of conditional log odds.",
        no_sensitivity="it bounds risks, so fit with scale='ratio' for one, or use `e_values`",
        effects={"binary": "odds ratio"},
    )
    scored = ScoredOdds
    conflicts: ClassVar[dict[str, str]] = Ratio.conflicts | {
        "exposure": "odds are of a yes or no; scale='ratio' gives rate ratios"
    }

    def outcome(self, read: Outcome, column: ColumnProfile) -> Outcome:
        if read.family != "binary" and len(column.labels) == 2:
            problem = f"An odds ratio needs a yes or no in {column.name!r}. "
            raise DataError(problem + which_is_yes(column))
        if read.family != "binary":
            nearest = "ratio" if column.low >= 0 else "difference"
            raise DataError(
                f"An odds ratio needs a yes or no, and {column.name!r} has other values. Recode "
                "it, or pass " + option("scale", nearest) + "."
            )
        return read

    def arranged(self, study: Study) -> Study:
        study = super().arranged(study)
        require_events(study, study.count - study.occurrences, "rows without an event")
        return replace(study, counts_non_events=True)

    def as_risk_ratio(self, ratio: np.ndarray) -> np.ndarray:
        return of_common_odds(ratio)

    def treated_mean(self, control: Any, effect: Any) -> Any:
        return control * effect / (1 - control + control * effect)


def logistic_fit(design: np.ndarray, weight: np.ndarray, total: np.ndarray) -> np.ndarray:
    """Return each cell's fitted risk, from a logistic regression of total / weight."""
    return expit((design @ _logistic(design, weight, total)).clip(-MAX_LOG_ODDS, MAX_LOG_ODDS))


def _logistic(
    design: np.ndarray, weight: np.ndarray, total: np.ndarray, offset: np.ndarray | float = 0.0
) -> np.ndarray:
    """Solve by Newton's method. Scores may lie outside 0 and 1, which a library would refuse."""
    coefficients = np.zeros(design.shape[1])
    for _ in range(MAX_STEPS):
        risk = expit((offset + design @ coefficients).clip(-MAX_LOG_ODDS, MAX_LOG_ODDS))
        bread = np.linalg.pinv(design.T * (weight * _variance(risk)) @ design, hermitian=True)
        step = bread @ ((total - weight * risk) @ design)
        largest = np.abs(design @ step).max()
        coefficients += step / max(1, largest / 2)
        if largest < SOLVED:
            break
    return coefficients


def _arms(difference: np.ndarray, control: np.ndarray) -> np.ndarray:
    return np.array([control, control + difference])


def _variance(risk: Any) -> Any:
    return risk * (1 - risk)


def _information(risks: np.ndarray) -> np.ndarray:
    """Return a row's information on the log odds ratio."""
    return 1 / (1 / _variance(risks)).sum(axis=0)


def _surplus(arms: np.ndarray, weight: np.ndarray, risks: np.ndarray) -> np.ndarray:
    """Return how far the scores' log odds ratio exceeds that of `risks`, times the information."""
    control, treated = ((arms[a] - weight * risks[a]) / _variance(risks[a]) for a in (0, 1))
    return _information(risks) * (treated - control)
