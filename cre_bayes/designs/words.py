"""What a report says of an ordinary study. Every other kind overrides the words that differ."""

from __future__ import annotations

import re
from dataclasses import dataclass
from typing import TYPE_CHECKING, ClassVar

import numpy as np
import pandas as pd

from cre_bayes._utils.exceptions import option, require_choice
from cre_bayes._utils.formatting import number
from cre_bayes.data.columns.arms import yes_labels
from cre_bayes.data.study import Description
from cre_bayes.designs.scales.difference import Scale

if TYPE_CHECKING:
    from cre_bayes.results.findings import Findings

POPULATIONS = {"ate": "", "att": " on the treated", "overlap": " in the overlap population"}
PEOPLE = {"ate": "the population", "att": "the treated", "overlap": "the overlap population"}
ESTIMANDS = {"ate": "ATE", "att": "ATT", "overlap": "ATO"}


@dataclass(frozen=True)
class Words:
    about: Description
    scale: Scale
    arm_names: tuple[str, ...]

    how_fitted: ClassVar[str] = "a study of two arms"  # to follow "This is for"
    group_note: ClassVar[str | None] = None  # what a reader must know of a subgroup's effect
    no_sensitivity: ClassVar[str | None] = None  # why it has no sensitivity analysis
    no_predictive_check: ClassVar[str | None] = None  # what that check needs, and this kind lacks

    @property
    def name(self) -> str:
        """The kind of effect, to begin a sentence."""
        return self.scale.words.name

    @property
    def short_name(self) -> str:
        return self.scale.words.short_name

    @property
    def effect_name(self) -> str:
        name = self.scale.words.effects[self.about.family]
        return name.format(exposure=self.about.roles.exposure)

    @property
    def measure(self) -> str:
        """The effect's name, where "effect" alone would not say enough."""
        return re.sub(r"^effect\b", "difference in means", self.effect_name)

    @property
    def population(self) -> str:
        """Whose effect it is, to follow `effect_name`."""
        return POPULATIONS[self.about.roles.target]

    @property
    def people(self) -> str:
        """Whom a rule's share is of."""
        return PEOPLE[self.about.roles.target]

    @property
    def estimand(self) -> str:
        """The usual abbreviation of the overall effect, or "Overall" if there is none."""
        if self.scale.words.estimand is not None:
            return self.scale.words.estimand
        return ESTIMANDS[self.about.roles.target]

    @property
    def overall_name(self) -> str:
        name = f"{self.scale.words.average} {self.effect_name}{self.population}"
        return name if self.estimand == "Overall" else f"{name} ({self.estimand})"

    @property
    def outcome_name(self) -> str:
        roles = self.about.roles
        return str(roles.event_name if roles.event is None else roles.outcome)

    @property
    def is_of_events(self) -> bool:
        """Whether the effect is on how often something happens, and not on an amount or a time."""
        return self.about.roles.counts_events or self.about.family != "continuous"

    def direction_of_benefit(self, maximize: bool | None) -> bool:
        """Say whether a higher effect is better, or ask."""
        if maximize is not None:
            require_choice("maximize", maximize, (True, False))
            return maximize
        roles = self.about.roles
        if roles.maximize is not None:
            return roles.maximize
        if roles.counts_events or not self.is_of_events:
            return not roles.counts_events
        raise ValueError(
            f"Is more of {roles.outcome!r} better or worse? Pass "
            + option("maximize", True)
            + " or "
            + option("maximize", False)
            + ", here or to `fit`."
        )

    @property
    def more_events_are_better(self) -> bool | None:
        """None if that is unknown."""
        roles = self.about.roles
        if roles.event is None:
            return roles.maximize
        return self.direction_of_benefit(None) == roles.counts_events

    @property
    def regression(self) -> str:
        """How the rules are fitted, to come before "the scores"."""
        return self.scale.words.regression

    @property
    def columns(self) -> dict[str, int]:
        """The heading of each arm in a table of subgroups, the treated first, with its number."""
        return {name.capitalize(): arm for arm, name in reversed(list(enumerate(self.arm_names)))}

    @property
    def own_arm_names(self) -> list[str]:
        """The control and the treated arm as the user calls them, unless that is only yes or no."""
        about = self.about
        if about.arms:
            return list(about.arms[:2])
        return [
            own if own and yes_labels(own.split(" or ")) is None else default
            for own, default in (
                (about.untreated, "control"),
                (about.treated, str(about.roles.treatment)),
            )
        ]

    @property
    def arm_headings(self) -> list[str]:
        """What a paper's table calls each arm, the control first."""
        if self.arm_names != ("control", "treated"):
            return [name.capitalize() for name in self.arm_names]
        control, treated = self.own_arm_names
        if control == "control":
            return ["Control", treated]
        return [control, treated]

    @property
    def assumptions(self) -> str:
        assumed = "overlap, no unmeasured confounding, and no interference between units."
        if self.about.roles.propensity is not None:
            assumed = (
                "that treatment was assigned at random with the stated probabilities, and no "
                "interference between units."
            )
        return f"A causal reading assumes {assumed}"

    def rows(self, count: int) -> str:
        return f"{count:,} rows"

    def allocation(self, treated: int, others: int) -> str:
        """Say who got what, given the rows that were treated and those in further arms."""
        about = self.about
        if len(about.arms) > 2:
            return f"in {len(about.arms)} arms, with {about.arms[0]} as the control"
        words = f"{treated:,} treated ({about.roles.treatment} = {about.treated})"
        if others:
            words += f" and {others:,} in other arms, who count towards the population"
        return words

    def compared(self, treated: int, controls: int) -> str:
        """Say the same as a paper does."""
        if self.arm_names != ("control", "treated"):
            return self.allocation(treated, 0)
        if self.own_arm_names == ["control", str(self.about.roles.treatment)]:
            return f"of whom {treated:,} were treated and {controls:,} were not"
        control, name = self.own_arm_names
        return f"of whom {treated:,} had {name} and {controls:,} had {control}"

    def gap(self, size: float) -> str:
        """Describe a difference between two effects."""
        if self.scale.multiplies:
            return f"factor of about {np.exp(min(size, 50)):.3g}"
        return f"difference of about {number(size, size)}"

    def further_methods(self, found: Findings) -> list[str]:
        """Return sentences of the methods paragraph that depend on what the fit met."""
        return []

    def cautions(self, found: Findings) -> list[str]:
        """Return what a reader of the reported rules must know."""
        return []

    def tables(self, found: Findings) -> list[tuple[str, pd.DataFrame]]:
        """Return further tables for the printout, each with the sentence that leads it."""
        return []
