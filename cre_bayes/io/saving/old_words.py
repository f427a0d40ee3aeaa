"""The words that releases before format version 5 printed, for the results that they saved.

A saved result shows what it showed. No new fit comes here.
"""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from cre_bayes._utils.formatting import formatted, p_text, probability_text, with_interval
from cre_bayes.designs import words_of
from cre_bayes.designs.checks import checks_of
from cre_bayes.diagnostics.check import NOTE, PASSED, Verdict
from cre_bayes.diagnostics.convergence import MIXING_ADVICE
from cre_bayes.diagnostics.heterogeneity import NO_TERMS
from cre_bayes.diagnostics.unmeasured_modifiers import too_few_events
from cre_bayes.policy.findings import PolicyFindings
from cre_bayes.policy.words import account as policy_words
from cre_bayes.posterior.credible_sets import credible_sets
from cre_bayes.posterior.posterior import Posterior
from cre_bayes.posterior.row_effects import RowEffects
from cre_bayes.report import methods, paragraph, posterior_words, statements, tables, text
from cre_bayes.report.account import Account
from cre_bayes.report.methods import SearchWords
from cre_bayes.results.findings import Findings, Groups

# The checks that those releases had, but for any that they saved a measurement for.
CHECKS = {
    *("Replication", "Convergence", "Overlap", "Balance", "Events", "Modifiers", "Rules"),
    *("Scores", "Data", "Dose variation", "Curvature", "First stage", "Earlier trends"),
}
POSTERIOR_LEAD = "Averaged over all possible rules (posterior chances, which confirm nothing):"


def with_old_words(found: Any, version: int) -> Any:
    if isinstance(found, Groups):
        return replace(found, findings=[with_old_words(each, version) for each in found.findings])
    said = policy_account if isinstance(found, PolicyFindings) else account
    return replace(found, account=said(found, version))


def account(found: Findings, version: int) -> Account:
    search = _search_words(found, version)
    note = words_of(found.about).group_note
    return Account(
        title=text.title(found.about),
        design=methods.design(found, search),
        sentences=_sentences(found),
        tables=[*_main_tables(found), *text.further_tables(found)],
        verdicts=_verdicts(found),
        lists=[]
        if found.averaging.posterior is None
        else [(POSTERIOR_LEAD, _posterior_lines(found, found.averaging.posterior))],
        measurement=[line for line in statements.measurement(found) if line != note],
        methods=paragraph.written(found, search),
    )


def policy_account(found: PolicyFindings, version: int) -> Account:
    if version >= 4:
        said = policy_words(found)
    else:
        said = policy_words(found, methods.SEARCH_WORDS["split"], "discovery half")
        where = "clearly better on the discovery half."
        said = replace(
            said, sentences=[s.replace("clearly better.", where) for s in said.sentences]
        )
    sentences = [
        each.replace("posterior probability", "posterior chance") for each in said.sentences
    ]
    return replace(said, sentences=sentences, verdicts=list(map(_as_judged_then, said.verdicts)))


def _search_words(found: Findings, version: int) -> SearchWords:
    words = methods.search_words(found)
    words = replace(words, test=words.test.replace("interval and p-value", "estimate and interval"))
    if version == 1:
        words = replace(words, test="Rules with p > {level} were then dropped in turn.")
    if version <= 3:  # each half had a model of its own
        words = replace(words, clustered="split and the intervals")
        if found.searched_all:
            words = replace(words, learners=("one half", "the other"))
    return words


def _verdicts(found: Findings) -> list[Verdict]:
    verdicts = []
    for check in checks_of(found.about.roles):
        if check.name == "Heterogeneity":
            verdicts.append(_heterogeneity(found))
        elif check.name in CHECKS or check.name in found.measurements:
            verdicts += map(_as_judged_then, check.judge(found))
    return verdicts


def _as_judged_then(verdict: Verdict) -> Verdict:
    """Print every verdict, and pass chains that had settled whatever their R-hat."""
    if verdict.check == "Convergence" and verdict.detail.endswith(MIXING_ADVICE):
        return Verdict(verdict.check, PASSED, verdict.detail.removesuffix(MIXING_ADVICE))
    return replace(verdict, printed=True)


