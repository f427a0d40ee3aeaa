"""The models that the benchmarks fit."""

import pandas as pd

import cre_bayes as cb

YZ = {"outcome": "y", "treatment": "z"}
QUIET = {"n_jobs": 1, "progressbar": False}  # the runs are parallel, so a fit is not
SEARCHES = ["all", "split"]
SHORT = "short"  # in place of a learner: BCF with one short chain


def model(learner=SHORT, seed=0, **settings):
    if learner == SHORT:
        learner = cb.BCF(chains=1, tune=60, draws=120, thin=3)
    return cb.CausalRuleEnsemble(learner, random_state=seed, **QUIET | settings)


def fit_searches(searches, learner, data, roles, seed, **settings):
    """A result for each search, from one sampling."""
    sampling = model(learner, seed, search="split" if "split" in searches else "all", **settings)
    pseudo = sampling.pseudo_outcomes(data, **YZ | roles)
    return {name: finish(model(search=name, **settings), pseudo) for name in searches}


def finish(ensemble, pseudo):
    return ensemble.estimate(ensemble.select(ensemble.propose(pseudo)))


def by_search(rows):
    """From tasks that each hold figures for several searches, a row for each search."""
    nested = [name for name in SEARCHES if name in rows]
    own = rows.drop(columns=nested).to_dict("records")
    found = [
        row | {"search": search} | figures
        for search in nested
        for row, figures in zip(own, rows[search], strict=True)
        if isinstance(figures, dict)
    ]
    return pd.DataFrame(found)
