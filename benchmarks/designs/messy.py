"""Panels, instruments and dropout as people have them: each fault, and a twin that lacks it.

As in `faults.py`, a fault takes a generator and whether it is present.
"""

import numpy as np
import pandas as pd
from scipy import special

PANEL = {"unit": "town", "time": "t"}
NEVER = 99


def towns(rng, count=300, starts=(3, 5, NEVER), periods=7):
    """A long table with a start for each town, and an outcome that has no effect in it yet."""
    units = pd.DataFrame({"town": range(count), "size": rng.normal(size=count)})
    units = units.assign(coast=rng.integers(0, 2, count), start=rng.choice(starts, count))
    table = units.merge(pd.DataFrame({"t": range(periods)}), how="cross")
    level = rng.normal(size=count)[table.town]
    return table.assign(y=level + 0.2 * table.t * table["size"] + rng.normal(size=len(table)))


def treated(table, effect=1.0):
    z = 1 * (table.t >= table.start)
    return table.assign(z=z, y=table.y + z * effect).drop(columns="start")


def tied_modifier(rng, present):
    table = towns(rng)
    share = np.select([table.start == 3, table.start == 5], [0.97, 0.03], 0.5) if present else 0.5
    table["coast"] = 1 * (rng.random(300)[table.town] < share)
    return treated(table, 1 + 1.2 * table.coast), PANEL


def subgroup_trends(rng, present):
    table = towns(rng)
    table["y"] += present * 0.25 * (table.start < NEVER) * (2 * table.coast - 1) * table.t
    return treated(table, 1 + 1.5 * table.coast), PANEL


def moving_covariate(rng, present):
    table = towns(rng)
    table["wage"] = rng.normal(present * 0.8 * (table.t >= table.start), 0.7, len(table))
    return treated(table.assign(y=table.y + table.wage)), PANEL


def regions_start_together(rng, present):
    table = towns(rng)
    if present:
        table["start"] = rng.choice([3, 5, NEVER], 25)[table.town // 12]
    return treated(table.assign(region=[f"r{each // 12}" for each in table.town])), PANEL


def people(rng, rows=2_000):
    table = pd.DataFrame(rng.normal(size=(rows, 2)), columns=["u", "v"])
    return table.assign(g=rng.choice(list("abcd"), rows), z=rng.integers(0, 2, rows))


def schools_assigned(rng, present):
    table = people(rng).assign(school=rng.integers(100, 140, 2_000))
    if present:
        table["z"] = rng.integers(0, 2, 140)[table.school]
    return table.assign(y=rng.normal(table.u + table.z)), {}


def _offered(rng, push):
    table = people(rng).rename(columns={"z": "o"})
    keen = rng.normal(size=len(table))
    z = 1 * (keen + push(table) * (table.o - 0.5) > 0)
    effect = 1 + 2 * (table.v > 0)
    return table.assign(z=z, y=rng.normal(keen + z * effect)), {"instrument": "o"}


def defiers(rng, present):
    return _offered(rng, lambda table: np.where(table.g == "c", -1.2 if present else 0.8, 2))


def no_compliers(rng, present):
    return _offered(rng, lambda table: np.where(table.u > 0.5, 0 if present else 1.2, 2.5))


def unseen_tail(rng, present):
    table = people(rng)
    seen = rng.random(2_000) < special.expit(1 - (3 if present else 0.6) * table.u * table.z)
    y = pd.Series(rng.normal(np.exp(table.u) + table.z)).where(seen)
    return table.assign(y=y), {"drop_missing": "adjust"}


def coded_outcome(rng, present):
    table = people(rng)
    y = rng.normal(4 + table.u + table.z).clip(1, 7).round()
    return table.assign(y=np.where(rng.random(2_000) < 0.03 * present, 99, y)), {}


def heavy_rows(rng, present):
    table = people(rng)
    table["z"] = rng.binomial(1, special.expit(-1.5 + table.u))
    y = rng.normal(table.u + table.z)
    unlikely = table.u.where(table.z == 1).nsmallest(3).index
    y[unlikely] += 8 * present * np.array([1, -1, 1])
    return table.assign(y=y), {}


# With the words that name each.
MESSY = {
    tied_modifier: "cannot be told apart from the start",
    subgroup_trends: "already differ from the rest before the start",
    moving_covariate: "'wage' changes within units",
    regions_start_together: "pass cluster='region'",
    schools_assigned: "pass cluster='school'",
    defiers: "The first stage changes sign",
    no_compliers: "few compliers or none",
    unseen_tail: "rests on the outcome model there",
    coded_outcome: "is 99 in",
    heavy_rows: "rows carry",
}


def refusers_leave(rng):
    """The effect is 1. Those who refuse the offer, who would do worse, often give no outcome."""
    table = people(rng).rename(columns={"z": "o"})
    keen = rng.normal(size=len(table))
    z = table.o * (keen + table.u / 2 > 0)
    leaves = rng.random(len(table)) < np.where((table.o == 1) & (z == 0), 0.5, 0.05)
    table = table.assign(z=z, y=pd.Series(rng.normal(keen + table.u + z)).mask(leaves))
    return table, {"instrument": "o", "drop_missing": "adjust"}


def stratum_leaves(rng):
    """The effect is 1. Only the weight marks the stratum whose treated rows leave."""
    table = people(rng).assign(w=rng.choice([1, 3], 2_000))
    leaves = rng.random(2_000) < 0.1 + 0.5 * (table.w == 3) * table.z
    y = pd.Series(rng.normal(table.u + table.w + table.z)).mask(leaves)
    return table.assign(y=y), {"weights": "w", "drop_missing": "adjust"}


def early_response(rng):
    """The effect is 1, and half as much in the period before the start."""
    table = towns(rng)
    table["y"] += 0.5 * (table.t == table.start - 1)
    return treated(table), PANEL | {"anticipation": 1}


def many_starts(rng, count=100, periods=60, starts=40):
    """The effect is 1. A third of the towns never start."""
    options = [*np.linspace(2, periods - 1, starts).round(), *[10**6] * (starts // 2)]
    table = towns(rng, count, options, periods)
    table["y"] -= 0.2 * table.t * table["size"] * (1 - 7 / periods)  # as much trend, in all
    return treated(table), PANEL


# Each has an overall effect of 1.
MENDED = [refusers_leave, stratum_leaves, early_response, many_starts]
