"""The findings in words, and the printout."""

import textwrap
from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy import stats

from cre_bayes.analysis.findings import Analysis, Findings
from cre_bayes.checks.verdict import Verdict
from cre_bayes.data.limits import MIN_EVENTS
from cre_bayes.formatting import as_text, formatted, p_text, visible, with_interval
from cre_bayes.report import averaging, replication, tables
from cre_bayes.report.verdicts import too_few_events, verdicts

WIDTH = 100
SAMPLERS = {"backfit": "conjugate backfitting", "pgbart": "PyMC-BART's particle sampler"}
RIVALS = " Close rivals of the chosen rules were fitted beside them, and tested more strictly."
HALVES = ("the discovery half", "the inference half")
NAMED = "Subgroups named in advance, on all rows:"
SELECTORS = {
    "stepwise": "stability selection over a penalised stepwise search",
    "lasso": "stability selection over a lasso path",
    "cv_lasso": "a cross-validated lasso",
}


def title(found: Findings, arm: bool = True) -> str:
    roles, arms = found.about.roles, found.about.arms
    against = f" ({arms[1] + ' ' if arm else ''}against {arms[0]})" if arms else ""
    return f"Effect of {roles.treatment}{against} on {roles.outcome}"


def capitalised(words: str) -> str:
    """Unlike `str.capitalize`, it leaves a column's name alone."""
    return words[:1].upper() + words[1:]


def sentences(found: Findings) -> list[str]:
    table, kind = tables.summary(found, "posterior", 0.95, True), found.kind
    lines = [
        f"The {kind.average} {kind.effect_name}"
        f"{kind.population} is "
        f"{with_interval(table.iloc[0], '95% interval ')}."
    ]
    if found.earlier is not None:
        return [*lines, *replication.sentences(found), *kind.cautions(found)]
    if len(table) == 2:
        reason = "no subgroup's effect differs reliably from the average"
        if found.heterogeneity.p_value < 0.05:
            reason = "effects seem to vary, but no short rule describes that reliably"
        return [
            *lines,
            f"No rule was found: {reason}.",
            *_lead(found, table.iloc[0]["std_error"]),
            *kind.cautions(found),
        ]
    others = ", the other rules being equal" if len(table) > 3 else ""
    change = kind.differs_from_elsewhere
    for label, row in table.iloc[2:].iterrows():
        lines.append(
            f"Where {label} ({row['share']:.0%} of {kind.people}), it {change} "
            f"{with_interval(row)}{others}."
        )
    return [*lines, *_baseline_risk(found), *kind.cautions(found)]


def _baseline_risk(found: Findings) -> list[str]:
    if found.inference.from_risk is None or min(found.sizes.events or [0]) < 2 * MIN_EVENTS:
        return []
    estimates = found.decomposition().estimates
    # Neither is corrected for the winner's curse, or the share would be overstated.
    alphas = estimates.value[2:] if estimates.allowance is None else estimates.allowance.raw
    shares = found.inference.from_risk / alphas
    lines = [
        f"The rule {label} mostly follows baseline risk: one ratio for everyone would give "
        f"{'all' if share >= 1 else f'{share:.0%}'} of its difference."
        for label, share in zip(found.labels(), shares, strict=True)
        if share >= 0.5
    ]
    return lines + ["To see whether the ratio varies too, fit with scale='ratio'."] * bool(lines)


def _lead(found: Findings, ate_error: float) -> list[str]:
    """Where the evidence points, and what the study had the power to find."""
    if found.modifiers is None or not found.modifiers.rules:
        return []
    table, allowance = tables.modifiers(found, 0.95), found.modifiers.allowance
    leader = table.assign(std_error=allowance.error).iloc[0]
    # The difference between two equal groups has twice the error of their mean.
    detectable = (np.median(found.modifiers.critical(0.05)) + stats.norm.ppf(0.8)) * 2 * ate_error
    change, size = found.kind.differs, found.kind.gap(detectable)
    if 0 in found.modifiers.unmeasured:
        return [f"The evidence points most to {leader.name}. {too_few_events(found, 0)}"]
    return [
        f"Unconfirmed: the evidence points most to {leader.name}. Where {leader['rule']}, the "
        f"effect {change} {with_interval(leader)} on all rows ({p_text(leader['p_value'])}, "
        "allowing for the search).",
        f"A search of all rows would detect a {size} between two equal groups, four times in five. "
        "Smaller ones may well be missed.",
    ]


def design(found: Analysis, use: str | None = None) -> list[str]:
    """`use` says what the rows were used for, if it was not a search for rules."""
    sizes, roles = found.sizes, found.about.roles
    if found.searched_all:
        use = "all searched, with an allowance for the search"
    if found.settings.get("search") == "none":
        use = "all used to measure the rules of an earlier study"
    what = "split and the intervals" if found.by_halves or not use else "intervals"
    halves = f"{sizes.discovery:,} for discovery and {sizes.rows - sizes.discovery:,} for inference"
    arms = found.kind.allocation(sizes.treated, sizes.others)
    lines = [f"{found.kind.rows(sizes.rows)}, {arms}; {use or halves}. Seed {found.seed}."]
    if sizes.clusters:
        lines.append(f"The {what} go by {roles.cluster} ({sizes.clusters:,} clusters).")
    if roles.weights is not None:
        lines.append(f"Rows are weighted by {roles.weights}.")
    if sizes.cells < sizes.rows:
        lines.append(f"Rows were collapsed into {sizes.cells:,} cells.")
    return [*lines, _learners(found)]


