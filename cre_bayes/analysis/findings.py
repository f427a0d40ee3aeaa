"""Everything that one analysis found, as plain data. It is what is shown, and what is saved."""

import platform
from collections.abc import Hashable
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cache, cached_property
from importlib import metadata

import numpy as np

from cre_bayes._version import __version__
from cre_bayes.checks.bias import ImpliedBias
from cre_bayes.checks.convergence import Chains
from cre_bayes.checks.heterogeneity import Heterogeneity
from cre_bayes.checks.missing import Missing
from cre_bayes.checks.overlap import Overlap
from cre_bayes.checks.predictive import Predictive
from cre_bayes.checks.records import Records
from cre_bayes.data.study import Description, Study
from cre_bayes.inference.averaging.posterior import PRIOR_PROBABILITY, Posterior
from cre_bayes.inference.averaging.shrunk import Shrinkage
from cre_bayes.inference.averaging.sums import TermSums
from cre_bayes.inference.curves import MAX_LEVELS, Curve
from cre_bayes.inference.decomposition import Decomposition
from cre_bayes.inference.estimates import Estimates
from cre_bayes.inference.infer import Inference
from cre_bayes.inference.modifiers import Modifiers
from cre_bayes.kinds import kind_of
from cre_bayes.kinds.dose import DoseResponse
from cre_bayes.kinds.instrument import FirstStage
from cre_bayes.kinds.panel import EventStudy
from cre_bayes.kinds.survival import FollowUp
from cre_bayes.kinds.two_arms import TwoArms
from cre_bayes.rules.discover import Discovered
from cre_bayes.rules.rule import Rule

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

    @classmethod
    def of(cls, study: Study) -> "Sizes":
        control, treated = study.by_arm(study.count).astype(int).tolist()
        events = None if study.events is None else tuple(map(round, study.by_arm(study.events)))
        discovery, clusters = int(study.count @ study.discovery), len(study.about.cluster_labels)
        others = study.rows - control - treated
        return cls(study.rows, treated, discovery, len(study), clusters, events, others)  # type: ignore[arg-type]


@dataclass(frozen=True)
class Analysis:
    """What every kind of result records."""

    about: Description
    sizes: Sizes
    settings: dict[str, object]
    seed: int
    versions: dict[str, str]
    chains: dict[str, Chains]  # of the models for discovery and for inference, if they have any
    # Before format version 4, each half had its own model, and a policy was chosen on one.
    by_halves: bool = field(default=False, kw_only=True)
    # Whether it was first saved before format version 5, and so prints as it did then.
    legacy: bool = field(default=False, kw_only=True)

    @property
    def kind(self) -> TwoArms:
        return kind_of(self.about)

    @property
    def searched_all(self) -> bool:
        return self.settings.get("search") == "all"


@dataclass(frozen=True)
class Earlier:
    """What a first study reported."""

    labels: list[str]
    places: list[int]  # of each among the rules that the second study tried; -1 if it could not
    rows: int
    estimates: Estimates  # the ATE, the baseline, then the alphas
    sides: list[Estimates]  # the effects inside the rules, and outside them


@dataclass(frozen=True)
class Findings(Analysis):
    discovered: Discovered
    inference: Inference
    heterogeneity: Heterogeneity
    overlap: Overlap | None  # None with a user's own pseudo-outcome, or a dose
    predictive: Predictive | None
    records: Records | None
    bias: ImpliedBias | None  # None unless the scores are doubly robust
    modifiers: Modifiers | None  # None, like the curves, if saved in format version 1
    curves: list[Curve] | None
    term_sums: TermSums | None  # None before format version 4
    shrinkage: Shrinkage | None  # None before format version 5
    follow_up: FollowUp | None = None
    doses: DoseResponse | None = None
    missing: Missing | None = None
    event_study: EventStudy | None = None
    earlier: Earlier | None = None  # the study whose rules this one measures
    # These are for all rows; then inside and outside each reported rule, and each named subgroup.
    survival: list[np.ndarray] | None = None
    survival_errors: list[np.ndarray] | None = None
    group_doses: np.ndarray | None = None
    first_stage: FirstStage | None = None

    @cached_property
    def averaged(self) -> Posterior | None:
        """The posterior over rules, under the default prior."""
        sums = self.term_sums
        return None if sums is None else self.posterior(PRIOR_PROBABILITY, sums.size)

    def posterior(self, probability: float, size: float) -> Posterior:
        assert self.term_sums is not None
        overall = self.decomposition().estimates.draws[:, 0]
        return Posterior.sample(self.term_sums, probability, size, overall, self.kind.multiplies)

    @property
    def leading_curve(self) -> Curve | None:
        """That of the strongest modifier which has one."""
        curves = {each.variable.name: each for each in self.curves or []}
        names = [rule.variables[0] for rule in self.modifiers.rules] if self.modifiers else []
        return next((curves[name] for name in names if name in curves), None)

    def curve(self, name: Hashable) -> Curve:
        require_recent(self.curves, "curves")
        for each in self.curves or []:
            if each.variable.name in (name, str(name)):  # an unusual name is saved as its text
                return each
        listed = ", ".join(str(each.variable.name) for each in self.curves or [])
        raise ValueError(
            f"There is no curve for {name!r}. Each covariate has one, but for the cluster and "
            f"categories of over {MAX_LEVELS} levels: {listed}."
        )

    def decomposition(self, pruned: bool = True) -> Decomposition:
        return self.inference.pruned if pruned else self.inference.full

    def rules(self, pruned: bool = True) -> list[Rule]:
        return [self.discovered.rules[i] for i in self.decomposition(pruned).rules]

    def labels(self, pruned: bool = True) -> list[str]:
        return [str(rule) for rule in self.rules(pruned)]


@dataclass(frozen=True)
class Groups:
    """One analysis for each level of a column, or for each arm against the control."""

    by: Hashable
    levels: list
    findings: list[Findings]


def require_recent(value: object, what: str) -> None:
    if value is None:
        raise ValueError(f"This result was saved by a version that had no {what}. Fit it again.")


@cache
def package_versions() -> dict[str, str]:
    found = {"cre_bayes": __version__, "python": platform.python_version()}
    for name in PACKAGES:
        with suppress(metadata.PackageNotFoundError):  # some builds go by another name
            found[name] = metadata.version(name)
    return found
