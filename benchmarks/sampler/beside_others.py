"""The conjugate sampler beside bartz, dbarts and stochtree. Run nothing else meanwhile.

    pip install bartz stochtree
    micromamba create -p R -c conda-forge r-dbarts
    taskset -c 0 python -m benchmarks.sampler.beside_others --rscript R/bin/Rscript

`taskset` holds JAX to one core, as the others are. Every sampler returns the draws of each row's
effect, as chains × draws × rows, and its seconds.
"""

import subprocess
import tempfile
import warnings
from functools import partial
from pathlib import Path

import arviz as az
import numpy as np
import pandas as pd

import cre_bayes as cb
from benchmarks.common.fitting import QUIET, YZ
from benchmarks.common.running import parser_of
from benchmarks.common.tables import show, timed

TREES = 50
DBARTS = """
a <- commandArgs(TRUE); n <- as.integer(a[-1]); d <- as.matrix(read.csv(file.path(a[1], "in")))
x <- d[, -1]; other <- x; other[, "z"] <- 1 - x[, "z"]
seconds <- system.time(fit <- dbarts::bart(x, d[, 1], other, ntree = n[1], nskip = n[2],
  ndpost = n[3], nchain = n[4], nthread = 1, verbose = FALSE, seed = 1))[["elapsed"]]
writeBin(c(seconds, t(fit$yhat.train - fit$yhat.test)), file.path(a[1], "out"))
"""


class WithoutSmoothPart(cb.CausalBART):
    """The peers have trees alone."""

    def _pilot(self, study, features, smooth=True):
        return super()._pilot(study, features, smooth=False)


def _arrays(study):
    x = study.data.drop(columns=["y", "z"]).to_numpy(float)
    return x, *study.data[["z", "y"]].to_numpy(float).T.copy()


def ours(kind, study, tune, draws, chains, **settings):
    learner = kind(**{"tune": tune, "draws": draws, "chains": chains} | settings)
    data = study.data.assign(e=study.propensity)
    found, seconds = timed(learner.estimate, data, **YZ, propensity="e", random_state=0, **QUIET)
    return found.draws.to_numpy(), seconds


def bartz(study, tune, draws, chains):
    from bartz.BART import mc_gbart

    x, z, y = _arrays(study)
    seen, other = (np.column_stack([x, arm]).astype("f4") for arm in (z, 1 - z))
    sizes = {"ntree": TREES, "nskip": tune, "ndpost": draws * chains, "mc_cores": chains}

    def sample():
        fit = mc_gbart(seen, y.astype("f4"), x_test=other, printevery=None, **sizes)
        return np.asarray(fit.yhat_train - fit.yhat_test)

    sample()  # JAX compiles anew for each shape
    gaps, seconds = timed(sample)
    return gaps.reshape(chains, draws, -1) * (2 * z - 1), seconds


def dbarts(rscript, study, tune, draws, chains):
    table, sizes = study.data, map(str, (TREES, tune, draws, chains))
    with tempfile.TemporaryDirectory() as name:
        (script := Path(name, "run.R")).write_text(DBARTS)
        table[["y", *table.columns.drop("y")]].to_csv(Path(name, "in"), index=False)
        subprocess.run([rscript, script, name, *sizes], check=True)
        values = np.fromfile(Path(name, "out"))
    return values[1:].reshape(chains, draws, -1) * (2 * table["z"].to_numpy() - 1), values[0]


def stochtree(study, tune, draws, chains):
    from stochtree import BCFModel

    model = BCFModel()
    seconds = timed(
        model.sample,
        *_arrays(study),
        study.propensity.to_numpy(),
        num_gfr=0,
        num_burnin=tune,
        num_mcmc=draws,
        general_params={"num_chains": chains, "num_threads": 1, "random_seed": 0},
        prognostic_forest_params={"num_trees": 40},
        treatment_effect_forest_params={"num_trees": 20},
    )[1]
    return np.squeeze(model.tau_hat_train).T.reshape(chains, draws, -1), seconds


def _sampling_alone(sample, study):
    """The cost of a longer burn-in, which leaves out setting up and predicting."""
    return sample(study, 1_100, 10, 1)[1] - sample(study, 100, 10, 1)[1]


def speed(samplers):
    """The same trees on nine columns. Each figure is the median of three runs."""
    rows = {}
    for size in (5_000, 50_000):
        study = cb.datasets.simulate("thresholds", rows=size, random_state=1)
        del study.data["x9"], study.data["x10"]
        rows[size] = {
            name: np.median([_sampling_alone(sample, study) for _ in range(3)])
            for name, sample in samplers.items()
        }
    show("Seconds for 1,000 iterations", pd.DataFrame(rows).rename_axis("sampler"))


def mixing(samplers):
    """The least ESS of the ATE and the true rules' coefficients, over three tables."""
    rows = []
    for seed in range(3):
        study = cb.datasets.simulate("thresholds", effect=1.5, rows=2_000, random_state=seed)
        design = np.column_stack([np.ones(2_000), *(rule.mask(study.data) for rule in study.rules)])
        for name, sample in samplers.items():
            draws, seconds = sample(study, 500, 1_000, 2)
            series = [draws.mean(axis=2), *np.moveaxis(draws @ np.linalg.pinv(design)[1:].T, 2, 0)]
            r_hat, ess = np.array(
                [[az.rhat(each), az.ess(each, method="bulk")] for each in series]
            ).T
            rmse = cb.datasets.score_effects(draws.mean(axis=(0, 1)), study.effect)["rmse"]
            rows.append([name, seconds, rmse, r_hat.max(), ess.min(), ess.min() / seconds])
    names = ["sampler", "seconds", "rmse", "r_hat", "least ess", "ess a second"]
    table = pd.DataFrame(rows, columns=names).set_index("sampler")
    show("Mixing", np.exp(np.log(table).groupby("sampler", sort=False).mean()))


def main():
    parser = parser_of(__doc__)
    parser.add_argument("--rscript", default="Rscript")
    parser.add_argument("--parts", nargs="+", default=["speed", "mixing"])
    parser.add_argument("--without", nargs="+", default=[], help="samplers to leave out")
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    samplers = {
        "Causal BART": partial(ours, cb.CausalBART, thin=1, trees=TREES),
        "Causal BART, no splines": partial(ours, WithoutSmoothPart, thin=1, trees=TREES),
        "bartz": bartz,
        "dbarts": partial(dbarts, options.rscript),
    }
    bcf = {"BCF": partial(ours, cb.BCF, thin=2, trees=40), "stochtree": stochtree}
    for sample in (samplers["Causal BART"], bcf["BCF"]):  # loads the compiled kernels
        sample(cb.datasets.simulate(rows=200, random_state=0), 5, 10, 1)
    samplers = {name: each for name, each in samplers.items() if name not in options.without}
    bcf = {name: each for name, each in bcf.items() if name not in options.without}
    if "speed" in options.parts:
        speed(samplers)
    if "mixing" in options.parts:
        mixing(samplers | bcf)


if __name__ == "__main__":
    main()
