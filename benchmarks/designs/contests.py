"""Contests that others keep, from their published tables."""

import pandas as pd

from benchmarks.designs.hard import Drawn

ACIC_2016 = range(1, 78)


def acic_2016(folder, setting):
    """Dorie, Hill, Shalit, Scott and Cervone (2019)."""
    x = pd.read_csv(folder / "acic2016_covariates.csv.gz").drop(columns="unit")
    rows = pd.read_csv(folder / "acic2016_contest.csv.gz").query("setting == @setting")
    table = x.assign(z=rows["z"].to_numpy(), y=rows["y"].to_numpy())
    return Drawn(table, rows["effect"].to_numpy(), {})