def _sentences(found: Findings) -> list[str]:
    table = tables.summary(found, "posterior", 0.95, True)
    kind = words_of(found.about)
    overall = with_interval(table.iloc[0], "95% interval ")
    lines = [f"The {found.scale.words.average} {kind.effect_name}{kind.population} is {overall}."]
    if found.earlier is not None:
        lines.append(statements.how_many_replicated(found))
    elif found.rules():
        lines += _rules(found, table.iloc[2:]) + statements.baseline_risk(found)
    else:
        lines += _no_rule(found)
    return lines + kind.cautions(found)


def _people(found: Findings) -> str:
    """Say whom a share is of. These releases took no notice of the target."""
    roles = found.about.roles
    has_own_word = roles.unit is not None or roles.instrument is not None
    return words_of(found.about).people if has_own_word else "the population"


def _rules(found: Findings, alphas: pd.DataFrame) -> list[str]:
    others = ", the other rules being equal" if len(alphas) > 1 else ""
    change = "is multiplied by" if found.scale.multiplies else "differs from elsewhere by"
    return [
        f"Where {label} ({row['share']:.0%} of {_people(found)}), it {change} "
        f"{with_interval(row)}{others}."
        for label, row in alphas.iterrows()
    ]


def _no_rule(found: Findings) -> list[str]:
    reason = "no subgroup's effect differs reliably from the average"
    if found.breakdown.heterogeneity.p_value < 0.05:
        reason = "effects seem to vary, but no short rule describes that reliably"
    lines = [f"No rule was found: {reason}."]
    if found.breakdown.modifiers is None or not found.breakdown.modifiers.rules:
        return lines
    leader = (
        tables.modifiers(found, 0.95)
        .assign(std_error=found.breakdown.modifiers.selective.error)
        .iloc[0]
    )
    if 0 in found.breakdown.modifiers.unmeasured:
        shortage = too_few_events(found.breakdown.modifiers, 0)
        return [*lines, f"The evidence points most to {leader.name}. {shortage}"]
    change = "is multiplied by" if found.scale.multiplies else "differs by"
    lines.append(
        f"Unconfirmed: the evidence points most to {leader.name}. Where {leader['rule']}, the "
        f"effect {change} {with_interval(leader)} on all rows ({p_text(leader['p_value'])}, "
        "allowing for the search)."
    )
    return lines + statements.detectable(found)


def _main_tables(found: Findings) -> list[tuple[str, pd.DataFrame]]:
    lead = "Ratios, with the standard errors of their logarithms:" if found.scale.multiplies else ""
    listed = [
        (lead, tables.summary(found, "posterior", 0.95, True)),
        ("Subgroups named in advance, on all rows:", tables.prespecified(found, "posterior", 0.95)),
    ]
    return [(lead, formatted(table)) for lead, table in listed if len(table)]


def _posterior_lines(found: Findings, posterior: Posterior) -> list[str]:
    if not posterior.sums.terms:
        return [NO_TERMS]
    leaders = ", ".join(
        f"{name} {probability_text(row['probability'])} (prior {probability_text(row['prior'])})"
        for name, row in posterior.variables().head(3).iterrows()
    )
    lines = [
        f"The chance that the effect varies is {probability_text(posterior.probability)} (prior "
        f"{probability_text(posterior.prior_probability)}). "
        + posterior_words.bound(RowEffects.of(found)),
        f"Likeliest modifiers: {leaders}.",
    ]
    return lines + posterior_words.likeliest_rules(posterior, credible_sets(posterior))


def _heterogeneity(found: Findings) -> Verdict:
    test = found.breakdown.heterogeneity
    answer = "shows" if test.p_value < 0.05 else "does not show"
    if found.breakdown.modifiers is not None:
        detail = f"The test on all rows {answer} that effects vary ({p_text(test.p_value)})."
    elif np.isnan(test.slope):  # format version 1 holds a test of the slope
        detail = "The discovery half predicts one effect for all."
    else:
        figures = f"calibration slope {test.slope:.2f}, {p_text(test.p_value)}"
        detail = f"The held-out test {answer} that effects vary ({figures})."
    return Verdict("Heterogeneity", NOTE, detail)
