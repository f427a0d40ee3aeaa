"""Everything that one analysis found, as plain data. It is what is shown, and what is saved."""

import platform
from collections.abc import Hashable
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cache
from importlib import metadata
from typing import Any

import numpy as np
import pandas as pd

from cre_bayes._utils.exceptions import require_recent
from cre_bayes._utils.version import __version__
from cre_bayes.data.study import Description, Study
from cre_bayes.designs import words_of
from cre_bayes.designs.by_risk import Quarters
from cre_bayes.designs.checks import checks_of
from cre_bayes.designs.scales import scale_of
from cre_bayes.designs.scales.difference import EFFECT_COLUMNS, Scale
from cre_bayes.designs.words import Words
from cre_bayes.diagnostics.baseline import Characteristic
from cre_bayes.diagnostics.check import Judged, judge_all
from cre_bayes.diagnostics.convergence import Chains
from cre_bayes.diagnostics.heterogeneity import Heterogeneity
from cre_bayes.diagnostics.overlap import Overlap
from cre_bayes.diagnostics.parameters import Parameter
from cre_bayes.diagnostics.predictive import Predictive
from cre_bayes.diagnostics.records import Records
from cre_bayes.diagnostics.replication import Earlier
from cre_bayes.inference.between_arms import ArmLinks
from cre_bayes.inference.blind_spots import BlindSpot
from cre_bayes.inference.curves import MAX_LEVELS, Curve
from cre_bayes.inference.decomposition import Decomposition
from cre_bayes.inference.infer import Inference
from cre_bayes.posterior.averaging import Averaging
from cre_bayes.report.account import Account
from cre_bayes.rules.parsing import parse_rule
from cre_bayes.rules.rule import Rule
from cre_bayes.scores.plan import Recipe
from cre_bayes.selection.discover import Discovered
from cre_bayes.selection.modifiers import Modifiers

PACKAGES = ("pymc", "pymc-bart", "arviz", "numba", "numpy", "pandas", "scikit-learn", "xgboost")


@dataclass(frozen=True)
class Sizes:
    rows: int
    treated: int
    discovery: int
    cells: int
    clusters: int
    events: tuple[int, int] | None  # among controls and treated, if the outcome has events
    others: int  # rows in any further arms

    @property
    def by_arm(self) -> np.ndarray:
        """The rows of the controls and of the treated."""
        return np.array([self.rows - self.treated - self.others, self.treated])

    @classmethod
    def of(cls, study: Study) -> "Sizes":
        control, treated = study.by_arm(study.count).astype(int).tolist()
        events = None
        if study.events is not None:
            in_control, in_treated = study.by_arm(study.events)
            events = round(in_control), round(in_treated)
        return cls(
            rows=study.rows,
            treated=treated,
            discovery=int(study.count @ study.discovery),
            cells=len(study),
            clusters=len(study.about.cluster_labels),
            events=events,
            others=study.rows - control - treated,
        )


@dataclass(frozen=True, kw_only=True)
class Analysis:
    """What every kind of result records."""

    about: Description
    sizes: Sizes
    settings: dict[str, object]
    seed: int
    versions: dict[str, str]
    chains: dict[str, Chains]  # of the models for discovery and for inference, if they have any
    measurements: dict[str, Any] = field(default_factory=dict)  # of each check, by its name
    account: Account | None = None  # what it printed, if it was loaded from a file

    @property
    def scale(self) -> Scale:
        return scale_of(self.about.roles)

    @property
    def words(self) -> Words:
        return words_of(self.about)

    @property
    def main_chains(self) -> Chains:
        """The chains of the model for inference, unless only that for discovery has any."""
        return self.chains["inference" if "inference" in self.chains else "discovery"]

    @property
    def searched_all(self) -> bool:
        return self.settings["search"] == "all"

    @property
    def searched_on_overlap(self) -> bool:
        """Whether rules were found and tested on scores more precise than the target's."""
        return "searched_on" in self.settings

    @property
    def was_split(self) -> bool:
        return self.settings["search"] == "split"


@dataclass(frozen=True, kw_only=True)
class Comparison(Analysis):
    """An analysis of one arm against the control."""

    overlap: Overlap | None  # None with a user's own pseudo-outcome, or a dose


