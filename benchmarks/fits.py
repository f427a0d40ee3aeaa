"""Accuracy, time and memory of whole fits. Run nothing else meanwhile.

    python benchmarks/fits.py --data FOLDER --release OTHER

FOLDER holds the real studies, and OTHER a checkout of an earlier release to time beside this one.
"""

import argparse
import os
import resource
import subprocess
import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import psutil
import studies
from tables import show, timed

import cre_bayes as cb

ROLES = {"outcome": "y", "treatment": "z"}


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


def first_fit(options):
    """In new processes, whose caches of compiled code are empty at first."""
    with tempfile.TemporaryDirectory() as cache:
        empty = {"NUMBA_CACHE_DIR": cache, "PYTENSOR_FLAGS": f"base_compiledir={cache}"}
        for label in ("caches empty", "new process"):
            _in_child(label, options, ["simulated"] * 2, empty)


def real(options):
    for name in ("nhefs", "rhc", "gusto"):
        for label, path in (("this", Path(cb.__file__).parents[1]), ("release", options.release)):
            if path:  # a small fit comes first, to import PyMC and load the kernels
                _in_child(label, options, ["small", name], {"PYTHONPATH": str(path)})


def counts(options):
    """The same covariates and effects, with a Gaussian outcome and with counts."""
    rng, data = np.random.default_rng(0), cb.datasets.simulate(random_state=0).data
    mean = 2 + data["x3"] + data["z"] * (1 + data["x1"])
    model = cb.CausalRuleEnsemble(random_state=0, progressbar=False)
    model.fit(data.head(200), **ROLES)
    gaussian = timed(model.fit, data.assign(y=rng.normal(mean, mean**0.5)), **ROLES)[1]
    counted = timed(model.fit, data.assign(y=rng.poisson(mean), t=1.0), **ROLES, exposure="t")[1]
    print(f"\n2,000 rows: Gaussian {gaussian:.1f} s, counts {counted:.1f} s")


def searches(options):
    """With the T-learner, whose quick learning leaves the search the largest share."""
    data = studies.load("401k", options.data)
    cb.CausalRuleEnsemble("t").fit(data.head(300), **studies.ROLES["401k"])
    for search in ("split", "all"):
        model = cb.CausalRuleEnsemble("t", search=search, random_state=0, progressbar=False)
        print(f"\n{search}: {timed(model.fit, data, **studies.ROLES['401k'])[1]:.1f} s", end="")


def _in_child(label, options, names, environment):
    print(f"\n{label}: ", end="", flush=True)
    command = [sys.executable, __file__, "--data", str(options.data), "--child", *names]
    subprocess.run(command, env=os.environ | environment, check=True)


def child(options):
    for name in options.child:
        learner, data, roles = "bcf", cb.datasets.simulate(effect=5, random_state=0).data, ROLES
        if name == "small":
            learner = cb.BCF(tune=5, draws=10)
        elif name != "simulated":
            data, roles = studies.load(name, options.data), studies.ROLES[name]
        model = cb.CausalRuleEnsemble(learner, random_state=0, progressbar=False)
        print(f"{name} {timed(model.fit, data, **roles)[1]:.1f} s; ", end="")
    print(f"peak {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6:.2f} GB", end="")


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
        part.__name__: part
        for part in (accuracy, first_fit, real, counts, searches, memory, output)
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path)
    parser.add_argument("--parts", nargs="+", choices=parts, default=list(parts))
    parser.add_argument("--release", type=Path)
    parser.add_argument("--child", nargs="+", help=argparse.SUPPRESS)
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    if options.child:
        return child(options)
    for name in options.parts:
        parts[name](options)


if __name__ == "__main__":
    main()
