"""The plots by name, and which of them a result can have."""

from collections.abc import Callable, Hashable
from typing import Any

from cre_bayes.analysis.findings import Findings
from cre_bayes.exceptions import require_choice
from cre_bayes.report import check_plots, effect_plots, journal, kind_plots

OWN: dict[str, Callable[[Findings, Any], Any]] = {
    "journal": journal.journal,
    "forest": effect_plots.forest,
    "subgroups": effect_plots.subgroups,
    "posterior": effect_plots.posterior,
    "intervals": effect_plots.intervals,
    "curve": effect_plots.curve,
    "survival": kind_plots.survival,
    "doses": kind_plots.doses,
    "event_study": kind_plots.event_study,
    "stability": check_plots.stability,
    "steps": check_plots.steps,
    "overlap": check_plots.overlap,
    "balance": check_plots.balance,
    "inclusion": check_plots.inclusion,
}
ARVIZ = ("trace", "rank", "ppc")


def lacking(found: Findings, kind: str) -> str | None:
    if kind in ("overlap", "balance") and found.overlap is None:
        return "propensity scores, which a dose or a pseudo_outcome does not have"
    if kind == "survival" and found.survival is None:
        return "censored times, fitted with event and horizon"
    if kind == "doses" and found.doses is None:
        return "a dose, fitted with continuous=True"
    if kind == "event_study" and found.event_study is None:
        return "a panel, from fit_panel"
    if kind in ("steps", "stability") and found.earlier:
        return "a search for rules, which a second study does not make"
    if kind == "ppc" and found.about.censored:
        return "outcomes that were all seen, and censored times were not: use plot('survival')"
    if kind in ("inclusion", *ARVIZ) and not found.chains:
        return "a Bayesian learner, such as learner='bcf'"
    if kind == "curve" and found.leading_curve is None:
        return "a covariate, as in plot('curve', variable='age')"
    if kind == "ppc" and found.predictive is None:
        return "a Bayesian inference learner, and a result that was not saved with rows=False"
    return None


def draw(found: Findings, kind: str, ax: Any = None, variable: Hashable = None) -> Any:
    require_choice("kind", kind, [*OWN, *ARVIZ])
    if variable is not None:
        if kind != "curve":
            raise ValueError(f"variable is for the curve plot; leave it out of the {kind} plot.")
        return effect_plots.along(found, found.curve(variable), ax)
    if need := lacking(found, kind):
        raise ValueError(f"The {kind} plot needs {need}.")
    if kind in OWN:
        return OWN[kind](found, ax)
    if ax is not None:
        raise ValueError(f"ArviZ lays out the {kind} plot in a figure of its own; leave out ax.")
    return check_plots.through_arviz(kind, found)
