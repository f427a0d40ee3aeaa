"""The conjugate sampler beside PyMC-BART's, stochtree's BCF and EconML's causal forest.

    pip install stochtree econml
    python benchmarks/sampler.py --data FOLDER

FOLDER holds the IHDP and ACIC 2016 files. Run nothing else meanwhile.
"""

import argparse
import os
import resource
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import psutil
from common import QUIET, show
from threadpoolctl import threadpool_limits

import cre_bayes as cb
from cre_bayes.bart.compat import chain_statistics

TREES, EFFECT_TREES, CHAINS = 40, 20, 2
ROLES = {"outcome": "y", "treatment": "z"}


def timed(work):
    start = time.perf_counter()
    return work(), time.perf_counter() - start


def ours(study, iterations, **settings):
    learner = cb.BCF(tune=iterations, draws=iterations, chains=CHAINS, **settings)
    data = study.data.assign(e=study.propensity)
    found, seconds = timed(
        lambda: learner.estimate(data, **ROLES, propensity="e", random_state=0, **QUIET)
    )
    return found.draws.to_numpy(), seconds


def stochtree_bcf(study, **settings):
    from stochtree import BCFModel

    model, x = BCFModel(), study.data.drop(columns=["y", "z"]).to_numpy(float)
    z, y = study.data[["z", "y"]].to_numpy(float).T.copy()
    return model, timed(lambda: model.sample(x, z, y, study.propensity.to_numpy(), **settings))[1]


def stochtree(study, iterations):
    model, seconds = stochtree_bcf(
        study,
        num_gfr=0,
        num_burnin=iterations,
        num_mcmc=iterations,
        general_params={"num_chains": CHAINS, "num_threads": 1, "random_seed": 0},
        prognostic_forest_params={"num_trees": TREES},
        treatment_effect_forest_params={"num_trees": EFFECT_TREES},
    )
    return np.squeeze(model.tau_hat_train).T.reshape(CHAINS, iterations, -1), seconds


def econml(study, threads=1):
    from econml.dml import CausalForestDML

    x = study.data.drop(columns=["y", "z"]).to_numpy(float)
    forest = CausalForestDML(discrete_treatment=True, random_state=0, n_jobs=threads)
    _, seconds = timed(lambda: forest.fit(study.data["y"], study.data["z"], X=x))
    return forest.effect(x), seconds


def measure(study, draws, seconds):
    cate = draws if draws.ndim == 1 else draws.mean(axis=(0, 1))
    found = {"seconds": seconds, "rmse": cb.datasets.score_effects(cate, study.effect)["rmse"]}
    if draws.ndim == 1:
        return found
    design = np.column_stack([np.ones(len(cate)), *(rule.mask(study.data) for rule in study.rules)])
    series = [draws.mean(axis=2), *np.moveaxis(draws @ np.linalg.pinv(design)[1:].T, 2, 0)]
    r_hat, ess = np.array([chain_statistics(each)[:2] for each in series]).T
    return found | {
        "r_hat": r_hat.max(),
        "least ess": ess.min(),
        "ess a second": ess.min() / seconds,
    }


def speed(options):
    """One thread, the true propensity score, and the same trees and iterations for all."""
    ours(cb.datasets.simulate(rows=200, random_state=0), 10)  # loads the compiled kernels
    rows = {}
    for size in options.rows:
        iterations = 500 if size <= 10_000 else 100
        study = cb.datasets.simulate(effect=5, rows=size, random_state=1)
        runs = {
            "backfit, thin=1": lambda s=study, n=iterations: ours(s, n, thin=1),
            "backfit": lambda s=study, n=iterations: ours(s, n),
            "stochtree": lambda s=study, n=iterations: stochtree(s, n),
            "econml": lambda s=study: econml(s),
        }
        if size <= options.pgbart_rows:
            runs["pgbart"] = lambda s=study, n=iterations: ours(s, n, sampler="pgbart")
        with threadpool_limits(1):
            rows |= {(size, iterations, name): measure(study, *run()) for name, run in runs.items()}
    show("Speed", pd.DataFrame(rows).T.rename_axis(["rows", "tune = draws", "sampler"]))


