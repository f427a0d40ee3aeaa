"""Each subgroup's effects, inside and outside. The printout and the figure both show these."""

from dataclasses import dataclass

import pandas as pd

from cre_bayes.findings import Findings
from cre_bayes.inference.averaging.shrunk import INSIDE, OUTSIDE
from cre_bayes.inference.tallies import Tally
from cre_bayes.report import tables

LEVEL = 0.95


@dataclass(frozen=True)
class Subgroup:
    """Each effect is a row of a table: an estimate with its limits, and any shrunk columns."""

    label: str
    inside: pd.Series
    outside: pd.Series | None
    difference: pd.Series  # with its p-value
    tallies: list[Tally]  # inside and outside


def overall(found: Findings) -> pd.Series:
    return tables.summary(found, "posterior", LEVEL, pruned=True).iloc[0]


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
        )
        for i, label in enumerate(found.labels())
    ]


def named(found: Findings) -> list[Subgroup]:
    """List the subgroups named in advance, but for a first study's rules, which are reported."""
    differences = tables.prespecified(found, "posterior", LEVEL)
    inside = tables.named_side(found, INSIDE, LEVEL)
    outside = tables.named_side(found, OUTSIDE, LEVEL)
    return [
        Subgroup(each.text, inside.iloc[i], outside.iloc[i], differences.iloc[i], each.tallies)
        for i, each in enumerate(found.inference.prespecified)
        if found.earlier is None or each.text not in found.earlier.labels
    ]
