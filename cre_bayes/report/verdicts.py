"""Each check as passed, needing attention or merely informing, with a sentence."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from cre_bayes.analysis.findings import Analysis, Findings
from cre_bayes.checks.bias import ImpliedBias
from cre_bayes.checks.convergence import convergence_problem, worst
from cre_bayes.checks.doses import DoseResponse
from cre_bayes.checks.overlap import MAX_IMBALANCE, Overlap, overlap_problem
from cre_bayes.checks.survival import FollowUp
from cre_bayes.data.columns.roles import Roles
from cre_bayes.report.numbers import p_text

PASSED, ATTENTION, NOTE = "passed", "attention", "note"
FEW_EVENTS = 10


class Verdict(NamedTuple):
    check: str
    status: str
    detail: str


def verdicts(found: Findings) -> list[Verdict]:
    listed = [_heterogeneity(found), convergence(found)]
    listed += comparability(found.overlap, found.follow_up, found.about.roles)
    if found.doses is not None:
        listed += _doses(found.doses)
    if found.bias is not None:
        listed.append(_bias(found.bias, found.decomposition().estimates.errors("posterior")[0]))
    if found.sizes.events is not None and not found.about.roles.continuous:
        listed.append(_events(*found.sizes.events))
    if found.discovered.capped:
        detail = (
            f"Discovery stopped at max_rules={found.settings['max_rules']}, and more rules "
            "would have been selected. Raise it with discovery=Discovery(max_rules=...)."
        )
        listed.append(Verdict("Rules", ATTENTION, detail))
    return [*listed, *cautions(found)]


def comparability(
    overlap: Overlap | None, follow_up: FollowUp | None, roles: Roles
) -> list[Verdict]:
    listed = [] if overlap is None else [*_overlap(overlap, roles), _balance(overlap)]
    return listed if follow_up is None else [*listed, _follow_up(follow_up)]


def cautions(found: Analysis) -> list[Verdict]:
    listed = []
    if found.settings["scores"] == "plugin":
        detail = "Plug-in scores hold no outcome noise, so these intervals are far too narrow."
        listed.append(Verdict("Scores", ATTENTION, detail))
    return [*listed, *(Verdict("Data", ATTENTION, notice) for notice in found.about.notices)]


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


def convergence(found: Analysis) -> Verdict:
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
        whose = "score of 1 row was" if clipped == 1 else f"scores of {clipped:,.0f} rows were"
        yield Verdict("Clipping", NOTE, f"The propensity {whose} clipped. No row was trimmed.")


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


def _follow_up(follow_up: FollowUp) -> Verdict:
    (control, treated), censored = follow_up.followed, follow_up.censored.sum()
    detail = (
        f"At the horizon, {treated:,.0f} treated and {control:,.0f} control rows are still "
        f"followed; {censored / follow_up.rows.sum():.0%} of rows were censored before it."
    )
    if not follow_up.thin:
        return Verdict("Follow-up", PASSED, detail)
    caution = "The last stretch rests on few rows and on the models: choose an earlier horizon."
    return Verdict("Follow-up", ATTENTION, f"{detail} {caution}")


def _doses(doses: DoseResponse) -> list[Verdict]:
    left = f"The covariates leave {doses.variation:.0%} of the dose's variance unexplained."
    straight = f"The response does not show a bend ({p_text(doses.p_value)})."
    way = "up" if doses.curvature > 0 else "down"
    bent = (
        f"The response bends {way} ({p_text(doses.p_value)}), so "
        "the slope is an average over the doses seen, and a rule may only mark those who get high "
        "or low doses. See plot('doses'), and consider transforming the dose."
    )
    return [
        Verdict("Dose variation", ATTENTION if doses.problem else PASSED, doses.problem or left),
        Verdict("Curvature", *((ATTENTION, bent) if doses.p_value < 0.05 else (PASSED, straight))),
    ]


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
