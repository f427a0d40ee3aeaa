"""The posterior over rules, as tables and sentences."""

from collections import defaultdict
from typing import Any

import numpy as np
import pandas as pd

from cre_bayes.analysis.findings import Findings
from cre_bayes.data.columns.new_rows import encode_new
from cre_bayes.formatting import chance_text, number
from cre_bayes.inference.averaging.credible_sets import CredibleSet, credible_sets
from cre_bayes.inference.averaging.posterior import Posterior
from cre_bayes.inference.averaging.terms import Term, Trend, chunks, mentioned
from cre_bayes.report.tables import LIMITS, on_scale
from cre_bayes.rules.rule import Rule, parts_of

TAILS = [0.025, 0.975]
LEAD = "Averaged over all possible rules (posterior chances, which confirm nothing):"
MOST_RULES, SHOWN = 30, 3
WORTH_SAYING = 0.15  # of a credible set


def variables(posterior: Posterior) -> pd.DataFrame:
    names = [variable.name for variable in posterior.sums.variables]
    columns = {"probability": posterior.modifies.mean(axis=0), "prior": posterior.prior_modifies}
    table = pd.DataFrame(columns, pd.Index(names, name="variable", tupleize_cols=False))
    return table.sort_values("probability", ascending=False, kind="stable")


def rules(found: Findings, posterior: Posterior) -> pd.DataFrame:
    sums, chance = posterior.sums, posterior.inclusion
    sets = {i: k for k, each in enumerate(credible_sets(posterior), 1) for i in each.members}
    alphas, rows = posterior.by_term.tocsc(), []
    for i in np.argsort(-chance, kind="stable")[: min(MOST_RULES, np.count_nonzero(chance))]:
        alpha = alphas.data[alphas.indptr[i] : alphas.indptr[i + 1]] / sums.deviation[i]
        limits = np.quantile(alpha, TAILS)
        rows.append([str(sums.terms[i]), chance[i], sets.get(i), alpha.mean(), *limits])
    table = pd.DataFrame(rows, columns=["rule", "probability", "credible_set", *LIMITS])
    types: dict[str, Any] = dict.fromkeys(["probability", *LIMITS], float)
    return on_scale(found, table.astype(types | {"credible_set": "Int64"}))


def spread(posterior: Posterior) -> pd.Series:
    middle, lower = np.quantile(posterior.spread, [0.5, TAILS[0]])
    upper = np.quantile(posterior.varying.spread, TAILS[1])
    return pd.Series([middle, lower, upper], LIMITS, name="spread")


def predictions(found: Findings, posterior: Posterior, frame: pd.DataFrame) -> pd.DataFrame:
    columns = encode_new((v for term in posterior.sums.terms for v in mentioned(term)), frame)
    designs = (design[1:] for _, design in chunks(posterior.sums.terms, columns, len(frame)))
    pieces = (each for x in designs for each in np.array_split(x, 1 + x.shape[1] // 500, axis=1))
    parts = (_summarised(posterior, values) for values in pieces)
    return _table(found, np.vstack([np.empty((0, 4)), *parts]), frame.index)


def subgroups(found: Findings, posterior: Posterior, inside: bool = True) -> pd.DataFrame:
    values = posterior.sums.sides[:, int(not inside)].T
    index = pd.Index([each.text for each in found.inference.prespecified], dtype=str)
    return _table(found, _summarised(posterior, values), index)


def _summarised(posterior: Posterior, values: np.ndarray) -> np.ndarray:
    draws = posterior.effects(values)
    limits = np.quantile(posterior.varying.effects(values), TAILS, axis=0).reshape(2, -1)
    return np.column_stack([draws.mean(axis=0), *limits, (draws > 0).mean(axis=0)])


def _table(found: Findings, values: np.ndarray, index: pd.Index) -> pd.DataFrame:
    return on_scale(found, pd.DataFrame(values, index, [*LIMITS, "above_zero"]))


def sentences(found: Findings, posterior: Posterior) -> list[str]:
    if not posterior.sums.terms:
        return ["No modifier divides the rows, so nothing can be said of how the effect varies."]
    leaders = ", ".join(
        f"{name} {chance_text(row['probability'])} (prior {chance_text(row['prior'])})"
        for name, row in variables(posterior).head(SHOWN).iterrows()
    )
    lines = [
        f"The chance that the effect varies is {chance_text(posterior.probability)} (prior "
        f"{chance_text(posterior.prior_probability)}). {_bound(found, posterior)}",
        f"Likeliest modifiers: {leaders}.",
    ]
    sets = credible_sets(posterior)
    shown = sets[:1] + [each for each in sets[1:SHOWN] if each.probability > 0.5]
    described = "; ".join(describe(posterior, each) for each in shown)
    return lines + [f"Likeliest rules: {described}."] * bool(shown)


def _bound(found: Findings, posterior: Posterior) -> str:
    middle, _, upper = spread(posterior)
    what = "log ratios" if found.kind.multiplies else "effects"
    about = f"about {number(middle, upper)}, and " * bool(posterior.probability > 0.75)
    sentence = f"The standard deviation of {what} is {about}at most {number(upper, upper)}."
    # A term of the expected size would then have a t statistic under 2.
    error = np.sqrt(np.median(posterior.sums.covariance.diagonal()))
    if posterior.probability < 0.95 and error > posterior.size / 2:
        return f"{sentence} The study is too small to rule out variation of an ordinary size."
    return sentence


def describe(posterior: Posterior, found: CredibleSet) -> str:
    """A credible set as a person would say it, with its likeliest forms first."""
    forms: dict[tuple, dict[Term, float]] = defaultdict(dict)
    for i in found.members:
        term = posterior.sums.terms[i]
        forms[tuple(mentioned(term))][term] = posterior.inclusion[i]
    worth = WORTH_SAYING * posterior.inclusion[found.members].sum()
    ranked = sorted(forms.values(), key=lambda shares: -sum(shares.values()))
    said = ranked[:1] + [each for each in ranked[1:] if sum(each.values()) >= worth]
    return f"{', or '.join(map(_form, said))} (probability {chance_text(found.probability)})"


def _form(shares: dict[Term, float]) -> str:
    """Terms that mention the same variables, the likeliest first."""
    best, total = next(iter(shares)), sum(shares.values())
    trend = sum(share for term, share in shares.items() if isinstance(term, Trend)) / total
    cuts = {term: share for term, share in shares.items() if cut_of(term) is not None}
    if isinstance(best, Rule) and (best not in cuts or shares[best] > 0.95 * total):
        return f"{best}{' or the like' * bool(shares[best] < 0.8 * total)}"
    variable, ways = mentioned(best)[0], ["as a trend"] * bool(trend >= WORTH_SAYING)
    if cuts and trend <= 1 - WORTH_SAYING:
        values, weights = np.array([cut_of(term) for term in cuts]), list(cuts.values())
        low, high = np.quantile(values, TAILS, weights=weights, method="inverted_cdf")
        ends = variable.show(low), variable.show(high)
        cut = "cut more than once" if sum(weights) > 1.5 else "cut"  # the expected number of cuts
        ways.append(f"cut at {ends[0]}" if low == high else f"{cut} between {' and '.join(ends)}")
    return f"{variable.name}, {' or '.join(ways)}" if ways else str(best)


def cut_of(term: Term) -> float | None:
    """The threshold of a rule that has nothing else."""
    if isinstance(term, Trend) or len(term) > 1:
        return None
    return parts_of(term)[0].threshold
