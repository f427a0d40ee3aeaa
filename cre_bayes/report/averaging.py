"""The posterior over rules, as tables and sentences."""

from collections import defaultdict
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from cre_bayes.checks.effect_modification import NO_TERMS, SHOWN, leads, whether_effects_vary
from cre_bayes.data.columns.new_rows import encode_new
from cre_bayes.findings import Findings
from cre_bayes.formatting import LIMITS, number, probability_text
from cre_bayes.inference.averaging.credible_sets import CredibleSet, credible_sets
from cre_bayes.inference.averaging.posterior import Posterior
from cre_bayes.inference.averaging.shrunk import INSIDE
from cre_bayes.inference.averaging.terms import Term, Trend, chunks, mentioned
from cre_bayes.report.new_rows import without_claims
from cre_bayes.rules.rule import Rule, parts_of

TAILS = [0.025, 0.975]
NO_BOUND = "No bound can be given on how much effects vary: see the checks."
MOST_RULES = 30
WORTH_SAYING = 0.15  # of a credible set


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
    return found.scale.shown_table(table.astype(types | {"credible_set": "Int64"}))


def spread(found: Findings, posterior: Posterior) -> pd.Series:
    if found.is_blind_everywhere:
        return pd.Series(np.nan, LIMITS, name="spread")
    middle, lower = np.quantile(posterior.spread, [0.5, TAILS[0]])
    upper = np.quantile(posterior.varying.spread, TAILS[1])
    return pd.Series([middle, lower, upper], LIMITS, name="spread")


def predictions(found: Findings, posterior: Posterior, frame: pd.DataFrame) -> pd.DataFrame:
    columns = encode_new((v for term in posterior.sums.terms for v in mentioned(term)), frame)
    designs = (design[1:] for _, design in chunks(posterior.sums.terms, columns, len(frame)))
    pieces = (each for x in designs for each in np.array_split(x, 1 + x.shape[1] // 500, axis=1))
    parts = (_summarised(posterior, partial(Posterior.effects, values=values)) for values in pieces)
    table = _table(found, np.vstack([np.empty((0, 4)), *parts]), frame.index)
    return without_claims(found, frame, table)


def subgroups(found: Findings, posterior: Posterior) -> pd.DataFrame:
    def inside(each: Posterior) -> np.ndarray:
        draws = [fit.draws(each) @ INSIDE for fit in found.shrinkage["sides"]]
        return np.reshape(draws, (-1, len(each.overall))).T

    index = pd.Index([each.text for each in found.inference.prespecified], dtype=str)
    return _table(found, _summarised(posterior, inside), index)


def _summarised(posterior: Posterior, draws: Callable[[Posterior], np.ndarray]) -> np.ndarray:
    above_zero = (draws(posterior) > 0).mean(axis=0)
    return np.column_stack([posterior.summary(draws, 0.95), above_zero])


def _table(found: Findings, values: np.ndarray, index: pd.Index) -> pd.DataFrame:
    return found.scale.shown_table(pd.DataFrame(values, index, [*LIMITS, "above_zero"]))


def sentences(found: Findings, posterior: Posterior) -> list[str]:
    """Describe the posterior itself. It names no rule but those on the leads."""
    if not posterior.sums.terms:
        return [NO_TERMS]
    on_leads = _on_leads(posterior)
    sets = [each for each in credible_sets(posterior) if on_leads[each.members[0]]]
    return [
        whether_effects_vary(found, posterior),
        bound(found, posterior),
        *likeliest_rules(posterior, sets),
    ]


def leading_rules(found: Findings, posterior: Posterior) -> pd.DataFrame:
    """Return the first rows of `rules` that mention only leads."""
    table = rules(found, posterior).set_index("rule").rename_axis(None)
    terms = posterior.sums.terms
    on_leads = [str(terms[i]) for i in np.flatnonzero(_on_leads(posterior))]
    return table[table.index.isin(on_leads)].head(10)


def _on_leads(posterior: Posterior) -> np.ndarray:
    """Say whether each term mentions only leads."""
    names = set(leads(posterior).index)
    terms = posterior.sums.terms
    return np.array([all(v.name in names for v in mentioned(term)) for term in terms], bool)


def likeliest_rules(posterior: Posterior, sets: list[CredibleSet]) -> list[str]:
    shown = sets[:1] + [each for each in sets[1:SHOWN] if each.probability > 0.5]
    if not shown:
        return []
    return [f"Likeliest rules: {'; '.join(describe(posterior, each) for each in shown)}."]


def bound(found: Findings, posterior: Posterior) -> str:
    """Say by how much effects may vary."""
    if found.is_blind_everywhere:
        return NO_BOUND
    middle, _, upper = spread(found, posterior)
    what = "log ratios" if found.scale.multiplies else "effects"
    about = f"about {number(middle, upper)}, and " if posterior.probability > 0.75 else ""
    opening = "Where they can be measured, the" if found.blind_spots else "The"
    sentence = f"{opening} standard deviation of {what} is {about}at most {number(upper, upper)}."
    # A term of the expected size would then have a t statistic under 2.
    error = np.sqrt(np.median(posterior.sums.covariance.diagonal()))
    if posterior.probability < 0.95 and error > posterior.size / 2:
        return f"{sentence} The study is too small to rule out variation of an ordinary size."
    return sentence


def describe(posterior: Posterior, found: CredibleSet) -> str:
    """Describe a credible set as a person would say it, with its likeliest forms first."""
    forms: dict[tuple, dict[Term, float]] = defaultdict(dict)
    for i in found.members:
        term = posterior.sums.terms[i]
        forms[tuple(mentioned(term))][term] = posterior.inclusion[i]
    worth = WORTH_SAYING * posterior.inclusion[found.members].sum()
    ranked = sorted(forms.values(), key=lambda shares: -sum(shares.values()))
    said = ranked[:1] + [each for each in ranked[1:] if sum(each.values()) >= worth]
    return f"{', or '.join(map(_form, said))} (probability {probability_text(found.probability)})"


def _form(shares: dict[Term, float]) -> str:
    """Describe terms that mention the same variables, given with the likeliest first."""
    best = next(iter(shares))
    total = sum(shares.values())
    trend = sum(share for term, share in shares.items() if isinstance(term, Trend)) / total
    cuts = {term: share for term, share in shares.items() if cut_of(term) is not None}
    if isinstance(best, Rule) and (best not in cuts or shares[best] > 0.95 * total):
        return f"{best} or the like" if shares[best] < 0.8 * total else str(best)
    variable = mentioned(best)[0]
    ways = ["as a trend"] if trend >= WORTH_SAYING else []
    if cuts and trend <= 1 - WORTH_SAYING:
        values = np.array([cut_of(term) for term in cuts])
        weights = list(cuts.values())
        low, high = np.quantile(values, TAILS, weights=weights, method="inverted_cdf")
        ends = variable.show(low), variable.show(high)
        cut = "cut more than once" if sum(weights) > 1.5 else "cut"  # the expected number of cuts
        ways.append(f"cut at {ends[0]}" if low == high else f"{cut} between {' and '.join(ends)}")
    return f"{variable.name}, {' or '.join(ways)}" if ways else str(best)


def cut_of(term: Term) -> float | None:
    """Return the threshold of a rule that has nothing else."""
    if isinstance(term, Trend) or len(term) > 1:
        return None
    return parts_of(term)[0].threshold
