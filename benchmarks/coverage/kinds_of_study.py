"""Ratios, survival times, several arms and doses: coverage, rules, accuracy beside grf, and cost.

python benchmarks/kinds.py --rscript R/bin/Rscript --data FOLDER
"""

import argparse
import resource
import subprocess
import sys
import warnings
import zlib
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from common import NO_POSTERIOR, QUIET, SHORT_CHAIN, add_run_options, in_r, learning_once, run_all
from tables import show, summarise, timed

import cre_bayes as cb
from benchmarks.designs.kinds import HORIZON, KINDS, RULES
from cre_bayes.designs.scales.ratio import log_ratios

ROWS = {"rules": 4_000, "smooth": 4_000, "constant": 2_000}
GRF = f"""
x <- as.matrix(d[paste0("x", 1:8)])
fit <- switch(d$kind[1],
  survival = grf::causal_survival_forest(x, d$y, d$z, d$died, horizon = {HORIZON}, num.threads = 1),
  arms = grf::multi_arm_causal_forest(x, d$y, factor(d$z), num.threads = 1),
  doses = grf::causal_forest(x, d$y, d$z, num.threads = 1))
cat(predict(fit)$predictions)
"""


def simulate(task):
    seed = zlib.crc32(repr([task["kind"], task["shape"], task["seed"]]).encode())
    return KINDS[task["kind"]](np.random.default_rng(seed), ROWS[task["shape"]], task["shape"])


def results_of(model, data, roles):
    roles = roles | {"outcome": "y", "treatment": "z"}
    if "control" in roles:
        return list(model.fit_arms(data, **roles).values())
    return [model.fit(data, **roles)]


def replicate(task):
    (data, roles, _), found = simulate(task), {}
    everyone, _, means = KINDS[task["kind"]](np.random.default_rng(0), 100_000, task["shape"])
    with learning_once(without=NO_POSTERIOR):
        for search in ("split", "all"):
            model = cb.CausalRuleEnsemble(
                cb.BCF(**SHORT_CHAIN),
                search=search,
                max_depth=2,
                random_state=task["seed"],
                **QUIET,
            )
            results = results_of(model, data, roles)
            found[f"any rule, {search}"] = float(any(each.rules for each in results))
            if task["shape"] == "rules":
                found[f"F1, {search}"] = [_f1(each.rules, everyone) for each in results]
            for result, arms in zip(results, means, strict=True):
                for name, held in _held(result, everyone, arms, search, "scale" in roles).items():
                    found[name] = found.get(name, []) + held
    return found


def _f1(rules, everyone):
    """A rule is right if it is a true one, or its complement."""
    true = [everyone.eval(text.replace("=", "==")).to_numpy() for text in RULES]
    hits = sum(any(np.ptp(1 * (rule.mask(everyone) == t)) == 0 for rule in rules) for t in true)
    return 2 * hits / (len(rules) + len(true))


def _held(result, everyone, arms, search, ratio):
    names, found = result.summary(pruned=search == "all").index[2:], {}
    by_name = {str(rule): rule.mask(everyone) for rule in result.discovered_rules}
    design = np.column_stack([np.ones(len(everyone)), *(by_name[name] for name in names)])
    truth = [_projection(*arms, columns, ratio) for columns in (design[:, :1], design)]
    for kind in ("posterior", "sandwich") if search == "split" else ("posterior",):
        table = result.summary(kind, pruned=search == "all").drop("baseline")
        table["truth"] = np.r_[truth[0], truth[1][1:]]
        held = table["truth"].between(table["lower"], table["upper"]).mul(1.0).tolist()
        if search == "all":
            return {"alphas, all": held[1:]}
        found |= {f"overall, {kind}": held[:1], f"alphas, {kind}": held[1:]}
    return found


def _projection(control, treated, design, ratio):
    effect = log_ratios(control, treated - control, design) if ratio else treated - control
    coefficients = np.linalg.lstsq(design, effect)[0]
    return np.exp(coefficients) if ratio else coefficients


def accuracy(rscript, task):
    data, roles, means = simulate(task)
    model = cb.CausalRuleEnsemble(cb.BCF(chains=2, thin=4), random_state=task["seed"], **QUIET)
    results = results_of(model.set_params(search="all"), data, roles)
    effects = {
        "learner in a fit": [each.scores()["effect"] for each in results],
        "rules": [each.predict(data) for each in results],
        "grf": in_r(rscript, GRF, data.assign(kind=task["kind"])),
    }
    return {name: _rmse(each, means) for name, each in effects.items()}


