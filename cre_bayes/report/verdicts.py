"""The verdict of each check."""

from collections.abc import Iterator

import numpy as np

from cre_bayes.analysis.decisions import ArmFindings
from cre_bayes.analysis.findings import Analysis, Findings
from cre_bayes.checks.bias import MISMODELLED, ImpliedBias
from cre_bayes.checks.convergence import LOW_BAR, convergence_problem, most_drift, worst
from cre_bayes.checks.overlap import Overlap, overlap_problem
from cre_bayes.checks.verdict import ATTENTION, NOTE, PASSED, Verdict
from cre_bayes.data.columns.roles import Roles
from cre_bayes.kinds.two_arms import TwoArms
from cre_bayes.report import averaging, legacy, replication
from cre_bayes.report.statements import too_few_events


def verdicts(found: Findings) -> list[Verdict]:
    listed = [*replication.verdicts(found), _heterogeneity(found), convergence(found)]
    listed += comparability(found, found.kind)
    if found.bias is not None:
        listed.append(_bias(found.bias, found.decomposition().estimates.errors("posterior")[0]))
    listed += found.kind.event_verdicts(found.sizes.events)
    if (ranked := found.modifiers) is not None:
        clear = [i for i in ranked.unmeasured if ranked.p_values[i] < 0.05]
        listed += [Verdict("Modifiers", ATTENTION, too_few_events(found, i)) for i in clear]
    if found.discovered.capped:
        detail = (
            f"Discovery stopped at max_rules={found.settings['max_rules']}, and more rules "
            "would have been selected. Raise it with discovery=Discovery(max_rules=...)."
        )
        listed.append(Verdict("Rules", ATTENTION, detail))
    return [*listed, *cautions(found)]


def worth_printing(found: Analysis, listed: list[Verdict]) -> list[Verdict]:
    """Leave out the checks that say nothing: here, the overlap of known propensities."""
    if found.legacy or found.about.roles.propensity is None:
        return listed
    return [v for v in listed if not (v.check.startswith("Overlap") and v.status == PASSED)]


def printed(found: Findings) -> list[Verdict]:
    """List the checks of the printout, whose sentences have already said whether effects vary."""
    listed = worth_printing(found, verdicts(found))
    return [each for each in listed if found.legacy or each.check != "Heterogeneity"]


def comparability(found: Findings | ArmFindings, kind: TwoArms) -> list[Verdict]:
    overlap = found.overlap
    listed = [] if overlap is None else [*_overlap(overlap, kind.about.roles), _balance(overlap)]
    return [*listed, *kind.verdicts(found)]


def cautions(found: Analysis) -> list[Verdict]:
    listed = []
    if found.settings["scores"] == "plugin":
        detail = "Plug-in scores hold no outcome noise, so these intervals are far too narrow."
        listed.append(Verdict("Scores", ATTENTION, detail))
    return [*listed, *(Verdict("Data", ATTENTION, notice) for notice in found.about.notices)]


def _heterogeneity(found: Findings) -> Verdict:
    if found.legacy:
        return legacy.heterogeneity(found)
    return Verdict("Heterogeneity", NOTE, " ".join(averaging.verdict(found, found.averaged)))


def convergence(found: Analysis) -> Verdict:
    if not found.chains:
        return Verdict("Convergence", NOTE, "No chains were run, so there is no R-hat or ESS.")
    if problem := convergence_problem(found.chains):
        return Verdict("Convergence", ATTENTION, problem)
    (r_hat, ess), settled = worst(found.chains), ""
    if drift := most_drift(found.chains):
        settled = f"The chains move no estimate by over {max(drift[1], 0.01):.2f} of its error. "
    if np.isnan(r_hat):
        raw = f"ESS is at least {ess:,.0f}; R-hat needs two chains."
        return Verdict("Convergence", NOTE, settled + raw)
    raw = f"R-hat is at most {r_hat:.3f}, and ESS at least {ess:,.0f}."
    detail = f"{settled}Their raw {raw}" if settled else raw
    most_r_hat, least_ess = LOW_BAR
    if found.legacy or (r_hat <= most_r_hat and ess >= least_ess):
        return Verdict("Convergence", PASSED, detail)
    return Verdict(
        "Convergence", NOTE, f"{detail} For chains that mix, set strict=True in the learner."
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
    elif implied.modelled.matters(error / MISMODELLED):
        remedy = (
            "That is more than chance leaves, so the intervals rest on the outcome model alone."
        )
    else:
        return Verdict("Bias", PASSED, detail)
    return Verdict("Bias", ATTENTION, f"{detail} {remedy}")


def _balance(overlap: Overlap) -> Verdict:
    if not overlap.features:
        return Verdict("Balance", NOTE, "There is no covariate to balance but the cluster.")
    after = np.nan_to_num(np.abs(overlap.imbalance[:, 1]))
    return Verdict(
        "Balance",
        ATTENTION if (after > overlap.tolerance).any() else PASSED,
        f"The largest standardised difference after weighting is {after.max():.2f}, "
        f"in {overlap.features[after.argmax()]}.",
    )