@dataclass(frozen=True)
class Scoring:
    """What is kept of the first step."""

    learner: Recipe | None  # for inference; None if it held a model of the user's own
    predictive: Predictive | None
    records: Records | None  # None if it was saved without its rows
    baseline: list[Characteristic] | None  # None for a panel
    parameters: list[Parameter]  # of a user's own PyMC model


@dataclass(frozen=True)
class Breakdown:
    """How the effect varies in all the rows, whatever rules were found."""

    heterogeneity: Heterogeneity
    modifiers: Modifiers | None
    curves: list[Curve] | None
    quarters: Quarters | None  # None unless the outcome is a risk, or a censored time
    blind_spots: list[BlindSpot]
    record: dict[str, Any]  # what its kind of study keeps, which only that kind reads

    @property
    def leading_curve(self) -> Curve | None:
        """The curve of the strongest modifier that has one."""
        if self.curves is None or self.modifiers is None:
            return None
        curves = {each.variable.name: each for each in self.curves}
        names = [rule.variables[0] for rule in self.modifiers.rules]
        return next((curves[name] for name in names if name in curves), None)

    @property
    def is_blind_everywhere(self) -> bool:
        """Whether something left out could move any row's effect."""
        return any(spot.everywhere for spot in self.blind_spots)


@dataclass(frozen=True, kw_only=True)
class Findings(Comparison):
    """What each step of one comparison found. A result of an early release may lack some parts."""

    scoring: Scoring
    discovered: Discovered
    inference: Inference
    breakdown: Breakdown
    averaging: Averaging
    earlier: Earlier | None = None  # the study whose rules this one measures
    links: ArmLinks | None = None  # to the other arms, if there are several

    def shown(self, values: Any, reach: Any = 1) -> Any:
        """Turn estimates into what the user reads, within what is possible.

        A difference between two effects has a `reach` of 2.
        """
        largest = reach * self.about.largest_effect
        # np.clip would hand a Series to pandas' own method, which is many times slower.
        return np.minimum(np.maximum(self.scale.shown(values), -largest), largest)

    def shown_table(self, table: pd.DataFrame, reach: Any = 1) -> pd.DataFrame:
        """Do the same for each column that holds effects. `reach` may be given for each row."""
        names = table.columns.intersection(EFFECT_COLUMNS)
        reaches = {name: 1 if name in ("inside", "outside") else reach for name in names}
        return table.assign(**{name: self.shown(table[name], reaches[name]) for name in names})

    def curve(self, name: Hashable) -> Curve:
        curves = require_recent(self.breakdown.curves, "curves")
        for each in curves:
            if each.variable.name in (name, str(name)):  # an unusual name is saved as its text
                return each
        if self.scoring.records is None and name in self.about.cluster_names:
            raise ValueError(f"The result was saved with rows=False, so has no curve for {name!r}.")
        listed = ", ".join(str(each.variable.name) for each in curves)
        raise ValueError(
            f"There is no curve for {name!r}. Each covariate has one, but for the cluster and "
            f"categories of over {MAX_LEVELS} levels: {listed}."
        )

    def judged(self) -> list[Judged]:
        return judge_all(checks_of(self.about.roles), self)

    def decomposition(self, pruned: bool = True) -> Decomposition:
        return self.inference.pruned if pruned else self.inference.full

    def rules(self, pruned: bool = True) -> list[Rule]:
        return [self.discovered.rules[i] for i in self.decomposition(pruned).rules]

    def labels(self, pruned: bool = True) -> list[str]:
        return [str(rule) for rule in self.rules(pruned)]

    @property
    def group_labels(self) -> list[str]:
        """The reported rules, and then the subgroups named in advance."""
        return [*self.labels(), *(each.text for each in self.inference.prespecified)]

    @property
    def group_rules(self) -> list[Rule]:
        """The rules behind `group_labels`."""
        named = (
            parse_rule(each.text, self.about.variables) if each.rule is None else each.rule
            for each in self.inference.prespecified
        )
        return [*self.rules(), *named]


@dataclass(frozen=True)
class Groups:
    """One analysis for each level of a column, or for each arm against the control."""

    by: Hashable
    levels: list
    findings: list[Findings]


@cache
def package_versions() -> dict[str, str]:
    found = {"cre_bayes": __version__, "python": platform.python_version()}
    for name in PACKAGES:
        with suppress(metadata.PackageNotFoundError):  # some builds go by another name
            found[name] = metadata.version(name)
    return found
