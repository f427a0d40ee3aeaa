"""Coverage, bias and false rules on hard but ordinary designs, beside OLS and EconML.

pip install statsmodels econml
python benchmarks/stress.py
"""

import argparse

import numpy as np
import pandas as pd
from common import QUIET, add_run_options, interval_scores, run_all, seed_of, show, summarise
from hard_designs import DESIGNS, ROWS, population

import cre_bayes as cb

# These also run with a real modifier, to check the alphas of true rules.
WITH_MODIFIER = ["many_confounders", "many_sites", "site_as_cluster", "rare_outcome"]
SHORT = "bcf, one short chain"


def draw(task):
    design = DESIGNS[task["design"]]
    return design(np.random.default_rng(seed_of(task)), ROWS[design], task["effect"])


def replicate(task):
    drawn, everyone = draw(task), population(task["design"], task["effect"])
    truth = np.average(everyone.effect, weights=everyone.weights)
    if task["learner"] in RIVALS:
        estimate, lower, upper, found = *RIVALS[task["learner"]](drawn, seed_of(task)), {}
    else:
        result = fit(task, drawn)
        estimate, lower, upper = result.summary().loc["ATE", ["estimate", "lower", "upper"]]
        found = interval_scores(result, everyone.effect, everyone.table, everyone.weights)
        checks = result.checks().query("status == 'attention'")["check"]
        found |= {"any_rule": bool(result.rules), "flags": sorted(set(checks) - {"Convergence"})}
    covers = bool(lower <= truth <= upper)
    return found | {"error": estimate - truth, "width": upper - lower, "covers": covers}


def fit(task, drawn):
    learner = task["learner"]
    if learner == SHORT:  # Poisson BART would take minutes a fit
        learner = "t" if "exposure" in drawn.roles else cb.BCF(chains=1, tune=60, draws=140, thin=4)
    model = cb.CausalRuleEnsemble(learner, random_state=seed_of(task), **QUIET)
    return model.fit(drawn.table, outcome="y", treatment="z", **drawn.roles)


def _arrays(drawn):
    """The outcome (a rate, if there is an exposure), the treatment, covariates and weights."""
    table, roles = drawn.table, drawn.roles
    time = table[roles["exposure"]] if "exposure" in roles else pd.Series(1.0, table.index)
    x = table.drop(columns=["y", "z", roles.get("exposure", "y")])
    x = x.astype({roles["cluster"]: "category"}) if "cluster" in roles else x
    x = pd.get_dummies(x, drop_first=True).to_numpy(float)
    return (table["y"] / time).to_numpy(), table["z"].to_numpy(), x, time.to_numpy()


def least_squares(drawn, seed):
    """Every covariate as a linear term, with robust errors."""
    import statsmodels.api as sm

    (y, z, x, weight), errors = _arrays(drawn), {"cov_type": "HC3"}
    if "cluster" in drawn.roles:
        groups = pd.factorize(drawn.table[drawn.roles["cluster"]])[0]
        errors = {"cov_type": "cluster", "cov_kwds": {"groups": groups}}
    fitted = sm.WLS(y, np.column_stack([z, np.ones(len(z)), x]), weight).fit(**errors)
    return fitted.params[0], *fitted.conf_int()[0]


def doubly_robust_learner(drawn, seed):
    """EconML's, with the linear models of its automatic choice, which are far quicker to fit."""
    from econml.dr import LinearDRLearner
    from sklearn.linear_model import LassoCV, LogisticRegressionCV

    y, z, x, weight = _arrays(drawn)
    x = (x - x.mean(axis=0)) / x.std(axis=0)
    models = {"model_regression": LassoCV(cv=3), "model_propensity": LogisticRegressionCV(cv=3)}
    learner = LinearDRLearner(**models, random_state=seed).fit(y, z, W=x, sample_weight=weight)
    return float(learner.ate()), *map(float, learner.ate_interval())


RIVALS = {"ols": least_squares, "econml": doubly_robust_learner}


def report(rows):
    cell = ["design", "effect", "learner"]
    grouped = rows.assign(standard_error=rows["width"] / 3.92).groupby(cell, sort=False)
    table = summarise(rows, cell, ["covers"])
    table["bias / error"] = (grouped["error"].mean() / grouped["standard_error"].mean()).round(2)
    width = grouped["width"].mean()
    table["width / ols"] = [
        round(w / width.get((*key[:2], "ols"), np.nan), 2) for key, w in width.items()
    ]
    show("The average effect", table)
    ours = rows[~rows["learner"].isin(RIVALS)]
    if len(ours):
        flags = {
            f"flag: {name}": ours["flags"].map(lambda found, name=name: name in found)
            for name in sorted(set().union(*ours["flags"]))
        }
        names = ["sandwich_ate", "posterior_alpha", "sandwich_alpha", "any_rule", *flags]
        show("Alphas, rules and checks", summarise(ours.assign(**flags), cell, names))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    add_run_options(parser, "stress")
    parser.add_argument("--replications", type=int, default=200)
    parser.add_argument("--designs", nargs="+", default=list(DESIGNS))
    parser.add_argument("--effects", nargs="+", type=int, default=[0, 1])
    parser.add_argument("--learners", nargs="+", default=[SHORT, *RIVALS], help="or bcf, t, ...")
    options = parser.parse_args()
    tasks = [
        {"design": design, "effect": k, "learner": learner, "seed": options.first_seed + i}
        for design in options.designs
        for k in options.effects
        for learner in options.learners
        for i in range(options.replications)
        if k == 0 or (design in WITH_MODIFIER and learner not in RIVALS)
    ]
    report(run_all(replicate, tasks, options))


if __name__ == "__main__":
    main()
