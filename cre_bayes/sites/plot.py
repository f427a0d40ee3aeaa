"""Each site's direct and shrunk effect, in a figure."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from cre_bayes._utils import style
from cre_bayes._utils.batching import spaced
from cre_bayes._utils.formatting import LIMITS
from cre_bayes.posterior.shrunk import SHRUNK
from cre_bayes.sites.tables import require_sites, site_spread, site_table

if TYPE_CHECKING:
    from cre_bayes.results.findings import Findings

MOST_LABELLED = 40
MOST_DRAWN = 150


def size_of_sites_plot(found: Findings) -> tuple[float, float]:
    return 7.5, 2 + 0.2 * min(require_sites(found).sites.count, MOST_LABELLED)


def draw_sites(found: Findings, ax: Any = None) -> Any:
    posterior = require_sites(found)
    rows = site_table(found, posterior, 0.95).sort_values("shrunk", kind="stable")
    title = f"Each {found.about.roles.cluster}: ■ direct and ◆ shrunk, with 95% intervals"
    if len(rows) > MOST_DRAWN:
        title += f"; {MOST_DRAWN} of {len(rows):,}, evenly spaced"
        rows = rows.iloc[spaced(len(rows), MOST_DRAWN)]
    ax = style.axes(ax, *size_of_sites_plot(found)[::-1])
    style.effect_axis(ax, found.scale.multiplies)
    new = site_spread(found, posterior)[["new_lower", "new_upper"]]
    ax.axvspan(*new, color=style.GREY, alpha=0.15, lw=0)
    is_labelled = len(rows) <= MOST_LABELLED
    for columns, shift, colour, marker in (
        (LIMITS, -0.17, style.BLUE, "s"),
        (SHRUNK, 0.17, style.RED, "d"),
    ):
        estimate, lower, upper = rows[columns].to_numpy().T
        y = np.arange(len(rows)) + shift
        ax.hlines(y, lower, upper, colour, lw=1.2 if is_labelled else 0.6)
        ax.plot(estimate, y, marker, color=colour, markersize=4 if is_labelled else 2.5)
    style.label_rows(ax, [str(each) for each in rows.index])
    if not is_labelled:
        ax.set_yticks([])
    name = found.words.effect_name
    return style.caption(
        ax, title, f"{name[:1].upper()}{name[1:]}; shaded: 95% interval for a new site"
    )
