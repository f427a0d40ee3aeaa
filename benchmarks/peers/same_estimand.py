"""Panels: anticipation and cohorts beside R's `did`; and what many starts or covariates cost.

micromamba create -p R -c conda-forge r-did
python benchmarks/panels.py --rscript R/bin/Rscript

Run nothing else during the part `cost`.
"""

import argparse
import time
import warnings
from unittest.mock import patch

import numpy as np
import pandas as pd
from common import NO_RULES, QUIET, in_r, learning_once
from tables import show

import cre_bayes as cb
from benchmarks.designs.faults import analyse
from benchmarks.designs.messy import PANEL, early_response, many_starts, towns, treated

RUNS = 100
COHORTS = [3, 5]
TRUTHS = ["overall", *(f"cohort {start}" for start in COHORTS)]
DID = """cat(sapply(split(d, d$run), function(one) {
  fit <- did::att_gt("y", "t", "town", "start", ~ size + coast, one, anticipation = 1,
    control_group = "notyettreated", bstrap = FALSE)
  all <- did::aggte(fit, "simple"); each <- did::aggte(fit, "group", cband = FALSE)
  c(all$overall.att, each$att.egt, all$overall.se, each$se.egt)}))"""


def model(learner="t"):
    return cb.CausalRuleEnsemble(learner, search="all", random_state=0, **QUIET)


def beside_did(rscript):
    tables = [early_response(np.random.default_rng([1, run])) for run in range(RUNS)]
    ours = np.array([_our_estimates(*each) for each in tables])
    long = pd.concat([table.assign(run=run) for run, (table, _) in enumerate(tables)])
    long["t"] += 1  # R's `did` keeps 0 for never
    start = long.t.where(long.z == 1).groupby([long.run.to_numpy(), long.town.to_numpy()])
    theirs = in_r(rscript, DID, long.assign(start=start.transform("min").fillna(0)))
    theirs = theirs.reshape(ours.shape)
    columns = {
        "correlation": [np.corrcoef(ours[:, 0, j], theirs[:, 0, j])[0, 1] for j in range(3)],
        "mean difference": (ours - theirs)[:, 0].mean(axis=0),
        "width over did's": (ours / theirs)[:, 1].mean(axis=0),
        "covers": (np.abs(ours[:, 0] - 1) < 1.96 * ours[:, 1]).mean(axis=0),
        "did covers": (np.abs(theirs[:, 0] - 1) < 1.96 * theirs[:, 1]).mean(axis=0),
    }
    show("With anticipation=1", pd.DataFrame(columns, TRUTHS).round(3).reset_index())


def _our_estimates(table, roles):
    """Return the estimates, and their intervals' widths as standard errors."""
    with learning_once(without=NO_RULES):
        result = analyse(model(), table, roles)
    rows = pd.concat([result.summary().iloc[:1], result.cohorts().loc[COHORTS]])
    return rows["estimate"], (rows["upper"] - rows["lower"]) / 3.92


def cost():
    rng = np.random.default_rng(0)
    _seconds("bcf", *many_starts(rng, 60, 10, 3))  # loads the compiled code
    shapes = [(600, 10, 3), (50, 120, 3), (50, 120, 40), (140, 43, 40)]
    rows = [
        [*shape, *(_seconds(learner, *many_starts(rng, *shape)) for learner in ("t", "bcf"))]
        for shape in shapes
    ]
    show("6,000 rows", pd.DataFrame(rows, columns=["units", "periods", "starts", "t", "bcf"]))

    narrow = treated(towns(rng, 200, (2, 3, 99), 5))
    rows = []
    for count in (200, 2_000):
        wide = pd.DataFrame(rng.normal(size=(200, count - 2))[narrow.town]).add_prefix("w")
        rows.append([count, _seconds("t", narrow.join(wide), PANEL)])
    show("1,000 rows", pd.DataFrame(rows, columns=["covariates", "t"]))

    huge = many_starts(rng, 3_000, 365, 300)
    start = time.process_time()
    try:
        with patch("cre_bayes.data.limits.installed_memory", lambda: 3e9):
            analyse(model(), *huge)
    except cb.DataError as error:
        print(f"Refused after {time.process_time() - start:.1f} seconds: {error}")


def _seconds(learner, table, roles):
    start = time.process_time()
    analyse(model(learner), table, roles)
    return round(time.process_time() - start, 1)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--parts", nargs="+", default=["did", "cost"])
    parser.add_argument("--rscript", default="Rscript")
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    if "did" in options.parts:
        beside_did(options.rscript)
    if "cost" in options.parts:
        cost()


if __name__ == "__main__":
    main()
