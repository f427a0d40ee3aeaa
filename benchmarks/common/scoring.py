"""A result beside the truth."""

import numpy as np

from cre_bayes import datasets

INTERVALS = [f"{kind}_{of}" for of in ("ate", "alpha") for kind in ("posterior", "sandwich")]
COVERAGE = [*INTERVALS, "reported_alpha"]


def rmse(errors):
    return float(np.sqrt(np.mean(np.square(errors))))


def holds(rows, truth, prefix=""):
    """Whether a row's interval holds the truth; for a table, a list."""
    inside = (rows[f"{prefix}lower"] <= truth) & (truth <= rows[f"{prefix}upper"])
    return np.asarray(inside, float).tolist()


def interval_scores(result, effect, everyone, weights=None):
    """Whether intervals hold the ATE, the unfiltered alphas and the reported ones; and widths."""
    truth = datasets.project_effects(effect, result.rules, everyone, weights)
    table = result.summary()
    excess = (table["estimate"] - truth) * np.sign(table["estimate"]) / table["std_error"]
    found = {
        "reported_alpha": holds(table, truth[table.index])[2:],
        "reported_width": _widths(table)[2:],
        "reported_excess": excess.tolist()[2:],
    }
    truth = datasets.project_effects(effect, tested_rules(result), everyone, weights)
    for kind in ("posterior", "sandwich"):
        table = result.summary(kind, pruned=False)
        held, width = holds(table, truth[table.index]), _widths(table)
        found |= {f"{kind}_ate": held[0], f"{kind}_alpha": held[2:]}
        found |= {f"{kind}_ate_width": width[0], f"{kind}_alpha_width": width[2:]}
    return found


def posterior_scores(result, table, effect, modifiers):
    """How the posterior over rules does, given each row's true effect and the true modifiers."""
    posterior, effect = result.rule_posterior(), np.asarray(effect, float)
    rows, chances = posterior.predict(table), posterior.variables["probability"]
    return {
        "leader": chances.index[0] in modifiers,
        "chance of variation": posterior.probability,
        "false modifier": bool((chances.drop(list(modifiers)) > 0.5).any()),
        "rows' rmse": rmse(rows["estimate"] - effect),
        "rows covered": float(np.mean(holds(rows, effect))),
        "rows' length": float(np.mean(rows["upper"] - rows["lower"])),
        "bound holds": bool(effect.std() <= posterior.spread["upper"]),
    }


def tested_rules(result):
    """The rules of the fit before the significance filter."""
    fitted = result.summary(pruned=False).index
    return [rule for rule in result.discovered_rules if str(rule) in fitted]


def _widths(table):
    return (table["upper"] - table["lower"]).tolist()
