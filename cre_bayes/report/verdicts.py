"""Each check as passed, needing attention or merely informing, with a sentence."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from cre_bayes.analysis.findings import Findings
from cre_bayes.checks.bias import ImpliedBias
from cre_bayes.checks.convergence import convergence_problem, worst
from cre_bayes.checks.overlap import MAX_IMBALANCE, Overlap, overlap_problem
from cre_bayes.data.columns.roles import Roles

PASSED, ATTENTION, NOTE = "passed", "attention", "note"
FEW_EVENTS = 10


class Verdict(NamedTuple):
    check: str
    status: str
    detail: str


def verdicts(found: Findings) -> list[Verdict]:
    listed = [_heterogeneity(found), _convergence(found)]
    if found.overlap is not None:
        listed += [*_overlap(found.overlap, found.about.roles), _balance(found.overlap)]
    if found.bias is not None:
        listed.append(_bias(found.bias, found.decomposition().estimates.errors("posterior")[0]))
    if found.sizes.events is not None:
        listed.append(_events(*found.sizes.events))
    if found.discovered.capped:
        detail = (
            f"Discovery stopped at max_rules={found.settings['max_rules']}, and more rules "
            "would have been selected. Raise it with discovery=Discovery(max_rules=...)."
        )
        listed.append(Verdict("Rules", ATTENTION, detail))
    if found.settings["scores"] == "plugin":
        detail = "Plug-in scores hold no outcome noise, so these intervals are far too narrow."
        listed.append(Verdict("Scores", ATTENTION, detail))
    return [*listed, *(Verdict("Data", ATTENTION, notice) for notice in found.about.notices)]


def p_text(p_value: float) -> str:
    return "p < 0.001" if p_value < 0.001 else f"p = {p_value:.3f}"


def _heterogeneity(found: Findings) -> Verdict:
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


def _convergence(found: Findings) -> Verdict:
    if not found.chains:
        return Verdict("Convergence", NOTE, "No chains were run, so there is no R-hat or ESS.")
    if problem := convergence_problem(found.chains):
        return Verdict("Convergence", ATTENTION, problem)
    r_hat, ess = worst(found.chains)
    if np.isnan(r_hat):
        return Verdict("Convergence", NOTE, f"ESS is at least {ess:,.0f}; R-hat needs two chains.")
    return Verdict(
        "Convergence", PASSED, f"R-hat is at most {r_hat:.3f}, and ESS at least {ess:,.0f}."
    )


def _overlap(overlap: Overlap, roles: Roles) -> Iterator[Verdict]:
    span = f"Propensity scores run from {overlap.limits.min():.3g} to {overlap.limits.max():.3g}."
    problem = overlap_problem(overlap, roles)
    yield Verdict("Overlap", ATTENTION if problem else PASSED, problem or span)
    if clipped := overlap.clipped.sum():
        detail = f"The propensity scores of {clipped:,.0f} rows were clipped. No row was trimmed."
        yield Verdict("Clipping", NOTE, detail)


def _bias(implied: ImpliedBias, error: float) -> Verdict:
    modelled, missed = (
        f"{each.bias:.2g} ({abs(each.bias) / max(error, 1e-150):.1f} standard errors)"
        for each in (implied.modelled, implied.missed)
    )
    detail = (
        f"The remaining imbalance implies a bias of {missed}, after the outcome model has "
        f"corrected for {modelled}."
    )
    if implied.missed.matters(error):
        remedy = "Do not rely on the intervals: check the propensity scores, or change the learner."
    elif implied.modelled.matters(error):
        remedy = (
            "That is more than chance leaves, so the intervals rest on the outcome model alone."
        )
    else:
        return Verdict("Bias", PASSED, detail)
    return Verdict("Bias", ATTENTION, f"{detail} {remedy}")


def _events(control: int, treated: int) -> Verdict:
    detail = f"The treated had {treated:,} and the controls {control:,}."
    if min(control, treated) >= FEW_EVENTS:
        return Verdict("Events", PASSED, detail)
    caution = "So few say little: the intervals allow for that, and are wide and lopsided."
    return Verdict("Events", ATTENTION, f"{detail} {caution}")


def _balance(overlap: Overlap) -> Verdict:
    if not overlap.features:
        return Verdict("Balance", NOTE, "There is no covariate to balance but the cluster.")
    after = np.nan_to_num(np.abs(overlap.imbalance[:, 1]))
    # Chance alone would leave differences of about this size among so many covariates.
    chance = np.sqrt((1 / overlap.effective).sum() * 2 * np.log(len(after) + 1))
    return Verdict(
        "Balance",
        PASSED if after.max() <= max(MAX_IMBALANCE, chance) else ATTENTION,
        f"The largest standardised difference after weighting is {after.max():.2f}, "
        f"in {overlap.features[after.argmax()]}.",
    )
