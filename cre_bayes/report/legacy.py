"""The words that releases before format version 5 printed, for the results that they saved.

A saved result shows what it showed. No new fit comes here.
"""

import numpy as np
import pandas as pd

from cre_bayes.analysis.findings import Findings
from cre_bayes.checks.verdict import NOTE, Verdict
from cre_bayes.formatting import formatted, p_text, probability_text, with_interval
from cre_bayes.inference.averaging.credible_sets import credible_sets
from cre_bayes.report import averaging, replication, statements, tables

POSTERIOR_LEAD = "Averaged over all possible rules (posterior chances, which confirm nothing):"


def sentences(found: Findings) -> list[str]:
    table, kind = tables.summary(found, "posterior", 0.95, True), found.kind
    overall = with_interval(table.iloc[0], "95% interval ")
    lines = [f"The {kind.average} {kind.effect_name}{kind.population} is {overall}."]
    if found.earlier is not None:
        lines += replication.sentences(found)
    elif found.rules():
        lines += _rules(found, table.iloc[2:]) + statements.baseline_risk(found)
    else:
        lines += _no_rule(found)
    return lines + kind.cautions(found)


def _rules(found: Findings, alphas: pd.DataFrame) -> list[str]:
    others = ", the other rules being equal" if len(alphas) > 1 else ""
    change = "is multiplied by" if found.kind.multiplies else "differs from elsewhere by"
    return [
        f"Where {label} ({row['share']:.0%} of {found.kind.people}), it {change} "
        f"{with_interval(row)}{others}."
        for label, row in alphas.iterrows()
    ]


def _no_rule(found: Findings) -> list[str]:
    reason = "no subgroup's effect differs reliably from the average"
    if found.heterogeneity.p_value < 0.05:
        reason = "effects seem to vary, but no short rule describes that reliably"
    lines = [f"No rule was found: {reason}."]
    if found.modifiers is None or not found.modifiers.rules:
        return lines
    leader = tables.modifiers(found, 0.95).assign(std_error=found.modifiers.allowance.error).iloc[0]
    if 0 in found.modifiers.unmeasured:
        shortage = statements.too_few_events(found, 0)
        return [*lines, f"The evidence points most to {leader.name}. {shortage}"]
    change = "is multiplied by" if found.kind.multiplies else "differs by"
    lines.append(
        f"Unconfirmed: the evidence points most to {leader.name}. Where {leader['rule']}, the "
        f"effect {change} {with_interval(leader)} on all rows ({p_text(leader['p_value'])}, "
        "allowing for the search)."
    )
    return lines + statements.detectable(found)


def main_tables(found: Findings) -> list[tuple[str, pd.DataFrame]]:
    lead = "Ratios, with the standard errors of their logarithms:" if found.kind.multiplies else ""
    listed = [
        (lead, tables.summary(found, "posterior", 0.95, True)),
        ("Subgroups named in advance, on all rows:", tables.prespecified(found, "posterior", 0.95)),
    ]
    return [(lead, formatted(table)) for lead, table in listed if len(table)]


def posterior_lines(found: Findings) -> list[str]:
    if not found.legacy or (posterior := found.averaged) is None:
        return []
    if not posterior.sums.terms:
        return [averaging.NO_TERMS]
    leaders = ", ".join(
        f"{name} {probability_text(row['probability'])} (prior {probability_text(row['prior'])})"
        for name, row in averaging.variables(posterior).head(averaging.SHOWN).iterrows()
    )
    lines = [
        f"The chance that the effect varies is {probability_text(posterior.probability)} (prior "
        f"{probability_text(posterior.prior_probability)}). {averaging.bound(found, posterior)}",
        f"Likeliest modifiers: {leaders}.",
    ]
    return lines + averaging.likeliest_rules(posterior, credible_sets(posterior))


def heterogeneity(found: Findings) -> Verdict:
    test = found.heterogeneity
    answer = "shows" if test.p_value < 0.05 else "does not show"
    if found.modifiers is not None:
        detail = f"The test on all rows {answer} that effects vary ({p_text(test.p_value)})."
    elif np.isnan(test.slope):  # format version 1 holds a test of the slope
        detail = "The discovery half predicts one effect for all."
    else:
        figures = f"calibration slope {test.slope:.2f}, {p_text(test.p_value)}"
        detail = f"The held-out test {answer} that effects vary ({figures})."
    return Verdict("Heterogeneity", NOTE, detail)
