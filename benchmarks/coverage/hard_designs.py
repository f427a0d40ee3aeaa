"""Coverage, bias and false rules on hard but ordinary designs, beside OLS and EconML.

    pip install statsmodels
    python -m benchmarks.coverage.hard_designs

`--learners econml` needs `econml`. `--effects 1` plants a modifier, to check true rules' alphas.
"""

import numpy as np

from benchmarks.common.fitting import SEARCHES, SHORT, by_search, fit_searches
from benchmarks.common.rivals import WIDTH, arrays, least_squares
from benchmarks.common.running import grid, run_all, run_parser, seed_of, tasks_of
from benchmarks.common.scoring import holds, interval_scores, posterior_scores
from benchmarks.common.tables import show, summarise
from benchmarks.designs.hard import DESIGNS, ROWS, population

RIVALS = ["ols", "econml"]
CELL = ["design", "effect", "learner"]


def replicate(task):
    design, seed = DESIGNS[task["design"]], seed_of(task)
    drawn = design(np.random.default_rng(seed), ROWS[design], task["effect"])
    everyone = population(task["design"], task["effect"])
    truth = np.average(everyone.effect, weights=everyone.weights)
    if task["learner"] == "ols":
        return against(truth, *least_squares(drawn.table, drawn.roles))
    if task["learner"] == "econml":
        return against(truth, *doubly_robust_learner(drawn.table, drawn.roles, seed))
    results = fit_searches(task["searches"], task["learner"], drawn.table, drawn.roles, seed)
    found = {search: of_rules(each, everyone) for search, each in results.items()}
    # The average effect, the test and the checks are the same under either search.
    result = next(iter(results.values()))
    found |= posterior_scores(result, drawn.table, drawn.effect, {"m"} if task["effect"] else {})
    return found | overall(result, truth)


def of_rules(result, everyone):
    found = interval_scores(result, everyone.effect, everyone.table, everyone.weights)
    return found | {"any_rule": bool(result.rules)}


def overall(result, truth):
    flags = set(result.checks().query("status == 'attention'")["check"]) - {"Convergence"}
    return against(truth, *result.summary().loc["ATE", ["estimate", "lower", "upper"]]) | {
        "sandwich covers": holds(result.summary("sandwich").loc["ATE"], truth),
        "flags": sorted(flags),
        "rejects": result.heterogeneity.p_value < 0.05,
    }


def against(truth, estimate, lower, upper):
    covers = bool(lower <= truth <= upper)
    return {"error": estimate - truth, "width": upper - lower, "covers": covers}


def doubly_robust_learner(table, roles, seed):
    """EconML's, with the linear models of its automatic choice, which are far quicker to fit."""
    from econml.dr import LinearDRLearner
    from sklearn.linear_model import LassoCV, LogisticRegression
    from sklearn.model_selection import GridSearchCV

    y, z, x, weight = arrays(table, roles)
    x = (x - x.mean(axis=0)) / x.std(axis=0)
    # A grid search, since EconML cannot copy LogisticRegressionCV in recent scikit-learn.
    ridge = LogisticRegression(max_iter=500)
    penalty = {"alpha" if "alpha" in ridge.get_params() else "C": np.logspace(-3, 3, 7)}
    propensity = GridSearchCV(ridge, penalty, scoring="neg_log_loss", cv=3)
    models = {"model_regression": LassoCV(cv=3), "model_propensity": propensity}
    learner = LinearDRLearner(**models, random_state=seed).fit(y, z, W=x, sample_weight=weight)
    return float(learner.ate()), *map(float, learner.ate_interval())


def report_average(rows):
    table = summarise(rows, CELL, ["covers", "sandwich covers"])
    means = rows.groupby(CELL, sort=False)[["error", "width"]].mean()
    table["bias / error"] = (WIDTH * means["error"] / means["width"]).round(2)
    width = means["width"]
    table["width / ols"] = [
        round(own / width.get((*cell[:2], "ols"), np.nan), 2) for cell, own in width.items()
    ]
    show("The average effect", table)
    show("The same, over all designs", summarise(rows, CELL[1:], ["covers", "sandwich covers"]))


def report_rules(rows):
    flags = {
        f"flag: {name}": [name in found for found in rows["flags"]]
        for name in sorted(set().union(*rows["flags"]))
    }
    alphas = ["posterior_alpha", "sandwich_alpha", "reported_alpha", "any_rule"]
    posterior = ["false modifier", "rows covered", "bound holds"]
    for by in (CELL, CELL[1:]):
        show("Checks", summarise(rows.assign(**flags), by, ["rejects", *flags]))
        show("Alphas and rules", summarise(by_search(rows), [*by, "search"], alphas))
        show("Posterior over rules", summarise(rows, by, posterior))


def main():
    parser = run_parser(__doc__, "hard_designs", 20)
    parser.add_argument("--designs", nargs="+", default=list(DESIGNS))
    parser.add_argument("--effects", nargs="+", type=int, default=[0])
    parser.add_argument("--learners", nargs="+", default=[SHORT, "ols"], help="or econml, bcf, t")
    parser.add_argument("--searches", nargs="+", choices=SEARCHES, default=["all"])
    options = parser.parse_args()
    cells = grid(
        design=options.designs,
        effect=options.effects,
        learner=options.learners,
        searches=[options.searches],
    )
    rows = run_all(replicate, tasks_of(cells, options), options)
    report_average(rows)
    if len(ours := rows[~rows["learner"].isin(RIVALS)]):
        report_rules(ours)


if __name__ == "__main__":
    main()
