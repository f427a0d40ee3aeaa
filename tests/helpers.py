from pathlib import Path

import numpy as np
import pandas as pd
from sklearn.linear_model import LogisticRegression, Ridge

import cre_bayes as cb

FIXTURES = Path(__file__).parent / "fixtures"
ROLES = {"outcome": "y", "treatment": "z"}
QUIET = {"random_state": 0, "progressbar": False}
SPLIT = {"search": "split"}
SHRUNK = ["shrunk", "shrunk_lower", "shrunk_upper"]
TRUE_RULES = ["x1 = 1 & x2 = 0", "x5 = 1 & x6 = 0"]


def quick_bcf(**settings):
    return cb.BCF(**{"chains": 2, "tune": 50, "draws": 100} | settings)


def model(learner="t", **settings):
    return cb.CausalRuleEnsemble(learner, **{"max_depth": 2} | QUIET | settings)


def fit(data, learner="t", settings=None, **roles):
    return model(learner, **settings or {}).fit(data, **ROLES | roles)


def quick_model(**settings):
    """Linear models and few trees, where neither the learner nor the proposals are under test."""
    learner = cb.TLearner(Ridge(), propensity_model=LogisticRegression(solver="newton-cholesky"))
    few_trees = cb.Discovery(forest_trees=5, boosted_trees=5)
    return model(learner, **{"discovery": few_trees} | settings)


def quick_fit(data, settings=None, **roles):
    return quick_model(**settings or {}).fit(data, **ROLES | roles)


def texts(rules):
    return sorted(map(str, rules))


def near(row, truth, within):
    """The tolerance is given, so that a standard error that is too large cannot excuse a bias."""
    return abs(row["estimate"] - truth) < within


def covariates(rows, seed=0):
    """Two flags and two numbers, with the generator that drew them."""
    rng = np.random.default_rng(seed)
    flags = {name: rng.integers(0, 2, rows) for name in "ab"}
    return pd.DataFrame(flags | {name: rng.uniform(-1, 1, rows) for name in "uv"}), rng


def reloaded(result, folder):
    result.save(folder / "saved.cre")
    return cb.load(folder / "saved.cre")


def trial(x, effect, seed=0, noise=1.0):
    """A randomised trial on the covariates `x`."""
    rng = np.random.default_rng([seed, 99])
    z = rng.integers(0, 2, len(x))
    return x.assign(z=z, y=z * np.asarray(effect, float) + noise * rng.standard_normal(len(x)))


def widths_that_cut_off(page):
    """Unfold a report in a browser, and list the windows too narrow for it or one of its tables."""
    page.evaluate("document.querySelectorAll('details').forEach(each => each.open = true)")
    overflows = """[document.documentElement, ...document.querySelectorAll('.cre-scroll')]
        .some(each => each.scrollWidth > each.clientWidth)"""

    def cuts_off(width):
        page.set_viewport_size({"width": width, "height": 800})
        return page.evaluate(overflows)

    return list(filter(cuts_off, (360, 730, 930, 1100, 1600)))
