"""The real studies: their files, and the roles of their columns."""

from pathlib import Path

import pandas as pd

import cre_bayes as cb
from benchmarks.common.fitting import YZ

ROLES = {
    "401k": {"outcome": "nettfa", "treatment": "e401k"},
    "nhefs": {"outcome": "wt82_71", "treatment": "qsmk"},
    "welfare": YZ,
    "hillstrom": {"outcome": "visit", "treatment": "segment", "treated": "Womens E-Mail"},
    "charitable": YZ | {"propensity": 2 / 3, "subgroups": ["red0 = 1"]},
    "gusto": YZ,
    "ist": YZ | {"propensity": 0.5},
    "rhc": {"outcome": "death_d30", "treatment": "rhc"},
    "mindsets": {"outcome": "Y", "treatment": "Z", "cluster": "schoolid"},
    "ihdp": {"outcome": "y", "treatment": "treatment"},
    "acic2016": YZ,
    "nsw": {"outcome": "re78", "treatment": "treat"},
    "gbsg2": {"outcome": "time", "treatment": "z", "event": "event", "horizon": 1825},
    "nmes": {"outcome": "y", "treatment": "dose", "weights": "weight", "continuous": True},
}


def load(name, folder):
    def read(stem):
        return pd.read_csv(Path(folder) / f"{stem}.csv.gz")

    if name in ("401k", "nhefs", "nsw"):
        return getattr(cb.datasets, f"load_{name}")()
    if name == "acic2016":  # the instance whose effect is constant
        outcomes = read("acic2016_outcomes").query("instance == 2")[["unit", "y", "z"]]
        return outcomes.merge(read("acic2016_covariates")).drop(columns="unit")
    table = read(name)
    if name == "hillstrom":  # its column `email` repeats the treatment
        return table.query("segment != 'Mens E-Mail'").drop(columns="email")
    if name == "ihdp":
        return table.query("replication == replication.min()").filter(regex=r"^(x\d+|y|treatment)$")
    return table.astype({"C1": "category", "XC": "category"}) if name == "mindsets" else table