def methods(found: Findings) -> str:
    settings, roles = found.settings, found.about.roles
    scores = f"{'doubly robust' if settings['scores'] == 'corrected' else 'plug-in'} scores"
    scores = scores if roles.pseudo_outcome is None else "values"
    draws = " of each posterior draw's scores" if "inference" in found.chains else ""
    finding, measuring = ("all rows",) * 2 if found.searched_all else HALVES
    adjusted = ", ".join(str(variable.name) for variable in found.about.variables)
    finding, measuring = ("an earlier study", "all rows") if found.earlier else (finding, measuring)
    return (
        "We used the Causal Rule Ensemble (Bargagli-Stoffi, Cadei, Mock, Lee and Dominici), as "
        f"implemented in cre_bayes {found.versions['cre_bayes']}. {' '.join(design(found))} "
        f"The covariates were {adjusted}. Tree ensembles proposed rules of up to "
        f"{settings['max_depth']} conditions on {finding}, and "
        f"{SELECTORS[str(settings['selector'])]} chose among them. Their coefficients come from "
        f"{found.kind.regression} the {scores} of {measuring}"
        f", and the average effect from all rows. Intervals come from a Bayesian bootstrap{draws}. "
        f"{_filter(found)} {found.kind.assumptions}"
    )


def _filter(found: Findings) -> str:
    level = f"{found.settings['significance']:g}"
    if found.sizes.others:
        level += " (an equal part of that for all the arms)"
    rivals = RIVALS if min(found.discovered.weights, default=1) < 1 else ""
    if found.earlier:
        return "No rule was dropped, and none was searched for in these rows."
    if found.searched_all:
        return (
            "A rule was reported if it cleared a weighted Bonferroni bound over all possible "
            f"rules, at a family-wise error rate of {level}. Its estimate and interval were "
            "corrected for that selection by a hybrid of conditional and simultaneous inference."
        )
    if found.modifiers is None:  # saved in format version 1
        return f"Rules with p > {level} were then dropped in turn.{rivals}"
    return (
        "Rules were then tested in the direction discovered, and dropped in turn by Hochberg's "
        f"procedure at a family-wise error rate of {level}.{rivals}"
    )


def main_tables(found: Findings) -> list[tuple[str, pd.DataFrame]]:
    """The summary and any named subgroups as text, each with its lead."""
    listed = [
        (found.kind.table_lead, tables.summary(found, "posterior", 0.95, True)),
        (NAMED, tables.prespecified(found, "posterior", 0.95)),
        *found.kind.tables(found),
    ]
    return [(lead, formatted(table)) for lead, table in listed if len(table)]


def printout(found: Findings) -> str:
    parts = title(found), design(found), sentences(found), main_tables(found), verdicts(found)
    return layout(*parts, averaged(found))


def averaged(found: Findings) -> list[str]:
    return averaging.sentences(found, found.averaged) if found.averaged else []


def layout(
    heading: str,
    facts: list[str],
    findings: list[str],
    frames: list[tuple[str, pd.DataFrame]],
    checks: list[Verdict],
    unconfirmed: Sequence[str] = (),
) -> str:
    blocks = [
        "\n".join([visible(heading), _fill(" ".join(facts), "")]),
        "\n".join(_fill(line, "    ") for line in findings),
        *(f"{lead}\n" * bool(lead) + as_text(table) for lead, table in frames),
        *[indented(averaging.LEAD, unconfirmed)] * bool(unconfirmed),
        "\n".join(_fill(f"[{v.status}] {v.check}: {v.detail}", "    ") for v in checks),
    ]
    return "\n\n".join(blocks)


def indented(lead: str, lines: Sequence[str]) -> str:
    return "\n".join([lead, *(_fill(f"  {line}", "      ") for line in lines)])


def _fill(text: str, indent: str) -> str:
    return textwrap.fill(visible(text), WIDTH, subsequent_indent=indent, break_on_hyphens=False)


def _learners(found: Analysis) -> str:
    if found.about.roles.pseudo_outcome is not None:
        return f"The pseudo-outcome is the column {found.about.roles.pseudo_outcome}."
    first, second = (_learner(found, half) for half in ("discovery", "inference"))
    halves = found.searched_all and found.by_halves
    uses = ("one half", "the other") if halves else ("discovery", "inference")
    if first == second:
        return f"The learner is {first}."
    return f"The learner is {first} for {uses[0]}, and {second} for {uses[1]}."


def _learner(found: Analysis, half: str) -> str:
    key = "learner" if half == "discovery" else "inference_learner"
    name, chains = str(found.settings[key]).partition("(")[0], found.chains.get(half)
    if chains is None:
        return name
    working = chains.likelihood == "gaussian" and found.about.family == "binary"
    likelihood = chains.likelihood.replace("gaussian", "Gaussian").replace("poisson", "Poisson")
    return (
        f"{name} ({likelihood}{' working' * working} likelihood; {chains.ate.shape[0]} × "
        f"{chains.ate.shape[1]:,} draws by {SAMPLERS[chains.sampler]})"
    )
