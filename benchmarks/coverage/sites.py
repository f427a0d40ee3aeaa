"""The sites' effects and their spread: error and coverage, and modifiers within sites.

    python -m benchmarks.coverage.sites

`--rscript` compares with R's `metafor`, and `--parts coverage pymc` with the model in PyMC.
"""

import numpy as np
import pandas as pd

from benchmarks.common.fitting import model
from benchmarks.common.rivals import WIDTH, in_r
from benchmarks.common.running import generator, grid, run_all, run_parser, tasks_of
from benchmarks.common.scoring import holds, rmse
from benchmarks.common.tables import show, summarise
from benchmarks.designs.sites import ROLES, by_pymc, in_sites

METAFOR = """cat(unlist(lapply(split(d, d$run), function(one) metafor::blup(metafor::rma(
  one$estimate, sei = one$error, control = list(stepadj = 0.5, maxiter = 1000)))$pred)))"""
WITH_PYMC = 3  # data sets of each cell


def draw(task):
    """The fits with and without the sites share their data."""
    own = {name: value for name, value in task.items() if name != "pooled"}
    return in_sites(generator(own), **{name: own[name] for name in own if name != "seed"})


def coverage(task):
    table, effects, new = draw(task)
    result = model(seed=task["seed"], max_depth=2).fit(table, **ROLES)
    sites, spread = result.sites(), result.site_spread
    known = sites["estimate"].notna().to_numpy()
    return {
        "sites covered": float(np.mean(holds(sites, effects, "shrunk_"))),
        "spread covered": bool(spread["lower"] <= task["spread"] <= spread["upper"]),
        "new site covered": bool(spread["new_lower"] <= new <= spread["new_upper"]),
        "prior": 2 * result.rule_posterior().size,
        "truth": effects[known].tolist(),
        "estimate": sites["estimate"][known].tolist(),
        "error": ((sites["upper"] - sites["lower"]) / WIDTH)[known].tolist(),
        "shrunk": sites["shrunk"][known].tolist(),
    }


def errors(rows, rscript):
    """Compare root mean squared errors, over the sites that have a direct estimate."""
    found = {}
    for cell, own in rows.groupby(["sites", "spread"]):
        long = own.reset_index(names="run").explode(["truth", "estimate", "error", "shrunk"])
        long = long[["run", "truth", "estimate", "error", "shrunk"]].astype(float)
        if rscript:
            long["metafor"] = in_r(rscript, METAFOR, long)
        gaps = long.drop(columns=["run", "truth", "error"]).sub(long["truth"], axis=0)
        found[cell] = gaps.apply(rmse)
    show("RMSE", pd.DataFrame(found).T.rename_axis(["sites", "spread"]).round(3))


def beside_pymc(rows):
    squares = []
    for _, row in rows.groupby(["sites", "spread"]).head(WITH_PYMC).iterrows():
        theirs = by_pymc(row["estimate"], row["error"], row["prior"])[1].mean(axis=0)
        gaps = np.array([row["shrunk"], theirs]) - row["truth"]
        squares.append([row["sites"], *(gaps**2).mean(axis=1)])
    table = pd.DataFrame(squares, columns=["sites", "ours", "PyMC"]).groupby("sites").mean() ** 0.5
    show("RMSE beside PyMC", table.round(4))


def modifiers(task):
    """A pooled fit is not told of the sites, and so compares people across them."""
    roles = ROLES | {"cluster": None, "covariates": ["age", "u", "b"]} if task["pooled"] else ROLES
    result = model(seed=task["seed"], max_depth=2).fit(draw(task)[0], **roles)
    named = {name for rule in result.rules for name in rule.variables}
    said = " ".join(str(result).split())
    found = {"age": "age" in named, "b": "b" in named, "between": "higher mean of age" in said}
    if "difference of about" in said:
        found["detectable"] = float(said.split("difference of about ")[1].split()[0])
    return found


def report_coverage(options):
    cells = grid(sites=options.sites, spread=[0, 0.3, 0.8])
    rows = run_all(coverage, tasks_of(cells, options), options)
    names = ["sites covered", "spread covered", "new site covered"]
    show("Coverage", summarise(rows, ["sites", "spread"], names))
    errors(rows, options.rscript)
    if "pymc" in options.parts:
        beside_pymc(rows)


def report_modifiers(options):
    cells = grid(
        sites=options.sites, spread=[0.3], adds=[0.35], by_mean_age=[1.5], pooled=[False, True]
    )
    rows = run_all(modifiers, tasks_of(cells, options), options)
    show("Modifiers", summarise(rows, ["sites", "pooled"], ["age", "b", "between", "detectable"]))


def main():
    parser = run_parser(__doc__, "sites", 200)
    parser.add_argument("--parts", nargs="+", default=["coverage", "modifiers"])
    parser.add_argument("--sites", nargs="+", type=int, default=[6, 20, 80])
    parser.add_argument("--rscript")
    options = parser.parse_args()
    if "coverage" in options.parts:
        report_coverage(options)
    if "modifiers" in options.parts:
        report_modifiers(options)


if __name__ == "__main__":
    main()
