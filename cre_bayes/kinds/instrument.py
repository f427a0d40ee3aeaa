"""A binary instrument: effects in compliers, as its effect on the outcome over that on uptake.

With doubly robust scores for both, the effects xᵀβ solve Σ x (gained - took xᵀβ) = 0 (Frölich 2007;
Tan 2006). So a group that only takes the treatment up more often has the same effect as the rest.
"""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd

from cre_bayes.checks.overlap import features_of
from cre_bayes.checks.verdict import ATTENTION, PASSED, Verdict
from cre_bayes.data.limits import MIN_ARM
from cre_bayes.data.study import Study
from cre_bayes.exceptions import DataError
from cre_bayes.inference.projection import Projection
from cre_bayes.inference.sandwich import Scores, regress, standard_errors
from cre_bayes.inference.scores import Draws, Scored
from cre_bayes.inference.small_samples import Noise
from cre_bayes.kinds.two_arms import TwoArms

WEAK = 10  # the first stage's F statistic
LEAST_COMPLIANCE = 0.2  # of the mean: a model's prediction may be smaller, or negative
SHOWN = 4


@dataclass(frozen=True)
class ScoredCompliers(Scored):
    uptake: Scored = field(kw_only=True)

    @cached_property
    def scores(self) -> Scores:
        """They are exact at the overall effect. Discovery needs weights that are positive."""
        weight = self.difference[0].weight * self._compliance
        weight *= self.population.sum() / weight.sum()
        total = weight * self._overall + self.sums[0] - self._overall * self.sums[1]
        return replace(self.difference[0], weight=weight, total=total)

    @cached_property
    def noise(self) -> Noise:
        residual = self.fitted.residual - self._overall * self.uptake.fitted.residual
        return Noise.of(self.study, self._terms[1], residual, self.precision)

    @property
    def has_arms(self) -> bool:
        return False

    @cached_property
    def pseudo_outcome(self) -> np.ndarray:
        return self._effect(self.fitted.pseudo_outcome, self.uptake.fitted.pseudo_outcome)

    @property
    def unit(self) -> float:
        return float(self.population.sum() / self.difference[0].weight.sum())

    def overlap_weighted(self) -> Self:
        uptake = replace(self.uptake.overlap_weighted(), precision=self.precision)
        return replace(super().overlap_weighted(), uptake=uptake)

    def project(self, design: np.ndarray) -> Projection:
        design, (gained, took) = np.asarray(design, float), self.sums
        scores = replace(self.difference[0], weight=took, total=gained)
        fit = Projection.of(scores, self.noise, design)
        return fit._replace(weakness=self._weakness(scores, design, fit))

    @property
    def population(self) -> np.ndarray:
        return self.sums[1]

    members = population

    @cached_property
    def sums(self) -> list[np.ndarray]:
        return [self.sign * each.difference[0].total for each in (self, self.uptake)]

    def solve(
        self, design: np.ndarray, weight: np.ndarray, sums: np.ndarray, near: np.ndarray
    ) -> np.ndarray:
        """By one Newton step from `near`. The limits then allow for the denominator's error."""
        (gained, took), fitted = sums, design @ near
        weight = took.mean(axis=0)[None]
        return super().solve(design, weight, ((weight - took) * fitted + gained)[None], near)

    def at(self, draws: np.ndarray) -> Draws:
        own, uptake = super().at(draws), self.uptake.at(draws)
        totals = [self.sign * each.totals[0] for each in (own, uptake)]
        return Draws(self._effect(own.effect, uptake.effect), totals)

    @cached_property
    def by_run(self) -> np.ndarray:
        assert self.fitted.runs is not None
        gained = np.array([self._total(*own) for own in zip(*self.fitted.runs, strict=True)])
        return self._on_scale(self.sign * gained, self.sign * self.uptake.by_run)

    def enough(self, cells: np.ndarray) -> bool:
        return self.population @ cells > 0 and super().enough(cells)

    @cached_property
    def sign(self) -> float:
        """-1 if the instrument lowers uptake."""
        return -1.0 if self.uptake.difference[0].total.sum() < 0 else 1.0

    def _on_scale(self, *sums: np.ndarray) -> np.ndarray:
        return self.scores.weight * self._overall + sums[0] - self._overall * sums[1]

    def _effect(self, gained: np.ndarray, took: np.ndarray) -> np.ndarray:
        return self._overall + self.sign * (gained - self._overall * took) / self._compliance

    def _weakness(self, scores: Scores, design: np.ndarray, fit: Projection) -> np.ndarray:
        """An alpha compares two ratios, inside a rule and outside, and has the weaker's error."""
        plain = replace(self.difference[0], total=scores.weight)
        noise = scores.weight - plain.weight * (design @ regress(plain, design).coefficients)
        terms = regress(scores, design).pull * noise[:, None]
        sides = [terms * design, terms * (1 - design)]
        if scores.cluster is not None:
            sides = [np.transpose([np.bincount(scores.cluster, v) for v in s.T]) for s in sides]
        errors = np.max([standard_errors(each) for each in sides], axis=0).clip(1e-12)
        correlation = (
            (sides[0] * fit.hc0).sum(axis=0) / errors / standard_errors(fit.hc0).clip(1e-150)
        )
        return np.array([errors, correlation * (design.shape[1] == 1)])

    @cached_property
    def _overall(self) -> float:
        return float(self.sums[0].sum() / max(self.sums[1].sum(), 1e-12))

    @cached_property
    def _compliance(self) -> np.ndarray:
        predicted = self.sign * self.uptake.fitted.pseudo_outcome
        return predicted.clip(LEAST_COMPLIANCE * max(self.unit, 1e-6))


