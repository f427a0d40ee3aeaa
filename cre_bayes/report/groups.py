"""Each subgroup's effects, inside and outside. The printout and the figure both show these."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from cre_bayes.inference.tallies import Tally
from cre_bayes.posterior.shrunk import INSIDE, OUTSIDE
from cre_bayes.report import tables
from cre_bayes.results.findings import Findings
from cre_bayes.sites.tables import site_table

LEVEL = 0.95


@dataclass(frozen=True)
class Subgroup:
    """Each effect is a row of a table: an estimate with its limits, and any shrunk columns."""

    label: str
    inside: pd.Series
    outside: pd.Series | None
    difference: pd.Series  # with its p-value
    tallies: list[Tally]  # inside and outside
    otherwise: str = "No"  # what the rows outside are called


class Level(NamedTuple):
    label: str
    effect: pd.Series  # its estimate is NaN if it cannot be estimated
    tally: Tally | None


@dataclass(frozen=True)
class Block:
    """A variable of the subgroup table. A rule or a condition has the levels Yes and No."""

    name: Hashable
    levels: list[Level]
    p_interaction: float
    difference: pd.Series | None = None  # between Yes and No
    p_trend: float = np.nan

    @classmethod
    def of(cls, subgroup: Subgroup) -> "Block":
        inside, outside, *_ = [*subgroup.tallies, None, None]
        levels = [Level("Yes", subgroup.inside, inside)]
        if subgroup.outside is not None:
            levels.append(Level(subgroup.otherwise, subgroup.outside, outside))
        return cls(subgroup.label, levels, subgroup.difference["p_value"], subgroup.difference)


def overall(found: Findings) -> pd.Series:
    return tables.summary(found, "posterior", LEVEL, pruned=True).iloc[0]


def everyone(found: Findings) -> Level:
    return Level("", overall(found), found.inference.tallies[0][0])


def reported(found: Findings) -> list[Subgroup]:
    """List the reported rules. Each difference holds the other rules equal."""
    alphas = tables.summary(found, "posterior", LEVEL, pruned=True).iloc[2:]
    inside = tables.side(found, INSIDE, LEVEL)
    outside = None if found.inference.outside is None else tables.side(found, OUTSIDE, LEVEL)
    return [
        Subgroup(
            label,
            inside.iloc[i],
            None if outside is None else outside.iloc[i],
            alphas.iloc[i],
            found.inference.tallies[i + 1],
            "No or missing" if found.inference.has_undecided[i] else "No",
        )
        for i, label in enumerate(found.labels())
    ]


def named(found: Findings) -> list[Block]:
    """List what was named in advance, but for a first study's rules, which are reported."""
    withheld = [float(not each.tallies) for each in found.inference.prespecified]
    differences = tables.prespecified(found, "posterior", LEVEL).assign(withheld=withheld)
    inside = tables.named_side(found, INSIDE, LEVEL).assign(withheld=withheld)
    outside = tables.named_side(found, OUTSIDE, LEVEL).assign(withheld=withheld)
    blocks: dict[tuple, Block] = {}
    for i, each in enumerate(found.inference.prespecified):
        if each.level is not None:
            p_trend = np.nan if each.p_trend is None else each.p_trend
            empty = Block(each.variable, [], each.p_interaction, p_trend=p_trend)
            levels = blocks.setdefault(("variable", each.variable), empty).levels
            levels.append(Level(each.level, inside.iloc[i], next(iter(each.tallies), None)))
        elif found.earlier is None or each.text not in found.earlier.labels:
            own = Subgroup(
                each.text, inside.iloc[i], outside.iloc[i], differences.iloc[i], each.tallies
            )
            blocks["condition", each.text] = block = Block.of(own)
            if len(each.tallies) > 2:
                effect = tables.undecided(found, i, LEVEL)
                block.levels.append(Level("(missing)", effect, each.tallies[2]))
    return [*blocks.values(), *_named_sites(found)]


def _named_sites(found: Findings) -> list[Block]:
    roles = found.about.roles
    posterior = found.averaging.site_posterior
    is_named = roles.subgroups is not None and str(roles.cluster) in roles.subgroups
    if not is_named or posterior is None or (each := posterior.sites.each) is None:
        return []
    effects = site_table(found, posterior, LEVEL)
    levels = [
        Level(
            label,
            effects.iloc[i],
            Tally(each.rows[i], None if each.events is None else each.events[i], None),
        )
        for i, label in enumerate(each.labels)
    ]
    return [Block(roles.cluster, levels, posterior.sites.p_value)]
