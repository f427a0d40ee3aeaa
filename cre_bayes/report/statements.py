"""The findings as sentences that can be read aloud, and the table that follows them."""

import numpy as np
import pandas as pd

from cre_bayes._utils.formatting import LIMITS, counted, number, p_number, p_text
from cre_bayes.data.limits import MIN_EVENTS
from cre_bayes.designs import kind_of, words_of
from cre_bayes.diagnostics.check import PASSED
from cre_bayes.diagnostics.heterogeneity import whether_effects_vary
from cre_bayes.diagnostics.power import detectable_difference
from cre_bayes.diagnostics.replication import Replication
from cre_bayes.posterior.row_effects import RowEffects
from cre_bayes.posterior.shrunk import SHRUNK
from cre_bayes.report import groups, posterior_words
from cre_bayes.report.groups import Block, Subgroup
from cre_bayes.results.findings import Findings
from cre_bayes.sites.tables import site_sentence

TWO_ESTIMATES = (
    "Direct estimates are what these rows show. Shrunk ones are what to expect in a new study."
)


def sentences(found: Findings) -> list[str]:
    words = words_of(found.about)
    error = typical_error(found, [effect for _, effect, _ in _table_rows(found)])
    overall = estimate_text(groups.overall(found), LIMITS, error, "95% interval ")
    lines = [f"The {words.overall_name} is {overall}.", *_named_that_differ(found, error)]
    if found.averaging.posterior is not None:
        lines.append(whether_effects_vary(found, found.averaging.posterior))
        if found.breakdown.heterogeneity.p_value < 0.05:
            lines += posterior_words.reliance_on_prior(found.averaging.posterior)
    if found.averaging.site_posterior is not None:
        lines.append(site_sentence(found, found.averaging.site_posterior))
    if found.earlier is not None:
        lines.append(how_many_replicated(found))
    elif found.rules():
        lines += [_rule(found, each, error) for each in groups.reported(found)]
        lines += _imprecise(found)
        if found.averaging.posterior is not None:
            lines += posterior_words.share_explained(RowEffects.of(found))
        lines += baseline_risk(found)
    elif found.searched_all or found.was_split:
        lines += _no_rule(found)
    return lines + words.cautions(found)


def how_many_replicated(found: Findings) -> str:
    verdicts = Replication(kind_of(found.about.roles)).judge(found)
    if not verdicts:
        return "The first study reported no rule, so there is none to measure again."
    passed = sum(each.status == PASSED for each in verdicts)
    return f"Of the first study's {counted(len(verdicts), 'rule')}, {passed} replicated."


def _rule(found: Findings, rule: Subgroup, error: float) -> str:
    words = words_of(found.about)
    return (
        f"Where {rule.label} ({rule.difference['share']:.0%} of {words.people}), the "
        f"{words.short_name} is {estimate_text(rule.inside, LIMITS, error)}. Elsewhere it is "
        f"{estimate_text(rule.outside, LIMITS, error)}."
    )


def _imprecise(found: Findings) -> list[str]:
    """Explain the rules that passed their test, though their own intervals hold no difference."""
    if not found.searched_on_overlap:
        return []
    p_values = found.decomposition().estimates.p_values("posterior")[2:]
    unsure = [label for label, p in zip(found.labels(), p_values, strict=True) if p >= 0.05]
    if not unsure:
        return []
    return [
        f"The difference for {' and for '.join(unsure)} is clear among those who might have "
        "been in either arm, as the search weights them. In the whole target population, which "
        "the table is for, it is uncertain. Fit with target='overlap' for a sharper estimate."
    ]


def _named_that_differ(found: Findings, error: float) -> list[str]:
    tested = [block for block in groups.named(found) if not np.isnan(block.p_interaction)]
    differing = sorted((b for b in tested if b.p_interaction < 0.05), key=lambda b: b.p_interaction)
    lines = [_named(found, block, error) for block in differing]
    doubtful = [str(b.name) for b in differing if b.p_interaction * len(tested) >= 0.05]
    if doubtful:
        lines.append(
            f"Among {len(tested)} tests of named subgroups, chance could explain that of "
            f"{' and of '.join(doubtful)} (Bonferroni)."
        )
    return lines


def _named(found: Findings, block: Block, error: float) -> str:
    known = [each for each in block.levels if not np.isnan(each.effect["estimate"])]
    opening = (
        f"The {words_of(found.about).short_name} differs with {block.name}, which was named in "
        f"advance (test of interaction, {p_text(block.p_interaction)})"
    )
    if block.difference is not None:
        inside, outside = (estimate_text(each.effect, LIMITS, error) for each in block.levels[:2])
        return f"{opening}: it is {inside} where that holds, and {outside} where it does not."
    if len(known) < 2:
        return f"{opening}."
    ranked = sorted(known, key=lambda each: each.effect["estimate"])
    low, high = (
        f"{estimate_text(each.effect, LIMITS, error)} for {each.label}"
        for each in (ranked[0], ranked[-1])
    )
    return f"{opening}: it runs from {low} to {high}."


