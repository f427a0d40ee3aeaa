"""A difference between two arms: the ordinary study, and what every other kind departs from."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from cre_bayes.checks.missing import Missing
from cre_bayes.checks.overlap import Overlap, measure_overlap
from cre_bayes.checks.verdict import ATTENTION, PASSED, Verdict
from cre_bayes.data.limits import MIN_ARM
from cre_bayes.data.study import Description, Study
from cre_bayes.exceptions import DataError
from cre_bayes.formatting import number
from cre_bayes.inference.scores import Scored
from cre_bayes.learners.balancing import balanced_scores
from cre_bayes.learners.propensity import Propensity, estimate_propensity
from cre_bayes.learners.response import with_response
from cre_bayes.parallel import Runner

FEW_EVENTS = 10
ORDINARY = 0.2


@dataclass(frozen=True)
class TwoArms:
    about: Description

    scored: ClassVar[type[Scored]] = Scored
    multiplies: ClassVar[bool] = False  # whether estimates are logarithms, shown as ratios
    columns: ClassVar[dict[str, int]] = {"Treated": 1, "Control": 0}  # of a table of subgroups
    no_sensitivity: ClassVar[str | None] = None  # why it has no sensitivity analysis
    # Words for the report.
    name: ClassVar[str] = "A difference"
    people: ClassVar[str] = "the population"
    average: ClassVar[str] = "average"
    short_name: ClassVar[str] = "effect"
    regression: ClassVar[str] = "least squares on"
    group_note: ClassVar[str] = ""  # what a reader must know of a subgroup's effect

    def arranged(self, study: Study) -> Study:
        """Return the encoded rows as the cells whose arms are compared."""
        self.check(study)
        seen = np.bincount(study.arm, study.count * study.taking_part)
        if study.response is not None and seen.min() < MIN_ARM:
            raise DataError(
                f"One arm has {seen.min():.0f} rows with an outcome in "
                f"{self.about.roles.outcome!r}, and each needs {MIN_ARM}. Check the column."
            )
        return study

    def check(self, study: Study) -> None:
        """Refuse a table that cannot answer this kind of question."""
        roles = self.about.roles
        if roles.propensity is None:
            return
        chances = study.propensity[:, None] if study.chances is None else study.chances
        if chances.min() <= 0 or chances.sum(axis=1).max() >= 1 - 1e-12:
            raise DataError(
                f"The known chances in {roles.propensity!r} leave an arm of {roles.assigned!r} "
                "with none. Each must be above 0, and with the control's they must add up to 1."
            )

    @property
    def target(self) -> str:
        """Whose effect the scores average."""
        return self.about.roles.target

    def with_outcome(self, study: Study, seed: int, runner: Runner) -> Study:
        """Return the study with the outcome that learners fit and scores correct."""
        return study if study.response is None else with_response(study, seed, runner)

    def companions(self, study: Study) -> dict[str, Study]:
        """Return other outcomes to score in the same way, by field of `scored`."""
        return {}

    def propensity(
        self, study: Study, model: Any, clip: float | None, seed: int, runner: Runner
    ) -> Propensity:
        """Predict the treatment from the covariates."""
        if study.weighting is not None:
            return Propensity(study.propensity, study.propensity)
        return estimate_propensity(study, model, clip, seed, runner)

    def balance(self, study: Study, propensity: Propensity) -> tuple[np.ndarray, Overlap | None]:
        """Return the predictions as the scores weight by them, and how well the arms overlap."""
        given = study.weighting
        balanced = balanced_scores(study, propensity) if given is None else given
        return balanced, measure_overlap(study, propensity, balanced)

    def size(self, scored: Scored) -> float:
        """How much effects ordinarily vary with one rule, as a standard deviation."""
        return ORDINARY * self._yardstick(scored) or 1.0

    def _yardstick(self, scored: Scored) -> float:
        """The outcome's noise; or the chance or rate of an event, if that is less."""
        study, residual = scored.study, scored.fitted.residual
        if not scored.scoring.compares_arms:  # scores have twice the noise of a trial's outcomes
            residual = (study.outcome - np.average(study.outcome, weights=study.mass)) / 2
        mass = study.mass * study.taking_part
        typical = mass * scored.precision  # with heavy tails, the noisiest rows count for less
        noise = np.sqrt(np.average(residual**2 + study.spread / study.count, weights=typical))
        if self.about.family == "continuous" or not scored.scoring.compares_arms:
            return float(noise)
        mean = np.average(study.outcome, weights=mass)
        rarer = min(mean, 1 - mean) if self.about.family == "binary" else mean
        # A treatment that multiplies a small risk can vary by more than that risk.
        effect = abs(scored.scores.total.sum() / scored.scores.weight.sum())
        return float(min(noise, max(rarer, effect / 2 / ORDINARY)))

    def measure(self, scored: Scored) -> dict[str, Any]:
        """Return what its own checks need, by field of the findings."""
        return {} if scored.study.response is None else {"missing": Missing.of(scored.study)}

    def by_group(self, scored: Scored, groups: list[np.ndarray]) -> dict[str, Any]:
        """The same for all the cells, then inside and outside each rule and named subgroup."""
        return {}

    def verdicts(self, found: Any) -> list[Verdict]:
        """Judge what `measure` put in the findings."""
        return [] if found.missing is None else [found.missing.verdict(self.columns)]

    def warnings(self, found: Any) -> list[str | None]:
        """Return what else would make an `OverlapWarning`."""
        return []

    def cautions(self, found: Any) -> list[str]:
        """Return what a reader of the reported rules must know."""
        return []

    def tables(self, found: Any) -> list[tuple[str, pd.DataFrame]]:
        """Return further tables for the printout, each with its lead."""
        return []

    def event_verdicts(self, events: tuple[int, int] | None) -> list[Verdict]:
        if events is None:
            return []
        detail = f"The treated had {events[1]:,} and the controls {events[0]:,}."
        if min(events) >= FEW_EVENTS:
            return [Verdict("Events", PASSED, detail)]
        caution = "So few say little: the intervals allow for that, and are wide and lopsided."
        return [Verdict("Events", ATTENTION, f"{detail} {caution}")]

    def shown(self, values: Any) -> Any:
        """Turn estimates into what the user reads."""
        return values

    def combined(self, first: Any, second: Any) -> Any:
        """Apply one shown effect to another."""
        return first + second

    @property
    def effect_name(self) -> str:
        exposure = self.about.roles.exposure
        names = {"binary": "risk difference", "count": f"rate difference per unit of {exposure}"}
        return names.get(self.about.family, "effect")

    @property
    def population(self) -> str:
        """Whose effect it is, to follow `effect_name`."""
        words = {"att": " on the treated", "overlap": " in the overlap population"}
        return words.get(self.about.roles.target, "")

    @property
    def estimand(self) -> str:
        """The usual abbreviation of the overall effect."""
        return {"ate": "ATE", "att": "ATT", "overlap": "ATO"}[self.about.roles.target]

    @property
    def overall_name(self) -> str:
        return f"{self.average} {self.effect_name}{self.population} ({self.estimand})"

    @property
    def assumptions(self) -> str:
        missing = (
            " Missing outcomes were taken to be missing at random, given the covariates and the "
            "arm, and allowed for by doubly robust weighting."
        )
        assumed = "no unmeasured confounding, overlap, and no interference between units."
        if self.about.roles.propensity is not None:
            assumed = (
                "that treatment was assigned at random with the stated probabilities, and no "
                "interference between units."
            )
        if self.about.roles.adjust:
            assumed += missing
        return f"A causal reading assumes {assumed}"

    def rows(self, count: int) -> str:
        return f"{count:,} rows"

    def gap(self, size: float) -> str:
        """Describe a difference between two effects."""
        return f"difference of about {number(size, size)}"

    def allocation(self, treated: int, others: int) -> str:
        """Say who got what, given the rows that were treated and those in further arms."""
        about = self.about
        if len(about.arms) > 2:
            return f"in {len(about.arms)} arms, with {about.arms[0]} as the control"
        rest = f" and {others:,} in other arms, who count towards the population" if others else ""
        return f"{treated:,} treated ({about.roles.treatment} = {about.treated}){rest}"
