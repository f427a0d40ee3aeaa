"""Coverage, bias and false rules on hard but ordinary designs, beside OLS and EconML.

pip install statsmodels econml
python benchmarks/stress.py
"""

import argparse

import numpy as np
import pandas as pd
from common import (
    SHORT_CHAIN,
    add_run_options,
    by_search,
    fit_searches,
    interval_scores,
    posterior_scores,
    run_all,
    seed_of,
)
from tables import show, summarise

import cre_bayes as cb
from benchmarks.designs.hard import DESIGNS, ROWS, population

# These also run with a real modifier, to check the alphas of true rules.
WITH_MODIFIER = ["many_confounders", "many_sites", "site_as_cluster", "rare_outcome", "panel"]
SHORT, LIMITS = "bcf, one short chain", ["estimate", "lower", "upper"]
CHAINS = {SHORT: 1, "bcf, four short chains": 4}
SEARCHED = 20  # of the runs of each design, which also look for rules


def draw(task):
    design = DESIGNS[task["design"]]
    return design(np.random.default_rng(seed_of(task)), ROWS[design], task["effect"])


def replicate(task):
    drawn, everyone = draw(task), population(task["design"], task["effect"])
    truth, learner = np.average(everyone.effect, weights=everyone.weights), task["learner"]
    if learner in RIVALS:
        return _against(truth, *RIVALS[learner](drawn, seed_of(task)))
    learner = cb.BCF(**SHORT_CHAIN | {"chains": CHAINS[learner]}) if learner in CHAINS else learner
    roles = {"outcome": "y", "treatment": "z"} | drawn.roles
    # The average effect, the test and the checks are the same under either search.
    searches = ["all", "split"] if task["searched"] else ["all"]
    results = fit_searches(searches, learner, drawn.table, roles, random_state=seed_of(task))
    result, found = results["all"], {}
    if task["searched"]:
        found = {
            search: interval_scores(each, everyone.effect, everyone.table, everyone.weights)
            | {"any_rule": bool(each.rules)}
            for search, each in results.items()
        }
        found |= posterior_scores(
            result, drawn.table, drawn.effect, {"m"} if task["effect"] else {}
        )
    found["sandwich covers"] = _against(truth, *result.summary("sandwich").loc["ATE", LIMITS])[
        "covers"
    ]
    checks = set(result.checks().query("status == 'attention'")["check"]) - {"Convergence"}
    found |= {"flags": sorted(checks), "rejects": result.heterogeneity.p_value < 0.05}
    return found | _against(truth, *result.summary().loc["ATE", LIMITS])


def _against(truth, estimate, lower, upper):
    return {
        "error": estimate - truth,
        "width": upper - lower,
        "covers": bool(lower <= truth <= upper),
    }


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
    from sklearn.linear_model import LassoCV, LogisticRegression
    from sklearn.model_selection import GridSearchCV

    y, z, x, weight = _arrays(drawn)
    x = (x - x.mean(axis=0)) / x.std(axis=0)
    # A grid search, since EconML cannot copy LogisticRegressionCV in recent scikit-learn.
    ridge = LogisticRegression(max_iter=500)
    penalty = {"alpha" if "alpha" in ridge.get_params() else "C": np.logspace(-3, 3, 7)}
    propensity = GridSearchCV(ridge, penalty, scoring="neg_log_loss", cv=3)
    models = {"model_regression": LassoCV(cv=3), "model_propensity": propensity}
    learner = LinearDRLearner(**models, random_state=seed).fit(y, z, W=x, sample_weight=weight)
    return float(learner.ate()), *map(float, learner.ate_interval())


RIVALS = {"ols": least_squares, "econml": doubly_robust_learner}


def report(rows):
    cell = ["design", "effect", "learner"]
    grouped = rows.assign(standard_error=rows["width"] / 3.92).groupby(cell, sort=False)
    table = summarise(rows, cell, ["covers", "sandwich covers"])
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
        show("Checks", summarise(ours.assign(**flags), cell, ["rejects", *flags]))
    if len(searched := ours[ours["searched"]]):
        names = ["posterior_alpha", "sandwich_alpha", "reported_alpha", "any_rule"]
        for by in (cell, cell[1:]):
            show("Alphas and rules", summarise(by_search(searched), [*by, "search"], names))
            figures = ["false modifier", "rows covered", "bound holds"]
            show("Posterior over rules", summarise(searched, by, figures))


def runs(cell):
    return 10 if cell["effect"] else 50 if cell["learner"] == "econml" else 100


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    add_run_options(parser, "stress")
    parser.add_argument("--replications", type=int, help="by default 100; see `runs`")
    parser.add_argument("--searched", type=int, default=SEARCHED)
    parser.add_argument("--designs", nargs="+", default=list(DESIGNS))
    parser.add_argument("--effects", nargs="+", type=int, default=[0, 1])
    parser.add_argument("--learners", nargs="+", default=[SHORT, *RIVALS], help="or bcf, t, ...")
    options = parser.parse_args()
    cells = [
        {"design": design, "effect": k, "learner": learner}
        for design in options.designs
        for k in options.effects
        for learner in options.learners
        if k == 0 or (design in WITH_MODIFIER and learner not in RIVALS)
    ]
    tasks = [
        cell | {"seed": options.first_seed + i, "searched": i < options.searched}
        for cell in cells
        for i in range(options.replications or runs(cell))
    ]
    report(run_all(replicate, tasks, options))


if __name__ == "__main__":
    main()
