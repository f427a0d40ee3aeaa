"""The error of BCF alone in each row's effect: on two contests' data, and beside grf's forests.

micromamba create -p R -c conda-forge r-grf
python -m benchmarks.peers.learner_error --data FOLDER --rscript R/bin/Rscript
"""

import zlib
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import cre_bayes as cb
from benchmarks.common.fitting import QUIET, YZ
from benchmarks.common.rivals import in_r
from benchmarks.common.running import grid, run_all, run_parser, tasks_of
from benchmarks.common.scoring import rmse
from benchmarks.common.tables import show, summarise
from benchmarks.designs.kinds import HORIZON, KINDS

GRF = f"""x <- as.matrix(d[paste0("x", 1:8)])
fit <- switch(d$kind[1],
  survival = grf::causal_survival_forest(x, d$y, d$z, d$died, horizon = {HORIZON}, num.threads = 1),
  arms = grf::multi_arm_causal_forest(x, d$y, factor(d$z), num.threads = 1),
  doses = grf::causal_forest(x, d$y, d$z, num.threads = 1))
cat(predict(fit)$predictions)"""


def beside_grf(rscript, task):
    seed = zlib.crc32(repr([task["kind"], task["shape"], task["seed"]]).encode())
    data, roles, means = KINDS[task["kind"]](np.random.default_rng(seed), 4_000, task["shape"])
    truth = np.ravel([treated - control for control, treated in means])
    theirs = in_r(rscript, GRF, data.assign(kind=task["kind"]))
    ours = np.ravel(effects(data, roles, task["seed"]))
    return {"BCF": rmse(ours - truth), "grf": rmse(theirs - truth)}


def effects(data, roles, seed):
    estimate = partial(cb.BCF(chains=2, thin=4).estimate, **YZ, random_state=seed, **QUIET)
    if "control" not in roles:
        return estimate(data, **roles).cate
    return [estimate(data[data["z"].isin([0, arm])], treated=arm).predict(data) for arm in (1, 2)]


def contests(options):
    ihdp = pd.read_csv(options.data / "ihdp.csv.gz").rename(columns={"treatment": "z"})
    acic = pd.read_csv(options.data / "acic2016_outcomes.csv.gz")
    acic = acic.merge(pd.read_csv(options.data / "acic2016_covariates.csv.gz"), on="unit")
    rows = {}
    for name, table, key in (("IHDP", ihdp, "replication"), ("ACIC 2016", acic, "instance")):
        roles, errors = YZ | {"covariates": [c for c in table if c.startswith("x")]}, []
        for number, part in list(table.groupby(key))[: options.replications]:
            cate = cb.BCF().estimate(part, **roles, random_state=number, progressbar=False).cate
            errors.append(cb.datasets.score_effects(cate, part["mu1"] - part["mu0"])["rmse"])
        rows[name] = {"mean rmse": np.mean(errors), "each": np.round(errors, 2).tolist()}
    show("Accuracy of default BCF", pd.DataFrame(rows).T.rename_axis("data"))


def main():
    parser = run_parser(__doc__, "learner_error", 4)
    parser.add_argument("--parts", nargs="+", default=["contests", "grf"])
    parser.add_argument("--data", type=Path)
    parser.add_argument("--rscript", default="Rscript")
    options = parser.parse_args()
    if "contests" in options.parts:
        contests(options)
    if "grf" in options.parts:
        cells = grid(kind=["survival", "arms", "doses"], shape=["rules", "smooth"])
        rows = run_all(partial(beside_grf, options.rscript), tasks_of(cells, options), options)
        show("RMSE", summarise(rows, ["kind", "shape"], ["BCF", "grf"]))


if __name__ == "__main__":
    main()