def accuracy(options):
    if options.data is None:
        return
    ihdp = pd.read_csv(options.data / "ihdp.csv.gz").rename(columns={"treatment": "z"})
    acic = pd.read_csv(options.data / "acic2016_outcomes.csv.gz")
    acic = acic.merge(pd.read_csv(options.data / "acic2016_covariates.csv.gz"), on="unit")
    rows = {}
    for name, table, key in (("IHDP", ihdp, "replication"), ("ACIC 2016", acic, "instance")):
        roles, errors = ROLES | {"covariates": [c for c in table if c.startswith("x")]}, []
        for number, part in table.groupby(key):
            cate = cb.BCF().estimate(part, **roles, random_state=number, progressbar=False).cate
            errors.append(cb.datasets.score_effects(cate, part["mu1"] - part["mu0"])["rmse"])
        rows[name] = {"mean rmse": np.mean(errors), "each": np.round(errors, 2).tolist()}
    show("Accuracy of default BCF", pd.DataFrame(rows).T.rename_axis("data"))


def whole_fit(options):
    """In new processes, whose caches of compiled code are empty at first."""
    with tempfile.TemporaryDirectory() as cache:
        empty = {"NUMBA_CACHE_DIR": cache, "PYTENSOR_FLAGS": f"base_compiledir={cache}"}
        for sampler, label in (
            ("auto", "caches empty"),
            ("auto", "new process"),
            ("pgbart", "pgbart"),
        ):
            print(f"\n{label}: ", end="", flush=True)
            subprocess.run(
                [sys.executable, __file__, "--child", sampler], env=os.environ | empty, check=True
            )


def child(sampler):
    data = cb.datasets.simulate(effect=5, random_state=0).data

    def fit():
        model = cb.CausalRuleEnsemble(cb.BCF(sampler=sampler), random_state=0, progressbar=False)
        return model.fit(data, **ROLES)

    times = [timed(fit)[1] for _ in range(4 if sampler == "auto" else 1)]
    own, each = (
        resource.getrusage(who).ru_maxrss / 1e6
        for who in (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN)
    )
    print(f"2,000 rows in {np.round(times, 1)} s; peak {own:.2f} GB, and {each:.2f} GB in a child")


def memory(options):
    """Fifty short fits in a loop, on a table that would show if each were kept."""
    data, used = cb.datasets.simulate(rows=10_000, random_state=0).data, []
    for seed in range(50):
        learner = cb.BCF(chains=2, tune=5, draws=20, thin=1)
        model = cb.CausalRuleEnsemble(learner, max_depth=1, random_state=seed, progressbar=False)
        model.fit(data, **ROLES, propensity=0.4)
        used.append(psutil.Process().memory_info().rss / 1e6)
    print(f"\nMB after 10, 30 and 50 fits: {np.round(used[9::20])}")


def output(options):
    data = cb.datasets.simulate(rows=10_000, random_state=0).data
    result = cb.CausalRuleEnsemble(random_state=0, progressbar=False).fit(data, **ROLES)
    with tempfile.TemporaryDirectory() as folder:
        report = timed(lambda: result.report(Path(folder) / "report.html"))[1]
    loading = timed(lambda: subprocess.run([sys.executable, "-c", "import cre_bayes"], check=True))[
        1
    ]
    print(
        f"On 10,000 rows: sensitivity {timed(result.sensitivity)[1]:.1f} s, report {report:.1f} s"
    )
    print(f"Starting Python and importing cre_bayes: {loading:.2f} s")


def main():
    parts = {
        "speed": speed,
        "accuracy": accuracy,
        "fit": whole_fit,
        "memory": memory,
        "output": output,
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path)
    parser.add_argument("--parts", nargs="+", choices=parts, default=list(parts))
    parser.add_argument("--rows", type=int, nargs="+", default=[1_000, 10_000, 100_000])
    parser.add_argument("--pgbart-rows", type=int, default=1_000, help="the most rows to run it on")
    parser.add_argument("--child", help=argparse.SUPPRESS)
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    if options.child:
        return child(options.child)
    for name in options.parts:
        parts[name](options)


if __name__ == "__main__":
    main()
