"""The posterior over rules, as tables and sentences."""

from collections import defaultdict

import numpy as np

from cre_bayes._utils.formatting import number, probability_text
from cre_bayes.diagnostics.heterogeneity import NO_TERMS, SHOWN, whether_effects_vary
from cre_bayes.diagnostics.power import is_underpowered
from cre_bayes.posterior.credible_sets import CredibleSet, credible_sets
from cre_bayes.posterior.posterior import Posterior
from cre_bayes.posterior.row_effects import RowEffects
from cre_bayes.posterior.summaries import TAILS, explained, mention_only_leads, spread
from cre_bayes.posterior.terms import Term, Trend, mentioned
from cre_bayes.rules.rule import Rule, parts_of
from cre_bayes.sites.tables import site_sentence

NO_BOUND = "No bound can be given on how much effects vary: see the checks."
WORTH_SAYING = 0.15  # of a credible set


def sentences(effects: RowEffects) -> list[str]:
    """Describe the posterior itself. It names no rule but those on the leads."""
    found = effects.found
    posterior = effects.posterior
    of_sites = [] if effects.sites is None else [site_sentence(found, effects.sites)]
    if not posterior.sums.terms:
        return [NO_TERMS, *of_sites]
    on_leads = mention_only_leads(posterior)
    sets = [each for each in credible_sets(posterior) if on_leads[each.members[0]]]
    return [
        whether_effects_vary(found, posterior),
        *reliance_on_prior(posterior),
        *of_sites,
        bound(effects),
        *likeliest_rules(posterior, sets),
    ]


def reliance_on_prior(posterior: Posterior) -> list[str]:
    """Say so, if a sceptical and a generous prior disagree on whether effects vary."""
    sums = posterior.sums
    if sums.variation is None:
        return []
    priors = posterior.other_priors()
    sceptical, generous = (
        sums.variation.probability(sums.prior, size, probability)
        for probability, size in (priors["sceptical"], priors["generous"])
    )
    if (sceptical > 0.5) == (generous > 0.5):
        return []
    return [
        f"That rests on the prior: the probability is {probability_text(sceptical)} under a "
        f"sceptical one, and {probability_text(generous)} under a generous one."
    ]


def likeliest_rules(posterior: Posterior, sets: list[CredibleSet]) -> list[str]:
    shown = sets[:1] + [each for each in sets[1:SHOWN] if each.probability > 0.5]
    if not shown:
        return []
    return [f"Likeliest rules: {'; '.join(describe(posterior, each) for each in shown)}."]


def bound(effects: RowEffects) -> str:
    """Say by how much effects may vary."""
    found = effects.found
    posterior = effects.posterior
    if found.breakdown.is_blind_everywhere:
        return NO_BOUND
    middle, _, upper = spread(effects)
    what = "log ratios" if found.scale.multiplies else "effects"
    if effects.sites is not None:
        what += ", between sites and within them,"
    elif found.about.roles.cluster is not None and found.averaging.has_shrunk_estimates:
        # What else differs between clusters is unknown.
        what += " that the modifiers predict"
    about = f"about {number(middle, upper)}, and " if posterior.probability > 0.75 else ""
    opening = "Where they can be measured, the" if found.breakdown.blind_spots else "The"
    sentence = f"{opening} standard deviation of {what} is {about}at most {number(upper, upper)}."
    if posterior.probability < 0.95 and is_underpowered(posterior):
        return f"{sentence} The study is too small to rule out variation of an ordinary size."
    return sentence


def share_explained(effects: RowEffects) -> list[str]:
    """Say how much of the variation the reported rules account for."""
    found = effects.found
    if "explained" not in found.averaging.shrinkage or not effects.posterior.sums.terms:
        return []
    middle, lower, upper = explained(effects)
    if np.isnan(middle):
        return []
    subject = "This rule accounts" if len(found.rules()) == 1 else "These rules account"
    what = "log ratios" if found.scale.multiplies else "effects"
    return [f"{subject} for {middle:.0%} ({lower:.0%} to {upper:.0%}) of the variance of {what}."]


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
    if not isinstance(term, Rule) or len(term) > 1:
        return None
    return parts_of(term)[0].threshold
