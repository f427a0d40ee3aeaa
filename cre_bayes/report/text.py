"""The findings in words, and the printout."""

import textwrap
from collections.abc import Sequence

import pandas as pd

from cre_bayes.analysis.findings import Analysis, Findings
from cre_bayes.checks.verdict import Verdict
from cre_bayes.formatting import as_text, formatted, visible
from cre_bayes.report import legacy, statements
from cre_bayes.report.verdicts import printed

WIDTH = 100
SAMPLERS = {"backfit": "conjugate backfitting", "pgbart": "PyMC-BART's particle sampler"}
RIVALS = " Close rivals of the chosen rules were fitted beside them, and tested more strictly."
HALVES = ("the discovery half", "the inference half")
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
    return legacy.sentences(found) if found.legacy else statements.sentences(found)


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
        f"{_filter(found)}{_shrinkage(found)} {found.kind.assumptions}"
    )


def _shrinkage(found: Findings) -> str:
    if found.shrinkage is None:
        return ""
    return (
        " Shrunk estimates are posterior means under a prior over all rules and trends, which "
        "gives a constant effect a probability of 0.5 and favours prognostic variables. The test "
        "for effect modification calibrates its Bayes factor by random sign flips."
    )


def _filter(found: Findings) -> str:
    level = f"{found.settings['significance']:g}"
    if found.sizes.others:
        level += " (an equal part of that for all the arms)"
    rivals = RIVALS if min(found.discovered.weights, default=1) < 1 else ""
    if found.earlier:
        return "No rule was dropped, and none was searched for in these rows."
    if found.searched_all:
        corrected = "estimate and interval" if found.legacy else "interval and p-value"
        return (
            "A rule was reported if it cleared a weighted Bonferroni bound over all possible "
            f"rules, at a family-wise error rate of {level}. Its {corrected} were "
            "corrected for that selection by a hybrid of conditional and simultaneous inference."
        )
    if found.modifiers is None:  # saved in format version 1
        return f"Rules with p > {level} were then dropped in turn.{rivals}"
    return (
        "Rules were then tested in the direction discovered, and dropped in turn by Hochberg's "
        f"procedure at a family-wise error rate of {level}.{rivals}"
    )


def main_tables(found: Findings) -> list[tuple[str, pd.DataFrame]]:
    """Return the printout's tables as text, each with its lead."""
    effects = legacy.main_tables(found) if found.legacy else statements.effects_table(found)
    further = [(lead, formatted(table)) for lead, table in found.kind.tables(found) if len(table)]
    return effects + further


def printout(found: Findings) -> str:
    parts = title(found), design(found), sentences(found), main_tables(found), printed(found)
    return layout(*parts, legacy.posterior_lines(found))


def layout(
    heading: str,
    facts: list[str],
    findings: list[str],
    frames: list[tuple[str, pd.DataFrame]],
    checks: list[Verdict],
    posterior: Sequence[str] = (),
) -> str:
    blocks = ["\n".join([visible(heading), _fill(" ".join(facts), "")]), paragraphs(findings)]
    for lead, table in frames:
        blocks.append(f"{_fill(lead, '')}\n{as_text(table)}" if lead else as_text(table))
    if posterior:
        lines = [_fill(f"  {line}", "      ") for line in posterior]
        blocks.append("\n".join([legacy.POSTERIOR_LEAD, *lines]))
    blocks.append(paragraphs([f"[{v.status}] {v.check}: {v.detail}" for v in checks]))
    return "\n\n".join(blocks)


def paragraphs(lines: Sequence[str]) -> str:
    return "\n".join(_fill(line, "    ") for line in lines)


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
