"""Policies: regret beside EconML's DRPolicyTree, coverage of the gains, and the RATE test.

pip install econml
python benchmarks/policy.py --data FOLDER --rscript R/bin/Rscript
"""

import argparse
import resource
import subprocess
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from common import QUIET, SHORT_CHAIN, add_run_options, run_all, seed_of
from scipy import special
from tables import show, summarise, timed

import cre_bayes as cb
from cre_bayes.data.variables import Variable
from cre_bayes.inference.sandwich import Scores
from cre_bayes.policy.search import Stakes, best_policies
from cre_bayes.policy.targeting import evaluate_ranking

ROWS, COST = 2_000, 0.3
BENEFITS = {  # the effect less the cost
    "one rule": lambda x: 1.2 * ((x.x1 > 0) & (x.x2 > -0.3)) - 0.5,
    "slanted": lambda x: 0.5 * (x.x1 + x.x2),
    "crossed": lambda x: 0.5 * np.sign(x.x1 * x.x2),
    "faint": lambda x: 0.3 * x.x1 + 0.05,
    "all gain": lambda x: 0.35 + 0.3 * x.x1,
    "constant": lambda x: 0 * x.x1 - 0.1,
}
GRF = """
a <- commandArgs(TRUE); d <- read.csv(a[1])
for (target in c("AUTOC", "QINI")) {
  r <- grf::rank_average_treatment_effect.fit(d$score, d$priority, target, R = 2000)
  cat(r$estimate, r$std.err, "\\n")
}
"""


def simulated(design, rng, rows):
    x = pd.DataFrame({f"x{j}": rng.uniform(-1, 1, rows) for j in range(1, 11)})
    z, benefit = (
        rng.binomial(1, special.expit(0.8 * x.x3 + 0.5 * x.x1)),
        BENEFITS[design](x).to_numpy(),
    )
    y = x.x3 + np.abs(x.x4) + 0.5 * x.x1 + z * (benefit + COST) + rng.standard_normal(rows)
    return x.assign(z=z, y=y), benefit


def study(folder, task):
    """The table and its cost, then other rows and their benefits."""
    if task["design"] in BENEFITS:
        rng = np.random.default_rng(seed_of(task | {"effect": 0}))
        data = simulated(task["design"], rng, ROWS)[0]
        return data, COST, *simulated(task["design"], rng, 200_000)
    table = pd.read_csv(folder / "acic2016_outcomes.csv.gz")
    table = table[table["instance"] == int(task["design"].split()[1])]
    table = table.merge(pd.read_csv(folder / "acic2016_covariates.csv.gz"), on="unit")
    effect, data = (table["mu1"] - table["mu0"]).to_numpy(), table.filter(regex=r"^(x_\d+|y|z)$")
    return data, effect.mean(), data, effect - effect.mean()  # a cost that leaves a choice


def replicate(folder, task):
    data, cost, others, benefit = study(folder, task)
    best = benefit.clip(0).mean()
    if task["method"] == "econml":
        return {"regret": best - np.mean(benefit * _econml(data, cost, others, task["seed"]))}
    model = cb.CausalRuleEnsemble(cb.BCF(**SHORT_CHAIN), random_state=task["seed"], **QUIET)
    policy = model.fit_policy(data, outcome="y", treatment="z", cost=cost)
    gain = np.mean(benefit * policy.predict(others))
    found = {"regret": best - gain, "any rule": float(bool(policy.rules))}
    for kind in ("posterior", "sandwich"):
        table = policy.summary(kind).assign(truth=[gain, gain - benefit.mean()]).query("share > 0")
        found[kind] = table["truth"].between(table["lower"], table["upper"]).mul(1.0).tolist()
    p_values = policy.targeting().areas.loc["learner", "p_value"]
    return found | {f"{area} rejects": float(p < 0.05) for area, p in p_values.items()}


def _econml(data, cost, others, seed):
    from econml.policy import DRPolicyTree

    x, new = (pd.get_dummies(each.drop(columns=["y", "z"]), dtype=float) for each in (data, others))
    tree = DRPolicyTree(max_depth=2, random_state=seed)
    return tree.fit(data["y"] - cost * data["z"], data["z"], X=x).predict(new)


def beside_grf(rscript):
    rng, rows = np.random.default_rng(0), 5_000
    priority = rng.standard_normal(rows)
    score, ones = 0.3 * priority + 2 * rng.standard_normal(rows), np.ones(rows)
    found = {}
    for name, own in (("distinct", priority), ("tied", priority.round())):
        areas = evaluate_ranking(Scores(ones, score, 0 * ones, ones, None), own, 0).areas
        with tempfile.TemporaryDirectory() as folder:
            pd.DataFrame({"score": score, "priority": own}).to_csv(table := Path(folder, "in"))
            (script := Path(folder, "run.R")).write_text(GRF)
            theirs = np.loadtxt(subprocess.check_output([rscript, script, table]).splitlines())
        for i, area in enumerate(("AUTOC", "Qini")):
            found[f"{area}, {name}"] = [areas.value[i], areas.errors("sandwich")[i], *theirs[i]]
    names = ["estimate", "error", "grf's estimate", "grf's error"]
    show("RATE", pd.DataFrame(found, names).T.rename_axis("area, priorities"))


def search_speed():
    rng, rows = np.random.default_rng(0), 100_000
    columns = {Variable(f"x{j}", "number"): rng.random(rows) for j in range(20)}
    stakes = Stakes(rng.standard_normal((rows, 1)), np.full(rows, 1 / rows), np.ones(rows))
    best_policies(dict(list(columns.items())[:1]), stakes, 2, 20, 1.0)  # loads the kernel
    for budget in (1.0, 0.3):
        seconds = timed(best_policies, columns, stakes, 2, 20, budget)[1]
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
        print(f"Search with budget {budget}: {seconds:.2f} s; the process's peak is {peak:.2f} GB")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    add_run_options(parser, "policy")
    parser.add_argument("--data", type=Path)
    parser.add_argument("--rscript", default="Rscript")
    parser.add_argument("--parts", nargs="+", default=["speed", "grf", "regret"])
    parser.add_argument("--replications", type=int, default=20, help="`constant` has 100")
    options = parser.parse_args()
    if "speed" in options.parts:
        search_speed()
    if "grf" in options.parts:
        beside_grf(options.rscript)
    if "regret" not in options.parts:
        return
    runs = dict.fromkeys(BENEFITS, options.replications)
    if options.data:
        instances = pd.read_csv(options.data / "acic2016_outcomes.csv.gz")["instance"].unique()
        runs |= {f"ACIC {i}": 1 for i in instances}
    tasks = [
        {"design": design, "method": method, "seed": options.first_seed + i}
        for design, count in runs.items()
        for method in ("cre_bayes", "econml")
        for i in range(100 if (design, method) == ("constant", "cre_bayes") else count)
    ]
    rows = run_all(partial(replicate, options.data), tasks, options)
    figures = ["regret", "any rule", "posterior", "sandwich", "AUTOC rejects", "Qini rejects"]
    show("Policies", summarise(rows, ["design", "method"], figures))
    own = rows[rows["design"].isin(BENEFITS) & (rows["method"] == "cre_bayes")]
    show("Coverage over the simulated designs", summarise(own, "method", figures[2:4]))


if __name__ == "__main__":
    main()