def learner_alone(task):
    """On all the rows, as grf is."""
    data, roles, means = simulate(task)
    options = {"outcome": "y", "treatment": "z", "random_state": task["seed"], **QUIET}
    estimate = partial(cb.BCF(chains=2, thin=4).estimate, **options)
    if "control" not in roles:
        return {"learner": _rmse(estimate(data, **roles).cate, means)}
    pairs = [estimate(data[data["z"].isin([0, arm])], treated=arm) for arm in (1, 2)]
    return {"learner": _rmse([each.predict(data) for each in pairs], means)}


def _rmse(effects, means):
    truth = np.ravel([treated - control for control, treated in means])
    return np.sqrt(np.mean((np.ravel(effects) - truth) ** 2))


def cost(kind):
    """With equal chains, after a small fit that loads the kernels."""
    design = {"kind": "arms" if kind == "gaussian" else kind, "shape": "rules", "seed": 0}
    data, roles, _ = simulate(design)
    if kind == "gaussian":
        data, roles = data.assign(z=(data["z"] == 1) * 1), {}
    model = cb.CausalRuleEnsemble(cb.BCF(thin=4), random_state=0, progressbar=False)
    results_of(model, data.head(400), roles | ({"horizon": 5.0} if kind == "survival" else {}))
    results, seconds = timed(results_of, model, data, roles)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    print(f"{kind}: {seconds / len(results):.1f} s for each contrast; peak {peak:.2f} GB")


def real(folder):
    def read(name):
        return pd.read_csv(folder / f"{name}.csv.gz")

    model = cb.CausalRuleEnsemble(search="all", random_state=0, progressbar=False)
    roles = {"outcome": "time", "treatment": "z", "event": "event", "horizon": 1825}
    print(model.fit(read("gbsg2"), **roles, subgroups=["progrec > 21"]), flush=True)
    roles = {"outcome": "y", "treatment": "dose", "weights": "weight", "continuous": True}
    print(model.fit(read("nmes"), **roles), flush=True)
    for scale in ("difference", "ratio"):
        roles = {"outcome": "y", "treatment": "z", "subgroups": ["ste > 5", "age > 70"]}
        print(model.fit(read("gusto"), **roles, scale=scale), flush=True)
    mail, roles = (
        read("hillstrom").drop(columns="email"),
        {"outcome": "visit", "treatment": "segment"},
    )
    print(model.fit_arms(mail, **roles, control="No E-Mail", propensity=1 / 3), flush=True)
    womens = mail.query("segment != 'Mens E-Mail'")
    policy = model.fit_policy(womens, **roles, treated="Womens E-Mail", propensity=0.5, cost=0.03)
    print(policy, policy.targeting(), sep="\n")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    add_run_options(parser, "kinds")
    parser.add_argument("--parts", nargs="+", default=["coverage", "accuracy", "cost", "real"])
    parser.add_argument("--kinds", nargs="+", default=list(KINDS))
    parser.add_argument("--replications", type=int, default=100)
    parser.add_argument("--rscript", default="Rscript")
    parser.add_argument("--data", type=Path)
    parser.add_argument("--child", help=argparse.SUPPRESS)
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    if options.child:
        return cost(options.child)

    def study(work, kinds, shapes, runs, **more):
        tasks = [
            {"kind": kind, "shape": shape, "seed": options.first_seed + i} | more
            for kind in kinds
            for shape in shapes
            for i in range(runs)
        ]
        rows = run_all(work, tasks, options)
        figures = rows.columns.drop(list(tasks[0])).sort_values()
        return summarise(rows, ["kind", "shape"], figures)

    others = [kind for kind in options.kinds if kind != "ratio"]
    if "coverage" in options.parts:
        show(
            "Coverage", study(replicate, options.kinds, ("rules", "constant"), options.replications)
        )
    if "accuracy" in options.parts:
        show(
            "RMSE",
            study(partial(accuracy, options.rscript), others, ("rules", "smooth"), 4, of="grf"),
        )
        show("RMSE", study(learner_alone, others, ("rules", "smooth"), 4, of="learner"))
    if "cost" in options.parts:
        for kind in ("gaussian", *others):
            subprocess.run([sys.executable, __file__, "--child", kind], check=True)
    if "real" in options.parts and options.data:
        real(options.data)


if __name__ == "__main__":
    main()
