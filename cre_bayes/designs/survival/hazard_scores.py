"""Hazard ratios: Cox's model within each group, weighted and adjusted for the covariates.

The learner predicts each row's martingale residual. What those predictions explain of the score by
a chance imbalance is taken out of it (Lu and Tsiatis 2008; Ye, Shao and Yi 2024). That leaves the
estimand as it is, and makes the estimate sharper. If censoring follows the covariates, every sum
over time is weighted for it.
"""

from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy import optimize, stats

from cre_bayes._utils.numerics import NEAR_CERTAIN, SOLVED, TINY, nonzero
from cre_bayes.data.cells import group
from cre_bayes.data.study import Study
from cre_bayes.designs.scales.ratio import MAX_LOG_RATIO, MAX_STEPS
from cre_bayes.designs.survival.censoring_weights import imputed_score
from cre_bayes.designs.survival.cox import RiskSets
from cre_bayes.designs.survival.proportional_model import proportional_model
from cre_bayes.designs.survival.times import Times
from cre_bayes.inference.mixtures import LinkModel, inverse_probability_weights
from cre_bayes.inference.projection import Projection
from cre_bayes.inference.sandwich import Scores
from cre_bayes.inference.scored_study import ScoreDraws, ScoredStudy
from cre_bayes.inference.small_samples import Noise
from cre_bayes.inference.within_sites import regressed
from cre_bayes.sites.effects import SiteEffects, has_events

CURVE_STRATA = 8  # along a number, each with a baseline hazard of its own
NEWTON_STEPS = 6  # for one ratio, from a good start
MOST_SLOPE = 2.0  # of a martingale residual on its prediction
MOST_DEVIATIONS = 4  # of a prognostic index


