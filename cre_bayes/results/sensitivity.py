"""A sensitivity analysis, as tables."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from cre_bayes._utils.exceptions import require_between, require_choice
from cre_bayes._utils.formatting import as_text
from cre_bayes.diagnostics import sensitivity
from cre_bayes.diagnostics.records import Records
from cre_bayes.inference.estimates import check_interval
from cre_bayes.report import effect_plots

if TYPE_CHECKING:
    from cre_bayes.results.findings import Findings

SEARCHED = np.geomspace(1, 100, 41)  # for the Λ at which a conclusion is lost


@dataclass(frozen=True, repr=False)
class Sensitivity:
    """How far unmeasured confounding could move each estimate. From `Result.sensitivity`.

    Attributes
    ----------
    table : pandas.DataFrame
        By `kind` ("ate", "alpha" or "subgroup"), `estimate` and `lambda`: the `least` and `most`
        that the estimate could be, and an interval from `lower` to `upper` around both.
    tipping : pandas.Series
        The Λ at which each interval first holds no effect: 1 if it does anyway, and infinite
        beyond 100.
    """

    table: pd.DataFrame
    tipping: pd.Series
    _ratio: bool = False

    def plot(self, kind: str = "alpha", *, ax: Any = None) -> Any:
        """Draw the bounds against Λ, for the overall effect and some other estimates.

        Parameters
        ----------
        kind : {"alpha", "subgroup", "ate"}, default "alpha"
            Which other estimates.
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default there is a new figure.

        Returns
        -------
        matplotlib.axes.Axes
        """
        require_choice("kind", kind, ("ate", "alpha", "subgroup"))
        rows = self.table[self.table.index.get_level_values("kind").isin(["ate", kind])]
        return effect_plots.sensitivity(rows.droplevel("kind"), self._ratio, ax)

    def __repr__(self) -> str:
        tipping = as_text(self.tipping.round(2).to_frame("lost at lambda"))
        return f"{as_text(self.table.map('{:.4g}'.format))}\n\n{tipping}"


def require_binary_confounding(found: Findings) -> None:
    """Refuse the studies for which the marginal sensitivity model gives no bound."""
    for reason in (found.words.no_sensitivity, found.scale.words.no_sensitivity):
        if reason is not None:
            raise ValueError(f"This result has no sensitivity analysis: {reason}.")


def analyse(found: Findings, records: Records, lambdas: Any, level: float) -> Sensitivity:
    check_interval("posterior", level)
    asked = list(lambdas) if isinstance(lambdas, Iterable) else [lambdas]
    for value in asked:
        require_between("Each of lambdas", value, 1, 1e6)
    shown = np.unique(np.array(asked, float))
    grid = np.union1d(shown, SEARCHED)
    measured = ~(records.discovery & found.was_split)
    bounds = sensitivity.bounds(
        records, measured, found.about, grid, found.seed, ratios=found.scale.multiplies
    )
    value, *ordinary = _ordinary(found, level)
    shift = value - bounds.point[0, 0]  # so that at Λ = 1 the bounds are the printed estimates
    bounds = sensitivity.Bounds(bounds.point + shift, bounds.replicates + shift)
    limits = sensitivity.intervals(bounds, np.array(ordinary), level)
    labels = found.labels()
    keys = [("ate", "ATE"), *((kind, label) for kind in ("alpha", "subgroup") for label in labels)]
    values = np.concatenate([bounds.point, limits])[:, np.isin(grid, shown)].T.reshape(-1, 4)
    index = _index([(*key, value) for key in keys for value in shown])
    tipping = sensitivity.tipping_points(grid, limits)
    return Sensitivity(
        pd.DataFrame(found.scale.shown(values), index, ["least", "most", "lower", "upper"]),
        pd.Series(tipping, _index(keys), name="lambda"),
        found.scale.multiplies,
    )


def _index(rows: list[tuple]) -> pd.MultiIndex:
    """Make an index with levels in order of appearance, which pandas takes as sorted."""
    codes, levels = zip(
        *(pd.Series(part).factorize() for part in zip(*rows, strict=True)), strict=True
    )
    return pd.MultiIndex(levels, codes, names=["kind", "estimate", "lambda"][: len(levels)])


def _ordinary(found: Findings, level: float) -> np.ndarray:
    """Return each estimate and its limits, with no hidden confounder."""
    parts = found.decomposition().estimates, found.inference.subgroups
    fit, groups = (np.vstack([each.value, each.own_limits("posterior", level)]) for each in parts)
    return np.hstack([np.delete(fit, 1, axis=1), groups])
