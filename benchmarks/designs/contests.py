"""Contests that others keep, from their published tables."""

import numpy as np
import pandas as pd

from benchmarks.designs.hard import Drawn

ACIC_2016 = range(1, 78)
ACIC_2017 = range(9, 25)
IHDP = range(1, 101)
IHDP_FITTED = 672  # rows; the others are new


def acic_2016(folder, setting):
    """Dorie, Hill, Shalit, Scott and Cervone (2019)."""
    x = pd.read_csv(folder / "acic2016_covariates.csv.gz").drop(columns="unit")
    rows = pd.read_csv(folder / "acic2016_contest.csv.gz").query("setting == @setting")
    table = x.assign(z=rows["z"].to_numpy(), y=rows["y"].to_numpy())
    return Drawn(table, rows["effect"].to_numpy(), {})


def acic_2017(folder, setting, replication):
    """Hahn, Dorie and Murray (2019). Returns the study, and where each true rule holds."""
    x = pd.read_csv(folder / "acic2017_covariates.csv.gz")
    rows = pd.read_csv(folder / "acic2017_contest.csv.gz")
    rows = rows.query("setting == @setting and replication == @replication")
    rules = np.array([(x["x_3"] <= 0) & (x["x_24"] == "black"), x["x_14"] > 0, x["x_15"] > 0])
    size = 2 if (setting - 9) % 8 >= 4 else 1 / 3
    table = x.assign(z=rows["z"].to_numpy(), y=rows["y"].to_numpy())
    return Drawn(table, size * np.array([1, -1, 1]) @ rules, {}), rules


def ihdp(folder, surface):
    """Hill (2011), with the surfaces of Shalit, Johansson and Sontag (2017): fitted, and new."""
    rng = np.random.default_rng(surface)
    table = pd.read_csv(folder / "ihdp.csv.gz").query("replication == 1")
    x = table.filter(regex=r"^x\d+$")
    own = pd.read_csv(folder / "ihdp_surfaces.csv", index_col="replication").loc[surface]
    index = x.to_numpy() @ own[x.columns].to_numpy()
    control, treated = np.exp(own["a0"] + index), own["a1"] + index
    z = table["treatment"].to_numpy()
    table = x.assign(z=z, y=np.where(z, treated, control) + rng.standard_normal(len(x)))
    parts = np.split(rng.permutation(len(x)), [IHDP_FITTED])
    return [Drawn(table.iloc[rows], (treated - control)[rows]) for rows in parts]
