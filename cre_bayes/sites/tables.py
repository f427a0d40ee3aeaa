"""The sites' effects and their spread, as tables, a sentence and a figure."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy import stats

from cre_bayes._utils.formatting import LIMITS, number
from cre_bayes.data.limits import MIN_CLUSTERS
from cre_bayes.inference.estimates import check_interval
from cre_bayes.posterior.shrunk import SHRUNK
from cre_bayes.sites.hierarchy import PRIOR_DOF, SitePosterior, SiteRows

if TYPE_CHECKING:
    from cre_bayes.results.findings import Findings

TAILS = [0.025, 0.975]
AT_ONCE = 500  # sites whose draws are held together


def require_sites(found: Findings) -> SitePosterior:
    if found.averaging.site_posterior is not None:
        return found.averaging.site_posterior
    cluster = found.about.roles.cluster
    if cluster is None:
        raise ValueError("This fit has no sites. Name their column as `cluster`.")
    if not found.averaging.has_shrunk_estimates:
        raise ValueError("This result was saved by a version that had no sites. Fit it again.")
    raise ValueError(
        f"The clusters of {cluster!r} were assigned whole, or hold too few rows of each arm. So a "
        "cluster's own effect cannot be told apart from its level of the outcome, or from noise."
    )


def site_table(found: Findings, posterior: SitePosterior, level: float) -> pd.DataFrame:
    check_interval("posterior", level)
    each = _rows_of(posterior)
    tails = [(1 - level) / 2, (1 + level) / 2]
    value = np.where(each.is_estimable, each.value, np.nan)
    margin = stats.norm.ppf(tails[1]) * np.sqrt(each.variance)
    pieces = np.array_split(np.arange(len(value)), 1 + len(value) // AT_ONCE)
    limits = np.hstack([np.quantile(posterior.effects(own), tails, axis=0) for own in pieces])
    columns = {"rows": each.rows.sum(axis=1).astype(np.int64)}
    columns |= zip(LIMITS, [value, value - margin, value + margin], strict=True)
    columns |= zip(SHRUNK, [posterior.means, *limits], strict=True)
    index = pd.Index(_as_given(found, each.labels)).set_names([found.about.roles.cluster])
    return found.shown_table(pd.DataFrame(columns, index))


def site_spread(found: Findings, posterior: SitePosterior) -> pd.Series:
    between = np.quantile(posterior.whole[0], [0.5, *TAILS])
    new = found.shown(np.quantile(posterior.at_new_site(), TAILS))
    return pd.Series([*between, *new], [*LIMITS, "new_lower", "new_upper"], name="site_spread")


def site_sentence(found: Findings, posterior: SitePosterior) -> str:
    figures = site_spread(found, posterior)
    error = (figures["upper"] - figures["lower"]) / 2
    estimate, lower, upper, new_lower, new_upper = (number(each, error) for each in figures)
    what = "log ratio" if found.scale.multiplies else "effect"
    count = posterior.sites.count
    said = (
        f"Between the {count:,} sites of {found.about.roles.cluster}, the {what} has a standard "
        f"deviation of {estimate} ({lower} to {upper}), and a new site's "
        f"{found.words.short_name} would lie from {new_lower} to {new_upper}, not "
        "knowing its case mix"
    )
    if count >= MIN_CLUSTERS:
        return f"{said}; the other effects are averages over sites."
    return (
        f"{said}; with so few that leans on {prior_of_spread(posterior)}, and the other effects "
        "and their intervals are averages over these sites alone."
    )


def prior_of_spread(posterior: SitePosterior) -> str:
    return (
        f"a half-t prior with {PRIOR_DOF} degrees of freedom and scale {posterior.prior_scale:.2g}"
    )


def _rows_of(posterior: SitePosterior) -> SiteRows:
    if posterior.sites.each is None:
        raise ValueError(
            "This needs each site's values, and the result was saved with rows=False. "
            "`site_spread` is kept."
        )
    return posterior.sites.each


def _as_given(found: Findings, labels: list[str]) -> list:
    """Turn labels back into whole numbers, if that is what the column held."""
    are_whole = all(
        text.removeprefix("-").isdecimal() and str(int(text)) == text for text in labels
    )
    return list(map(int, labels)) if are_whole and not found.about.text_clusters else labels
