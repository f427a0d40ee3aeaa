"""Processor time and memory of whole fits, beside grf. Run nothing else meanwhile.

    python -m benchmarks.speed.whole_fit --data FOLDER --rscript R/bin/Rscript

`--other CHECKOUT` times another version beside this one. Among `--studies`, `setting10` is that
setting of ACIC 2016.
"""

import argparse
import json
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

import cre_bayes as cb
from benchmarks.common.fitting import (
    YZ,
    model,
)
from benchmarks.common.running import (
    parser_of,
)
from benchmarks.common.tables import show
from benchmarks.designs import contests, hard, real

TIMED = "nhefs ihdp rare_outcome many_confounders acic2016 rhc 401k gusto welfare charitable"
GRF = """d <- read.csv(commandArgs(TRUE)[1]); x <- as.matrix(d[-(1:2)])
grf::average_treatment_effect(grf::causal_forest(x, d[[1]], d[[2]]))"""
HERE = Path(__file__).parents[2]
PATIENCE = 2  # grf is stopped at so many times our processor time


def load(name, folder):
    if name == "simulated":
        return cb.datasets.simulate(effect=5, random_state=0).data, YZ
    if name.startswith("setting"):
        return contests.acic_2016(folder, int(name.removeprefix("setting"))).table, YZ
    if design := hard.DESIGNS.get(name):
        drawn = design(np.random.default_rng(0), hard.ROWS[design], 0)
        return drawn.table, YZ | drawn.roles
    return real.load(name, folder), real.ROLES[name]


def first_fit(options):
    """In new processes, whose caches of compiled code are empty at first."""
    found = {}
    for label, path in _checkouts(options).items():
        with tempfile.TemporaryDirectory() as cache:
            empty = {"NUMBA_CACHE_DIR": cache, "PYTENSOR_FLAGS": f"base_compiledir={cache}"}
            for state in ("empty", "full"):
                found[f"{label}, caches {state}"] = _in_child(
                    options, ["simulated"] * 2, path, empty
                )
    show("Seconds", pd.DataFrame(found, ["first fit", "second"]).T.rename_axis("process"))


def studies(options):
    names = options.studies
    found = {  # a small fit comes first, to import PyMC and load the kernels
        label: _in_child(options, ["small", *names], path, {})[1:]
        for label, path in _checkouts(options).items()
    }
    if options.rscript:
        found["grf"] = [_grf(options, *each) for each in zip(names, found["this"], strict=True)]
    show("Processor seconds", pd.DataFrame(found, names).rename_axis("study"))


def _checkouts(options):
    return {"this": HERE} | ({"other": options.other} if options.other else {})


def _grf(options, name, ours):
    data, roles = load(name, options.data)
    if len(data) < 4_500:
        return ""
    first = [roles["outcome"], roles["treatment"]]
    table = data[first].join(pd.get_dummies(data.drop(columns=first), dtype=float))
    limit, before = int(PATIENCE * ours) + 1, sum(os.times()[2:4])
    with tempfile.TemporaryDirectory() as folder:
        table.to_csv(path := Path(folder, "in"), index=False)
        (script := Path(folder, "run.R")).write_text(GRF)
        subprocess.run(
            [options.rscript, script, path],
            capture_output=True,
            preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_CPU, (limit, limit)),
        )
    used = sum(os.times()[2:4]) - before
    return f"over {limit}" if used > 0.97 * limit else used


def _in_child(options, names, checkout, environment):
    """`benchmarks` comes from here, and `cre_bayes` from the checkout."""
    paths = f"import sys, benchmarks; sys.path.insert(0, {str(checkout)!r})"
    code = f"{paths}; from {__spec__.name} import main; main()"
    command = [sys.executable, "-c", code, "--data", options.data, "--child", *names]
    return json.loads(subprocess.check_output(command, env=os.environ | environment))


def child(options):
    """Each fit with its printout."""
    seconds = []
    for name in options.child:
        learner = cb.BCF(tune=5, draws=10) if name == "small" else "bcf"
        data, roles = load("simulated" if name == "small" else name, options.data)
        start = time.process_time()
        str(model(learner, n_jobs=None).fit(data, **roles))
        seconds.append(time.process_time() - start)
    print(seconds)


def memory(options):
    """Fifty short fits in a loop, on a table that would show if each were kept."""
    data, used = cb.datasets.simulate(rows=10_000, random_state=0).data, []
    for seed in range(50):
        learner = cb.BCF(chains=2, tune=5, draws=20, thin=1)
        model(learner, seed, max_depth=1, n_jobs=None).fit(data, **YZ, propensity=0.4)
        used.append(psutil.Process().memory_info().rss / 1e6)
    print(f"\nMB after 10, 30 and 50 fits: {np.round(used[9::20])}")


def main():
    parts = {part.__name__: part for part in (studies, first_fit, memory)}
    parser = parser_of(__doc__)
    parser.add_argument("--data", type=Path, required=True)
    parser.add_argument("--parts", nargs="+", choices=parts, default=list(parts))
    parser.add_argument("--rscript", help="to time grf too")
    parser.add_argument("--studies", nargs="+", default=TIMED.split())
    parser.add_argument("--other", type=Path)
    parser.add_argument("--child", nargs="+", help=argparse.SUPPRESS)
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    if options.child:
        return child(options)
    for name in options.parts:
        parts[name](options)


if __name__ == "__main__":
    main()
