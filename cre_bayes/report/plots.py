"""The plots by name, and which of them a result can have."""

from collections.abc import Callable, Hashable
from typing import Any

import numpy as np

from cre_bayes._utils.exceptions import require_choice
from cre_bayes.designs import KINDS, kind_of
from cre_bayes.report import check_plots, effect_plots, journal, risk_plot
from cre_bayes.report.view import View, view_of
from cre_bayes.results.findings import Findings
from cre_bayes.sites.plot import draw_sites

COMMON: dict[str, Callable[[Findings, Any], Any]] = {
    "journal": journal.journal,
    "forest": effect_plots.forest,
    "subgroups": effect_plots.subgroups,
    "posterior": effect_plots.posterior,
    "intervals": effect_plots.intervals,
    "curve": effect_plots.curve,
    "risk": risk_plot.draw,
    "sites": draw_sites,
    "stability": check_plots.stability,
    "steps": check_plots.steps,
    "overlap": check_plots.overlap,
    "balance": check_plots.balance,
    "inclusion": check_plots.inclusion,
    "ppc": check_plots.predictive,
}
ARVIZ = ("trace", "rank")


def lacking(found: Findings, kind: str) -> str | None:
    if kind in ("overlap", "balance") and found.overlap is None:
        return "propensity scores, which a dose or a pseudo_outcome does not have"
    own = kind_of(found.about.roles)
    for other in reversed(KINDS):  # the more general kind is listed later
        if kind in other.plots and kind not in own.plots:
            return other.words.how_fitted
    if kind == "risk" and found.breakdown.quarters is None:
        return "a yes or no, or a censored time, with at least 20 events"
    if kind in ("steps", "stability") and not (found.searched_all or found.was_split):
        return "a search, which is not made for a second study or for rules that are given"
    if kind == "ppc" and own.words.no_predictive_check is not None:
        return own.words.no_predictive_check
    if kind in ("inclusion", "ppc", *ARVIZ) and not found.chains:
        return "a Bayesian learner, such as learner='bcf'"
    if kind == "inclusion" and not found.main_chains.forests:
        return "the forests of BCF or CausalBART"
    if kind == "curve" and found.breakdown.leading_curve is None:
        return "a covariate, as in plot('curve', variable='age')"
    if kind == "ppc" and found.scoring.predictive is None:
        return (
            "an inference learner with a likelihood for every row's outcome in its own units, "
            "which Draws lack; and a result that was not saved with rows=False"
        )
    return None


def draw(found: Findings, kind: str, ax: Any = None, variable: Hashable = None) -> Any:
    return _reworded(view_of(found), _drawn(found, kind, ax, variable))


def require_journal(kind: str, shrunk: bool, rules: bool) -> None:
    if kind != "journal" and not (shrunk and rules):
        raise ValueError(f"shrunk and rules are for the journal plot; leave them out of {kind!r}.")


def _reworded(view: View, drawn: Any) -> Any:
    """Put the user's word for the rows in a plot's titles, and on its axes."""
    for ax in drawn.axes if hasattr(drawn, "savefig") else np.ravel(drawn):
        for words in (*_titles(ax), ax.xaxis.label, ax.yaxis.label):
            words.set_text(view.say(words.get_text()))
    return drawn


def _titles(ax: Any) -> list[Any]:
    texts = (each for each in ax.get_children() if hasattr(each, "set_text"))
    return [each for each in texts if each not in ax.texts]


def _drawn(found: Findings, kind: str, ax: Any, variable: Hashable) -> Any:
    require_choice(
        "kind", kind, [*COMMON, *(name for each in KINDS for name in each.plots), *ARVIZ]
    )
    if variable is not None:
        return _of_variable(found, kind, ax, variable)
    _require(found, kind)
    if kind in COMMON:
        return COMMON[kind](found, ax)
    if kind not in ARVIZ:
        return kind_of(found.about.roles).plots[kind].draw(found, ax)
    if ax is not None:
        raise ValueError(f"ArviZ lays out the {kind} plot in a figure of its own; leave out ax.")
    return check_plots.through_arviz(kind, found)


def _of_variable(found: Findings, kind: str, ax: Any, variable: Hashable) -> Any:
    if kind == "curve":
        return effect_plots.along(found, found.curve(variable), ax)
    _require(found, kind)
    own = kind_of(found.about.roles).plots.get(kind)
    if own is None or not own.by_variable:
        raise ValueError(f"variable is for curves; leave it out of the {kind} plot.")
    return own.draw(found, ax, variable)


def _require(found: Findings, kind: str) -> None:
    if need := lacking(found, kind):
        raise ValueError(f"The {kind} plot needs {need}.")