def _no_rule(found: Findings) -> list[str]:
    p_values = [block.p_interaction for block in groups.named(found)]
    if found.breakdown.modifiers is not None:
        p_values += found.breakdown.modifiers.p_values.tolist()
    if np.fmin.reduce([found.breakdown.heterogeneity.p_value, *p_values]) < 0.05:
        lines = ["No rule was found by the search, whose test allows for every rule that it tries."]
    else:
        lines = ["No rule was found: no subgroup differs reliably from the rest."]
    if found.averaging.posterior is not None and found.averaging.posterior.sums.terms:
        lines.append(posterior_words.bound(RowEffects.of(found)))
    return lines + detectable(found)


def detectable(found: Findings) -> list[str]:
    """Say what difference the study had the power to find."""
    size = detectable_difference(found)
    if size is None:
        return []
    gap = words_of(found.about).gap(size)
    return [
        f"A search of all rows would detect a {gap} between two equal groups, "
        "four times in five. Smaller ones may well be missed."
    ]


def baseline_risk(found: Findings) -> list[str]:
    """Name the rules that one ratio for everyone would mostly explain."""
    events = found.sizes.events
    if found.inference.from_risk is None or events is None or min(events) < 2 * MIN_EVENTS:
        return []
    shares = found.inference.from_risk / found.decomposition().estimates.direct[2:]
    lines = [
        f"The rule {label} mostly follows baseline risk: one ratio for everyone would give "
        f"{'all' if share >= 1 else f'{share:.0%}'} of its difference."
        for label, share in zip(found.labels(), shares, strict=True)
        if share >= 0.5
    ]
    if lines:
        lines.append("To see whether the ratio varies too, fit with scale='ratio'.")
    return lines


def effects_table(found: Findings) -> list[tuple[str, pd.DataFrame]]:
    """Return the table of subgroups as text, with its lead; or nothing, if there are none."""
    if len(rows := _table_rows(found)) == 1:
        return []
    effects = [effect for _, effect, _ in rows]
    error = typical_error(found, effects)
    columns = {"direct (95% interval)": [estimate_text(e, LIMITS, error) for e in effects]}
    if found.averaging.has_shrunk_estimates:
        columns["shrunk (95% interval)"] = [estimate_text(e, SHRUNK, error) for e in effects]
    columns["p-value"] = [p_value for _, _, p_value in rows]
    lead = " ".join([TWO_ESTIMATES, *measurement(found)])
    return [(lead, pd.DataFrame(columns, [label for label, _, _ in rows]))]


def _table_rows(found: Findings) -> list[tuple]:
    """List each row's label, effect and p-value."""
    reported = groups.reported(found)
    named = groups.named(found)
    difference = "ratio of the two" if found.scale.multiplies else "difference"
    adjusted = f"{difference}, other rules equal" if len(reported) > 1 else difference
    rows = [(words_of(found.about).estimand, groups.overall(found), "")]
    for each in reported:
        rows += _rows(Block.of(each), each.label, adjusted)
    for block in named:
        rows += _rows(block, f"{block.name} (named in advance)", difference)
    return rows


def _rows(block: Block, heading: str, difference: str) -> list[tuple]:
    p_value = p_number(block.p_interaction)
    if block.difference is None:
        levels = [(f"  {each.label}", each.effect, "") for each in block.levels]
        return [(heading, None, p_value), *levels]
    sides = [(f"  {each.label.lower()}", each.effect, "") for each in block.levels]
    return [(heading, None, ""), *sides, (f"  {difference}", block.difference, p_value)]


def measurement(found: Findings) -> list[str]:
    """Say which rows measured the rules, and how groups are compared."""
    lines = []
    if found.rules() and found.earlier is not None:
        lines.append("Rules are measured on all rows of a second study.")
    elif found.rules() and found.searched_all:
        lines.append("A rule's intervals and p-value allow for the search.")
    elif found.rules() and not found.was_split:
        lines.append("The rules were fixed beforehand, so their intervals allow for no search.")
    elif found.rules():
        lines.append(
            "A rule's direct estimates are from the half of the rows that did not find it."
        )
    if note := words_of(found.about).group_note:
        lines.append(note)
    return lines


def typical_error(found: Findings, effects: list[pd.Series | None]) -> float:
    """Return the least standard error that some intervals imply. It sets a table's digits."""
    widths = [each["upper"] - each["lower"] for each in effects if each is not None]
    error = float(np.fmin.reduce(widths)) / 4
    is_coarse = found.scale.multiplies and error > 0.03
    return max(error, 0.1) if is_coarse else error  # journals give ratios to two decimals


def estimate_text(
    effect: pd.Series | None, columns: list[str], error: float, prefix: str = ""
) -> str:
    if effect is None or columns[0] not in effect:
        return ""
    if np.isnan(effect[columns[0]]):
        return "withheld" if effect.get("withheld") else "not estimable"
    estimate, lower, upper = (number(effect[name], error) for name in columns)
    return f"{estimate} ({prefix}{lower} to {upper})"
