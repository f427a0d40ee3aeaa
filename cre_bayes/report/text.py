"""The findings in words, and the printout."""

import math
import textwrap

import numpy as np
import pandas as pd
from scipy import stats

from cre_bayes.analysis.findings import Findings
from cre_bayes.report import tables
from cre_bayes.report.verdicts import p_text, verdicts

WIDTH = 100
POPULATIONS = {"ate": "", "att": " on the treated", "overlap": " in the overlap population"}
SAMPLERS = {"backfit": "conjugate backfitting", "pgbart": "PyMC-BART's particle sampler"}
RIVALS = " Close rivals of the chosen rules were fitted beside them, and tested more strictly."
HALVES = ("the discovery half", "the inference half")
NAMED = "Subgroups named in advance, on all rows:"
SELECTORS = {
    "stepwise": "stability selection over a penalised stepwise search",
    "lasso": "stability selection over a lasso path",
    "cv_lasso": "a cross-validated lasso",
}


def title(found: Findings) -> str:
    roles = found.about.roles
    return f"Effect of {roles.treatment} on {roles.outcome}"


def effect_name(found: Findings) -> str:
    exposure = found.about.roles.exposure
    names = {"binary": "risk difference", "count": f"rate difference per unit of {exposure}"}
    return names.get(found.about.family, "effect")


def number(value: float, error: float) -> str:
    """To the second significant digit of its standard error."""
    if np.isnan(value):
        return ""
    error = max(error, 1e-6 * abs(value)) or 1.0
    places = 1 - math.floor(math.log10(error))
    return f"{value:,.{max(places, 0)}f}" if places <= 8 else f"{value:.2e}"


def sentences(found: Findings) -> list[str]:
    table = tables.summary(found, "posterior", 0.95, True)
    lines = [
        f"The average {effect_name(found)}{POPULATIONS[found.about.roles.target]} is "
        f"{_with_interval(table.iloc[0], '95% interval ')}."
    ]
    if len(table) == 2:
        reason = "no subgroup's effect differs reliably from the average"
        if found.heterogeneity.p_value < 0.05:
            reason = "effects seem to vary, but no short rule describes that reliably"
        return [*lines, f"No rule was found: {reason}.", *_lead(found, table.iloc[0]["std_error"])]
    others = ", the other rules being equal" if len(table) > 3 else ""
    for label, row in table.iloc[2:].iterrows():
        lines.append(
            f"Where {label} ({row['share']:.0%} of the population), it differs from elsewhere by "
            f"{_with_interval(row, '')}{others}."
        )
    return lines


def _lead(found: Findings, ate_error: float) -> list[str]:
    """Where the evidence points, and what the study had the power to find."""
    if found.modifiers is None or not found.modifiers.rules:
        return []
    table, allowance = tables.modifiers(found.modifiers, 0.95), found.modifiers.allowance
    leader = table.assign(std_error=allowance.error).iloc[0]
    # The difference between two equal groups has twice the error of their mean.
    detectable = (np.median(allowance.critical(0.05)) + stats.norm.ppf(0.8)) * 2 * ate_error
    return [
        f"Unconfirmed: the evidence points most to {leader.name}. Where {leader['rule']}, the "
        f"effect differs by {_with_interval(leader, '')} on all rows ({p_text(leader['p_value'])}, "
        "allowing for the search).",
        f"A search of all rows would detect a difference of about {number(detectable, detectable)} "
        "between two equal groups, four times in five. Smaller ones may well be missed.",
    ]


def design(found: Findings) -> list[str]:
    sizes, roles = found.sizes, found.about.roles
    use = f"{sizes.discovery:,} for discovery and {sizes.rows - sizes.discovery:,} for inference"
    if found.searched_all:
        use = "all searched, with an allowance for the search"
    lines = [
        f"{sizes.rows:,} rows, {sizes.treated:,} treated ({roles.treatment} = "
        f"{found.about.treated}); {use}. Seed {found.seed}."
    ]
    if sizes.clusters:
        lines.append(
            f"The split and the intervals go by {roles.cluster} ({sizes.clusters:,} clusters)."
        )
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
    return (
        "We used the Causal Rule Ensemble (Bargagli-Stoffi, Cadei, Mock, Lee and Dominici), as "
        f"implemented in cre_bayes {found.versions['cre_bayes']}. {' '.join(design(found))} "
        f"The covariates were {adjusted}. Tree ensembles proposed rules of up to "
        f"{settings['max_depth']} conditions on {finding}, and "
        f"{SELECTORS[str(settings['selector'])]} chose among them. Their coefficients come from "
        f"least squares on the {scores} of {measuring}"
        f", and the average effect from all rows. Intervals come from a Bayesian bootstrap{draws}. "
        f"{_filter(found)} "
        "A causal reading assumes no unmeasured confounding, overlap, and no interference "
        "between units."
    )


def _filter(found: Findings) -> str:
    level = found.settings["significance"]
    rivals = RIVALS if min(found.discovered.weights, default=1) < 1 else ""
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


def formatted(table: pd.DataFrame) -> pd.DataFrame:
    """A table of estimates as text, with the digits that its standard errors support."""
    scale = table["std_error"].min() if len(table) else 1.0
    formats = {
        **dict.fromkeys(
            ["inside", "outside", "estimate", "std_error", "lower", "upper"],
            lambda v: number(v, scale),
        ),
        "p_value": lambda value: "<0.001" if value < 0.001 else f"{value:.3f}",
        **dict.fromkeys(["share", "stability"], "{:.2f}".format),
    }
    cells = {
        name: ["" if pd.isna(v) else formats.get(name, "{:,}".format)(v) for v in table[name]]
        for name in table
    }
    return pd.DataFrame(cells, table.index)


def named_subgroups(found: Findings) -> list[pd.DataFrame]:
    """Their table as text, if there are any."""
    table = tables.prespecified(found, "posterior", 0.95)
    return [formatted(table)] if len(table) else []


def as_text(table: pd.DataFrame) -> str:
    with pd.option_context("display.max_colwidth", None):
        return table.to_string()


def printout(found: Findings) -> str:
    checks = [_fill(f"[{v.status}] {v.check}: {v.detail}", "    ") for v in verdicts(found)]
    blocks = [
        "\n".join([title(found), _fill(" ".join(design(found)), "")]),
        "\n".join(_fill(line, "    ") for line in sentences(found)),
        as_text(formatted(tables.summary(found, "posterior", 0.95, True))),
        *(f"{NAMED}\n{as_text(table)}" for table in named_subgroups(found)),
        "\n".join(checks),
    ]
    return "\n\n".join(blocks)


def _fill(text: str, indent: str) -> str:
    return textwrap.fill(text, WIDTH, subsequent_indent=indent, break_on_hyphens=False)


def _with_interval(row: pd.Series, prefix: str) -> str:
    value, lower, upper = (number(row[k], row["std_error"]) for k in ("estimate", "lower", "upper"))
    return f"{value} ({prefix}{lower} to {upper})"


def _learners(found: Findings) -> str:
    if found.about.roles.pseudo_outcome is not None:
        return f"The pseudo-outcome is the column {found.about.roles.pseudo_outcome}."
    first, second = (_learner(found, half) for half in ("discovery", "inference"))
    uses = ("one half", "the other") if found.searched_all else ("discovery", "inference")
    if first == second:
        return f"The learner is {first}."
    return f"The learner is {first} for {uses[0]}, and {second} for {uses[1]}."


def _learner(found: Findings, half: str) -> str:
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