class Instrument(TwoArms):
    scored = ScoredCompliers
    columns: ClassVar[dict[str, int]] = {"Offered": 1, "Not offered": 0}
    no_sensitivity = "it bounds confounding of the treatment, which an instrument already allows"
    name, people, population = "An effect in compliers", "the compliers", " in compliers"
    estimand = "LATE"
    regression = "instrumental-variable regression on"
    assumptions = (
        "A causal reading assumes that the instrument is as good as random given the covariates, "
        "affects the outcome only through the treatment, and moves everyone's uptake the same way. "
        "Intervals are Anderson and Rubin's, which hold for a weak instrument."
    )

    def arranged(self, study: Study) -> Study:
        assert study.uptake is not None
        if (fewest := min(study.uptake.sum(), (1 - study.uptake).sum())) < MIN_ARM:
            raise DataError(
                f"The instrument {self.about.roles.instrument!r} has {fewest:.0f} rows at one of "
                f"its levels: too few, as each needs at least {MIN_ARM}."
            )
        return super().arranged(replace(study, treatment=study.uptake, uptake=study.treatment))

    def companions(self, study: Study) -> dict[str, Study]:
        assert study.uptake is not None
        roles = replace(self.about.roles, instrument=None)
        about = replace(study.about, roles=roles, family="binary")
        return {"uptake": replace(study, about=about, outcome=study.uptake, uptake=None)}

    def _yardstick(self, scored: Scored) -> float:
        assert isinstance(scored, ScoredCompliers)
        return float(np.sqrt(np.average(scored.fitted.residual**2, weights=scored.precision)))

    def by_group(self, scored: Scored, groups: list[np.ndarray]) -> dict[str, Any]:
        assert isinstance(scored, ScoredCompliers)
        return {"first_stage": FirstStage.of(scored, groups)}

    def verdicts(self, found: Any) -> list[Verdict]:
        stage = found.first_stage
        return [Verdict("First stage", ATTENTION if stage.problem else PASSED, stage.detail)]

    def warnings(self, found: Any) -> list[str | None]:
        return [found.first_stage.detail] * found.first_stage.problem

    def cautions(self, found: Any) -> list[str]:
        strength = found.first_stage.strength[1:].reshape(-1, 2).min(axis=1)
        names = [*found.labels(), *(each.text for each in found.inference.prespecified)]
        return [
            f"The instrument is weak on one side of {name} (F = {least:.1f}), so the interval for "
            "that difference is wide, or has no limit."
            for name, least in zip(names, strength, strict=True)
            if least < WEAK
        ]

    def tables(self, found: Any) -> list[tuple[str, pd.DataFrame]]:
        stage, who = first_stage(found), compliers(found)
        who = who.iloc[np.argsort(-who["difference"].abs().to_numpy(), kind="stable")[:SHOWN]]
        return [
            ("The first stage, the instrument's effect on uptake:", stage),
            ("Who complies: means, and the largest differences in standard deviations:", who),
        ]

    def allocation(self, treated: int, others: int) -> str:
        roles = self.about.roles
        return f"{treated:,} offered {roles.treatment} by the instrument {roles.instrument}"


@dataclass(frozen=True)
class FirstStage:
    # In all the rows; then inside and outside each rule and named subgroup.
    effect: np.ndarray
    error: np.ndarray
    uptake: np.ndarray  # in each of the instrument's arms
    features: list[str]
    means: np.ndarray  # features × the mean in all rows, that in compliers, and the deviation

    @classmethod
    def of(cls, scored: ScoredCompliers, groups: list[np.ndarray]) -> "FirstStage":
        study, fits = scored.study, [scored.uptake.project(each[:, None]) for each in groups]
        means = {}
        for name, values in features_of(study):
            seen, took = ~np.isnan(values), scored.population
            mean = np.average(values[seen], weights=study.mass[seen])
            spread = np.sqrt(np.average((values[seen] - mean) ** 2, weights=study.mass[seen]))
            means[name] = mean, values[seen] @ took[seen] / (took[seen].sum() or np.nan), spread
        return cls(
            np.concatenate([fit.coefficients for fit in fits]),
            np.concatenate([standard_errors(fit.hc3) for fit in fits]),
            study.by_arm(study.mass * study.uptake) / study.by_arm(study.mass),
            list(means),
            np.reshape(list(means.values()), (-1, 3)),
        )

    @property
    def strength(self) -> np.ndarray:
        return (self.effect / self.error.clip(1e-6)) ** 2

    @property
    def problem(self) -> bool:
        return bool(self.strength[0] < WEAK)

    @property
    def detail(self) -> str:
        detail = (
            f"The instrument changes uptake by {self.effect[0]:.2f} (F = {self.strength[0]:,.1f}): "
            f"{self.uptake[1]:.0%} take the treatment with it, and {self.uptake[0]:.0%} without."
        )
        weak = (
            " That is weak. The intervals still hold, but are wide, and have no limit if the "
            "instrument may move no one. Trust neither the estimate nor the posterior over rules."
        )
        return detail + weak * self.problem


def first_stage(found: Any) -> pd.DataFrame:
    stage = found.first_stage
    names = [*found.labels(), *(each.text for each in found.inference.prespecified)]
    index = ["all rows", *(f"{side} {name}" for name in names for side in ("inside", "outside"))]
    columns = {"estimate": stage.effect, "std_error": stage.error, "f_statistic": stage.strength}
    return pd.DataFrame(columns, index)


def compliers(found: Any) -> pd.DataFrame:
    everyone, own, spread = found.first_stage.means.T
    difference = (own - everyone) / spread.clip(1e-150)
    columns = {"everyone": everyone, "compliers": own, "difference": difference}
    return pd.DataFrame(columns, found.first_stage.features)
