"""The posterior over rules, summarised as tables."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from cre_bayes._utils.exceptions import require_recent
from cre_bayes._utils.formatting import LIMITS
from cre_bayes._utils.numerics import TINY
from cre_bayes.posterior.credible_sets import credible_sets
from cre_bayes.posterior.posterior import Posterior
from cre_bayes.posterior.row_effects import RowEffects
from cre_bayes.posterior.shrunk import INSIDE, Regressions
from cre_bayes.posterior.terms import mentioned

if TYPE_CHECKING:
    from cre_bayes.results.findings import Findings

TAILS = [0.025, 0.975]
MOST_RULES = 30
# A variable is a lead if the data multiply its prior odds by so much, and leave it so probable.
LEAD_FACTOR = 2.0
LEAD_PROBABILITY = 0.2


def rules(found: Findings, posterior: Posterior) -> pd.DataFrame:
    sums = posterior.sums
    probability = posterior.inclusion
    sets = {i: k for k, each in enumerate(credible_sets(posterior), 1) for i in each.members}
    alphas = posterior.by_term.tocsc()
    rows = []
    for i in np.argsort(-probability, kind="stable")[
        : min(MOST_RULES, np.count_nonzero(probability))
    ]:
        alpha = alphas.data[alphas.indptr[i] : alphas.indptr[i + 1]] / sums.deviation[i]
        limits = np.quantile(alpha, TAILS)
        rows.append([str(sums.terms[i]), probability[i], sets.get(i), alpha.mean(), *limits])
    table = pd.DataFrame(rows, columns=["rule", "probability", "credible_set", *LIMITS])
    types: dict[str, Any] = dict.fromkeys(["probability", *LIMITS], float)
    return found.shown_table(table.astype(types | {"credible_set": "Int64"}), reach=2)


def spread(effects: RowEffects) -> pd.Series:
    if effects.found.breakdown.is_blind_everywhere:
        return pd.Series(np.nan, LIMITS, name="spread")
    middle, lower = np.quantile(effects.spread(effects.posterior), [0.5, TAILS[0]])
    upper = np.quantile(effects.spread(effects.posterior.varying), TAILS[1])
    return pd.Series([middle, lower, upper], LIMITS, name="spread")


def explained(effects: RowEffects) -> pd.Series:
    """Return the share of the effects' variance that the reported rules account for."""
    found = effects.found
    (fit,) = require_recent(found.averaging.shrinkage.get("explained"), "share explained")
    assert isinstance(fit, Regressions)
    if found.breakdown.is_blind_everywhere:
        return pd.Series(np.nan, LIMITS, name="explained")
    varying = effects.posterior.varying
    shares = fit.variance(varying) / (effects.spread(varying) ** 2).clip(TINY)
    return pd.Series(np.quantile(shares.clip(max=1), [0.5, *TAILS]), LIMITS, name="explained")


def subgroups(found: Findings, posterior: Posterior) -> pd.DataFrame:
    def inside(each: Posterior) -> np.ndarray:
        draws = [fit.contrasts(each, INSIDE) for fit in found.averaging.shrinkage["sides"]]
        return np.reshape(draws, (-1, len(each.overall))).T

    index = pd.Index([each.text for each in found.inference.prespecified], dtype=str)
    above_zero = np.heaviside(inside(posterior.of_effects), 0).mean(axis=0)
    values = np.column_stack([posterior.summary(inside, 0.95), above_zero])
    return found.shown_table(pd.DataFrame(values, index, [*LIMITS, "above_zero"]))


def sensitivity(effects: RowEffects) -> pd.DataFrame:
    """Tabulate the main answers under each of three priors."""
    found = effects.found
    rows = {}
    for name, (probability, size) in effects.posterior.other_priors().items():
        own = effects
        if name != "present":
            own = RowEffects(found, found.averaging.under(probability, size), effects.sites)
        if effects.sites is not None:
            scale = effects.sites.prior_scale * size / effects.posterior.size
            own = replace(own, sites=replace(effects.sites, prior_scale=scale))
        variables = own.posterior.variables()["probability"]
        between = spread(own)
        rows[name] = {
            "prior_probability": probability,
            "size": size,
            "probability": own.posterior.probability,
            "leader": next(iter(variables.index), None),
            "leader_probability": variables.max(),
            "spread": between["estimate"],
            "spread_upper": between["upper"],
            "overall": float(found.scale.shown(own.posterior.of_effects.overall.mean())),
        }
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("prior")


def leading_rules(found: Findings, posterior: Posterior) -> pd.DataFrame:
    """Return the first rows of `rules` that mention only leads."""
    table = rules(found, posterior).set_index("rule").rename_axis(None)
    terms = posterior.sums.terms
    on_leads = [str(terms[i]) for i in np.flatnonzero(mention_only_leads(posterior))]
    return table[table.index.isin(on_leads)].head(10)


def mention_only_leads(posterior: Posterior) -> np.ndarray:
    """Say whether each term mentions only leads."""
    names = set(leads(posterior).index)
    terms = posterior.sums.terms
    return np.array([all(v.name in names for v in mentioned(term)) for term in terms], bool)


def leads(posterior: Posterior) -> pd.DataFrame:
    """Return the variables that the data have made clearly likelier to be modifiers."""
    table = posterior.variables()
    probability = table["probability"]
    prior = table["prior"]
    raised = probability * (1 - prior) >= LEAD_FACTOR * prior * (1 - probability)
    return table[raised & (probability >= LEAD_PROBABILITY)]
