"""Policies: regret beside EconML's DRPolicyTree, coverage of the gains, and the RATE test.

    pip install econml
    python -m benchmarks.peers.policies --data FOLDER

Without `--data`, the ACIC 2016 instances are left out.
"""

from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import special

from benchmarks.common.fitting import YZ, model
from benchmarks.common.running import grid, run_all, run_parser, seed_of, tasks_of
from benchmarks.common.tables import show, summarise

ROWS, COST = 2_000, 0.3
BENEFITS = {  # the effect less the cost
    "one rule": lambda x: 1.2 * ((x.x1 > 0) & (x.x2 > -0.3)) - 0.5,
    "slanted": lambda x: 0.5 * (x.x1 + x.x2),
    "crossed": lambda x: 0.5 * np.sign(x.x1 * x.x2),
    "faint": lambda x: 0.3 * x.x1 + 0.05,
    "all gain": lambda x: 0.35 + 0.3 * x.x1,
    "constant": lambda x: 0 * x.x1 - 0.1,
}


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
        rng = np.random.default_rng(seed_of(task))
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
    policy = model(seed=task["seed"]).fit_policy(data, **YZ, cost=cost)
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


def runs(cell):
    if cell["design"] not in BENEFITS:
        return 1
    return 100 if (cell["design"], cell["method"]) == ("constant", "cre_bayes") else 20


def main():
    parser = run_parser(__doc__, "policies")
    parser.add_argument("--data", type=Path)
    parser.add_argument("--methods", nargs="+", default=["cre_bayes", "econml"])
    options = parser.parse_args()
    designs = list(BENEFITS)
    if options.data:
        instances = pd.read_csv(options.data / "acic2016_outcomes.csv.gz")["instance"].unique()
        designs += [f"ACIC {i}" for i in instances]
    tasks = tasks_of(grid(design=designs, method=options.methods), options, runs)
    rows = run_all(partial(replicate, options.data), tasks, options)
    figures = ["regret", "any rule", "posterior", "sandwich", "AUTOC rejects", "Qini rejects"]
    show("Policies", summarise(rows, ["design", "method"], figures))
    own = rows[rows["design"].isin(BENEFITS) & (rows["method"] == "cre_bayes")]
    show("Coverage over the simulated designs", summarise(own, "method", figures[2:4]))


if __name__ == "__main__":
    main()