class ScoredHazards(ScoredStudy):
    collapsible = False
    multiplies = True

    @property
    def has_fixed_sums(self) -> bool:
        return False

    @property
    def scores(self) -> Scores:
        """The scores around one conditional hazard ratio, at each row's own relative hazard."""
        return self._conditional[0]

    @property
    def noise(self) -> Noise:
        return self._conditional[1]

    @property
    def has_arm_means(self) -> bool:
        return False

    @cached_property
    def pseudo_outcome(self) -> np.ndarray:
        return self.fitted.pseudo_outcome / self.unit

    @cached_property
    def unit(self) -> float:
        return float(np.average(self._event, weights=self.weights))

    def project(self, design: np.ndarray) -> Projection:
        design = np.asarray(design, float)
        return regressed(self, *self.fitted_on(design, _strata(design)), design)

    def link_model(self, cells: np.ndarray) -> LinkModel:
        times = self.study.record_as(Times)
        time = np.minimum(times.time, times.horizon)[cells]
        weight = inverse_probability_weights(self.study, self.terms[1], cells)
        return proportional_model(time, self._event[cells], self._treated[cells], weight)

    def under(self, effect: np.ndarray, expected: np.ndarray) -> ScoreDraws:
        return ScoreDraws(effect / self.unit, [self._total(effect, expected)])

    def site_effects(self) -> SiteEffects:
        """Fit Cox's model in each site; with few events, by one step from the overall ratio."""
        site = self.study.site
        assert site is not None
        sets = self.risk_sets(site)
        parts = sets.parts(self._treated * self.overall)
        adjustment = self.adjustment(site)
        information = np.bincount(site, self.weights * parts.information)
        is_known = information > SOLVED
        information = np.where(is_known, information, np.inf)
        plain = self.weights * parts.score
        left = ((plain + adjustment) ** 2).sum() / (plain**2).sum()  # of the variance
        squares = self.weights**2 * self._inflation * parts.information
        variance = left * np.bincount(site, squares) / information**2
        value = self.overall + np.bincount(site, plain + adjustment) / information

        is_estimable = has_events(self.study) & is_known
        for _ in range(NEWTON_STEPS):
            parts = sets.parts(self._treated * value.clip(-MAX_LOG_RATIO, MAX_LOG_RATIO)[site])
            score = np.bincount(site, self.weights * parts.score + adjustment)
            step = score / np.bincount(site, self.weights * parts.information).clip(SOLVED)
            value = value + np.where(is_estimable, step.clip(-1, 1), 0)
        return SiteEffects(value, np.where(is_known, variance, np.inf), is_estimable)

    def risk_sets(self, stratum: np.ndarray | None = None) -> RiskSets:
        return _risk_sets(self.study, self._treated, self.weights, stratum)

    def fitted_on(self, design: np.ndarray, stratum: np.ndarray) -> tuple[Scores, Noise]:
        """Solve for the log hazard ratio as a linear function, and return the scores there."""
        sets = self.risk_sets(stratum)
        adjustment = self.adjustment(stratum)
        log_ratio = np.zeros(len(design))
        for _ in range(MAX_STEPS):
            parts = sets.parts(self._treated * log_ratio)
            weight = self.weights * parts.information
            surplus = self.weights * parts.score + adjustment
            bread = np.linalg.pinv(design.T * weight @ design, hermitian=True)
            step = design @ (bread @ (surplus @ design))
            if np.abs(step).max() < SOLVED:
                break
            log_ratio = log_ratio + step / max(1, np.abs(step).max())
            log_ratio = log_ratio.clip(-MAX_LOG_RATIO, MAX_LOG_RATIO)
        return self._as_scores(weight, log_ratio, surplus, self._treated - self._treated_share)

    def adjustment(self, stratum: np.ndarray) -> np.ndarray:
        """Return what the covariates add to each cell's score."""
        return self._for_imbalance(stratum) + self._for_censoring(stratum)

    def _for_censoring(self, stratum: np.ndarray) -> np.ndarray | float:
        censoring = self.study.record_as(Times).weights
        if censoring is None:
            return 0.0
        # At the fitted ratio, the mean of z̄ over the events is their own treated share.
        gap = self._treated - np.average(self._treated, weights=self.weights * self._event)
        return imputed_score(censoring, 2 * stratum + (self.study.arm == 1), self.weights, gap)

    def _for_imbalance(self, stratum: np.ndarray) -> np.ndarray:
        """Return each cell's part in what the covariates' imbalance adds to the score, negated."""
        found = np.zeros(len(stratum))
        population = self.terms[0]
        for arm, predicted in enumerate(self._predicted_scores):
            weight = self.weights * (self.study.arm == arm)
            mass = np.bincount(stratum, weight)[stratum]
            mean = np.bincount(stratum, weight * predicted)[stratum] / mass.clip(TINY)
            centred = np.where(mass > 0, predicted - mean, 0)
            found += (population * weight.sum() / population.sum() - weight) * centred
        return found

    @cached_property
    def _predicted_scores(self) -> list[np.ndarray]:
        """Each cell's predicted score in each arm.

        The slopes come from all the rows, so a group's ratio is the same in every table.
        """
        sets = self.risk_sets()
        log_ratio = 0.0
        for _ in range(NEWTON_STEPS):
            parts = sets.parts(self._treated * log_ratio)
            step = self.weights @ parts.score / max(self.weights @ parts.information, SOLVED)
            log_ratio += np.clip(step, -1, 1)

        found = []
        for arm, predicted in enumerate(self.held_out):
            weight = self.weights * (self.study.arm == arm)
            centred = predicted - np.average(predicted, weights=weight)
            slope = (weight * centred) @ parts.score / max(weight @ centred**2, TINY)
            # A row's score is near its martingale residual, times this.
            usual = arm - self._treated_share
            found.append(usual * np.clip(slope / usual, 0, MOST_SLOPE) * centred)
        return found

    @cached_property
    def weights(self) -> np.ndarray:
        """The inverse probability weights. Each arm keeps its size, so in a trial they are 1."""
        study = self.study
        raw = np.abs(self.terms[1])
        factor = study.by_arm(study.mass) / study.by_arm(raw)
        return raw * np.where(study.arm == 1, factor[1], factor[0])

    @cached_property
    def overall(self) -> float:
        """The log hazard ratio in all the rows."""
        cells = len(self.study)
        scores = self.fitted_on(np.ones((cells, 1)), np.zeros(cells, int))[0]
        return float(scores.total.sum() / scores.weight.sum())

    def on_scale(self, *sums: np.ndarray) -> np.ndarray:
        share = self._treated_share
        return self.scores.total + share * (1 - share) * (sums[0] - self.difference[0].total)

    @cached_property
    def _conditional(self) -> tuple[Scores, Noise]:
        relative, log_ratio, expected = self._one_ratio()
        # Each row's probability of an event under each arm, if all were followed for as long.
        hazards = relative * np.exp(np.array([[0], [log_ratio]]))
        own = np.where(self._treated == 1, hazards[1], hazards[0])

        def excess(log_time: float) -> float:
            return np.average(-np.expm1(-own * np.exp(log_time)), weights=self.weights) - share

        share = min(self.unit, 1 - NEAR_CERTAIN)
        control, treated = -np.expm1(-hazards * np.exp(optimize.brentq(excess, -50, 50)))
        # Centred so, an error in a row's relative hazard cancels between the arms.
        odds = self._treated_share / (1 - self._treated_share) * treated / control
        gap = self._treated - odds / (1 + odds)
        weight = self.weights * gap**2 * np.where(self._treated == 1, treated, control)
        surplus = self.weights * gap * (self._event - expected)
        return self._as_scores(
            weight, self.overall, surplus - weight * surplus.sum() / weight.sum(), gap
        )

    def _one_ratio(self) -> tuple[np.ndarray, float, np.ndarray]:
        """Fit Cox's model to the arm and a prognostic index.

        Return each row's relative hazard without treatment, the log ratio, and its expected events.
        """
        index = self.held_out.mean(axis=0)
        index = ((index - index.mean()) / nonzero(index.std())).clip(
            -MOST_DEVIATIONS, MOST_DEVIATIONS
        )
        design = np.column_stack([np.ones(len(index)), self._treated, index])
        sets = self.risk_sets()
        slopes = np.zeros(3)
        for _ in range(MAX_STEPS):  # Poisson steps, given Breslow's baseline
            expected = sets.parts(design @ slopes).expected
            bread = np.linalg.pinv(design.T * (self.weights * expected) @ design, hermitian=True)
            step = bread @ (self.weights * (self._event - expected) @ design)
            moved = (slopes + step.clip(-1, 1)).clip([0, -MAX_LOG_RATIO, 0], [0, MAX_LOG_RATIO, 3])
            if np.abs(moved - slopes).max() < 1e-4:
                break
            slopes = moved
        return np.exp(slopes[2] * index), slopes[1], expected

    def _as_scores(
        self,
        weight: np.ndarray,
        log_ratio: np.ndarray | float,
        surplus: np.ndarray,
        gap: np.ndarray,
    ) -> tuple[Scores, Noise]:
        scores, noise = self.difference
        # The variance of a cell's total, if the model is right.
        shape = self.weights * self._inflation * weight
        arm = noise.arm
        pooled = shape * (np.bincount(arm, surplus**2) / np.bincount(arm, shape).clip(TINY))[arm]
        return (
            replace(scores, weight=weight, total=weight * log_ratio + surplus),
            replace(noise, loading=self.weights * np.sqrt(self._inflation) * gap, pooled=pooled),
        )

    @cached_property
    def _event(self) -> np.ndarray:
        """Each cell's event, weighted for censoring."""
        return self.risk_sets().observed

    @property
    def _inflation(self) -> np.ndarray | float:
        censoring = self.study.record_as(Times).weights
        return 1.0 if censoring is None else censoring.inflation

    @cached_property
    def _treated(self) -> np.ndarray:
        return (self.study.arm == 1).astype(float)

    @cached_property
    def _treated_share(self) -> float:
        return float(np.average(self._treated, weights=self.weights))


def martingale_residuals(study: Study) -> np.ndarray:
    """Return each row's event, less what the pooled hazard expects in its time at risk."""
    sets = _risk_sets(study, np.zeros(len(study)), study.mass * study.taking_part)
    return sets.observed - sets.parts(0.0).expected


def _risk_sets(
    study: Study, treated: np.ndarray, weight: np.ndarray, stratum: np.ndarray | None = None
) -> RiskSets:
    times = study.record_as(Times)
    assert study.events is not None
    return RiskSets.of(times.capped, study.events, treated, weight, stratum, times.weights)


def _strata(design: np.ndarray) -> np.ndarray:
    """Give each distinct row of a design of groups a stratum, and cut any other into a few."""
    is_flag = np.isin(design, (0, 1)).all(axis=0)
    columns = list(design[:, is_flag].T)
    if not is_flag.all():  # for a spline's basis, this rises with the variable
        position = design[:, ~is_flag] @ np.arange(1, 1 + (~is_flag).sum())
        columns.append(CURVE_STRATA * (stats.rankdata(position, "min") - 1) // len(design))
    return group(columns)
