"""The paragraph of methods for a manuscript. Every sentence is made from what the fit recorded."""

import re
from collections.abc import Iterator
from typing import Any

import numpy as np

from cre_bayes._utils.formatting import LIMITS, counted, listed, typeset
from cre_bayes.designs import confounding
from cre_bayes.diagnostics.check import ATTENTION, PASSED, Verdict
from cre_bayes.diagnostics.overlap import Overlap
from cre_bayes.inference.prespecified import MISSING, Prespecified
from cre_bayes.report import cells, groups, methods
from cre_bayes.report.account import Account
from cre_bayes.report.methods import SearchWords
from cre_bayes.report.references import cited_in
from cre_bayes.report.view import view_of
from cre_bayes.results.findings import Analysis, Findings
from cre_bayes.sites.tables import prior_of_spread

LEARNERS = {
    "BCF": "a Bayesian causal forest (Hahn, Murray and Carvalho 2020)",
    "CausalBART": "Bayesian additive regression trees (Chipman, George and McCulloch 2010)",
    "AIPW": "a cross-fitted regression on the treatment and the covariates",
    "SLearner": "a cross-fitted S-learner (Künzel and others 2019)",
    "TLearner": "a cross-fitted T-learner (Künzel and others 2019)",
    "Draws": "a Bayesian model of our own",
    "PyMCLearner": "a Bayesian model of our own, in PyMC (Abril-Pla and others 2023)",
    "XLearner": "a cross-fitted X-learner (Künzel and others 2019)",
}
ENSEMBLE = "the Causal Rule Ensemble (Bargagli-Stoffi and others, arXiv:2009.09036)"
SMOOTH_PARTS = {
    "Gaussian process": "A low-rank Gaussian process stood beside the trees, with a kernel chosen "
    "by marginal likelihood, since it predicted held-out outcomes better than trees did.",
    "regression splines": "Regression splines (Friedman 1991) stood beside the trees, with terms "
    "chosen stepwise, since some of those were clearly curved.",
}
ON_OVERLAP = (
    "For power, the search and its test weighted the scores by overlap; the "
    "estimates, intervals and p-values that we report are for the target population."
)
RIVALS = "Close rivals of the chosen rules were fitted beside them, and tested more strictly."
BY_RISK = (
    "The effect was also estimated in quarters of baseline risk (the PATH statement; Kent and "
    "others 2020), as predicted by a cross-fitted ridge logistic regression that saw both arms and "
    "not the treatment."
)
AGAINST_OVERFITTING = (
    "To guard against overfitting, its predictions were smoothed across folds, and averaged with "
    "those of a cross-fitted T-learner."
)
UNBOUNDED = 1e-5  # a bound this near to 0 or 1 only guards the arithmetic


def written(found: Findings, search: SearchWords) -> str:
    sentences = [*_study(found), *_models(found), *_propensity(found), *_intervals(found)]
    sentences += [*_named(found), *_rules(found, search), *_shrinkage(found), *_further(found)]
    version = found.versions["cre_bayes"]
    sentences.append(f"The analysis used cre_bayes {version} for Python, with seed {found.seed}.")
    return " ".join(sentences)


def in_full(found: Analysis, said: Account) -> tuple[str, list[str]]:
    """Return the paragraph with what the checks found, and the works that it cites."""
    paragraph = view_of(found).say(" ".join([said.methods, *_checks(said.verdicts)]))
    return paragraph, cited_in(paragraph)


def _study(found: Findings) -> Iterator[str]:
    about = found.about
    roles = about.roles
    words = found.words
    sizes = found.sizes
    where = "" if about.only is None else f" with {about.only[0]} = {about.only[1]}"
    outcome = roles.event_name
    if roles.event is not None:
        outcome = f"{roles.outcome} (event: {roles.event_name})"
    yield (
        f"We estimated the effect of {roles.treatment} on {outcome} in "
        f"{words.rows(sizes.rows)}{where}, {words.compared(sizes.treated, sizes.by_arm[0])}."
    )
    if sizes.others:
        yield f"The {sizes.others:,} rows of other arms counted towards the population."
    yield from (each for each in about.notices if "dropped for missing values" in each)
    yield f"The measure of effect was the {words.measure}{words.population}."
    if found.scale.words.method:
        yield found.scale.words.method
    if roles.exposure is not None:
        yield f"Rates were events per unit of time at risk ({roles.exposure})."
    if roles.weights is not None:
        yield f"Rows were weighted by {roles.weights}."


def _models(found: Findings) -> Iterator[str]:
    roles = found.about.roles
    covariates = listed([str(variable.name) for variable in found.about.variables])
    if roles.pseudo_outcome is not None:
        yield f"Effects were averages of the scores in {roles.pseudo_outcome}, as supplied."
        yield f"The covariates were {covariates}."
        return
    if found.settings["scores"] == "plugin":
        yield f"Estimates were the outcome model's own (plug-in), given {covariates}."
    else:
        yield (
            "Estimates were adjusted by doubly robust scores (Robins, Rotnitzky and Zhao 1994) "
            f"for {covariates}."
        )
    if any(np.any(each.missing) for each in found.scoring.baseline or []):
        yield "Rows with missing covariates were kept in the analysis."
    yield f"The outcome was modelled by {_learner(found, 'inference_learner')}."
    if (chains := found.chains.get("inference")) is not None:
        count, draws = chains.ate.shape
        sampled = f"was sampled in {counted(count, 'chain')} of {draws:,} draws."
        if chains.sampler not in methods.OWN_MODELS:
            yield f"It had a {methods.likelihood_of(found, chains)} likelihood, and {sampled}"
            if chains.smooth_part:
                yield SMOOTH_PARTS[chains.smooth_part]
            return
        yield f"It {sampled}"
        if "held_out=True" not in str(found.settings["inference_learner"]):
            yield AGAINST_OVERFITTING


def _learner(found: Findings, setting: str) -> str:
    name = str(found.settings[setting]).partition("(")[0]
    return LEARNERS.get(name, f"the learner {name}")


def _propensity(found: Findings) -> Iterator[str]:
    roles = found.about.roles
    overlap = found.overlap
    if overlap is None:
        return
    if roles.propensity is not None:
        known = roles.constant_propensity
        which = "its known probabilities" if known is None else f"its probability of {known:.3g}"
        tilted = "" if roles.exposure is None else ", after allowing for each arm's time at risk"
        yield f"Assignment was randomised, and {which} served as the propensity score{tilted}."
        return
    model = "ridge logistic regression, pooled with boosted trees if those predicted better"
    if any("propensity_model=" in str(found.settings[k]) for k in ("learner", "inference_learner")):
        model = "a model of our own"
    yield (
        f"Propensity scores were estimated with cross-fitting by {model}, and then calibrated to "
        "balance the covariates (Tan 2020)."
    )
    yield from _overlap(found, overlap)


def _overlap(found: Findings, overlap: Overlap) -> Iterator[str]:
    arms = list(enumerate(found.words.arm_names))[::-1]
    yield _range_of_scores(found, overlap)
    yield _clipping(found, overlap)
    sizes = [f"{overlap.effective[a]:,.0f} of {overlap.rows[a]:,.0f}" for a, _ in arms]
    sentence = f"Weighting left effective sample sizes of {listed(sizes)}"
    if overlap.features:
        before, after = np.nan_to_num(np.abs(overlap.imbalance)).max(axis=0)
        sentence += (
            f"; the largest standardised difference in a covariate was {before:.2f} before it "
            f"and {after:.2f} after"
        )
    yield f"{sentence}."


def _range_of_scores(found: Findings, overlap: Overlap) -> str:
    lead = "Before that calibration"
    if found.sizes.others:
        lead += ", and as probabilities of the treated arm given one of these two,"
    limits = [list(map(_score, each)) for each in overlap.limits]
    if len({*limits[0], *limits[1]}) == 1:
        return f"{lead} they were all {limits[0][0]}."
    ranges = [
        f"from {low} to {high} in the {name} group"
        for (low, high), name in zip(limits, found.words.arm_names, strict=True)
    ]
    return f"{lead} they ran {listed(ranges[::-1])}."


def _score(probability: float) -> str:
    if 0.001 <= probability <= 0.999:
        return f"{probability:.3f}"
    return "under 0.001" if probability < 0.5 else "over 0.999"


def _clipping(found: Findings, overlap: Overlap) -> str:
    if found.sizes.others and overlap.bounds is None:  # an earlier version did not count these
        return "Each arm's probability was bounded away from 0, and no row was trimmed."
    clipped = overlap.clipped.sum()
    if not clipped:
        return "No score was clipped, and no row was trimmed."
    share = f"{counted(int(clipped), 'row')} ({clipped / overlap.rows.sum():.1%})"
    if found.sizes.others and overlap.bounds is not None:
        low, high = overlap.bounds
        return (
            f"The probability of the treated arm was clipped below at {_score(low)} and that of "
            f"the control at {_score(1 - high)}, which affected {share} of these two arms; no row "
            "was trimmed."
        )
    bounds = [each for each in overlap.bounds or () if UNBOUNDED < each < 1 - UNBOUNDED]
    at = f" at {listed(list(map(_score, bounds)))}" if bounds else ""
    return f"The scores were clipped{at}, which affected {share}; no row was trimmed."


def _intervals(found: Findings) -> Iterator[str]:
    sentence = "Confidence intervals came from a Bayesian bootstrap"
    if found.sizes.clusters:
        sentence += f" of the {found.sizes.clusters:,} clusters ({found.about.roles.cluster})"
    if "inference" in found.chains:
        sentence += " that carried the outcome model's posterior uncertainty"
    yield f"{sentence}."


def _named(found: Findings) -> Iterator[str]:
    blocks = groups.named(found)
    if not blocks:
        return
    named = found.inference.prespecified
    defined = listed([f"{cells.condition(block.name)}{_bands(found, block)}" for block in blocks])
    yield f"The prespecified subgroups were defined by {defined}."
    tests = "one test of interaction on the scale of the effect"
    if ordered := [str(block.name) for block in blocks if not np.isnan(block.p_trend)]:
        which = f" for {listed(ordered)}" if blocks[1:] else ""
        tests += f", and{which} a Wald test for linear trend over the levels' ranks"
    lead = "For each there" if blocks[1:] else "There"
    yield f"{lead} was {tests}, with no adjustment for multiplicity."
    if any(each.level == MISSING for each in named):
        yield "Missing values formed a level of their own."
    if any(each.level is not None and _is_not_estimable(each) for each in named):
        yield "Levels with too few rows or events for an estimate were left out of the tests."


def _is_not_estimable(level: Prespecified) -> bool:
    return bool(level.tallies) and level.sides is not None and np.isnan(level.sides.value[0])


def _bands(found: Findings, block: groups.Block) -> str:
    levels = [each.label for each in block.levels if each.label != MISSING]
    if not levels[0].startswith("<= "):
        return ""
    is_bare = str(block.name) in (found.about.roles.subgroups or ())
    has_levels = any(v.name == block.name and v.levels for v in found.about.variables)
    how = "cut near its tertiles: " if is_bare and not has_levels and not found.earlier else ""
    return f" ({how}{', '.join(map(typeset, levels))})"


def _rules(found: Findings, search: SearchWords) -> Iterator[str]:
    settings: dict[str, Any] = found.settings
    if not (found.searched_all or found.was_split):
        origin = "fixed beforehand" if settings["search"] == "fixed" else "an earlier study's"
        yield f"The rules were {origin}, and were measured together by {ENSEMBLE}."
        yield search.test
        return
    yield f"Subgroups were {'also ' * bool(groups.named(found))}sought in the data by {ENSEMBLE}."
    if not view_of(found).rules:
        yield "That search is not reported here."
        return
    if found.was_split:
        sizes = found.sizes
        use = search.use.format(discovery=sizes.discovery, inference=sizes.rows - sizes.discovery)
        yield f"The rows were split at random, {use}."
    if settings["learner"] != settings["inference_learner"]:
        yield f"The search used the effects that {_learner(found, 'learner')} predicted."
    selector = methods.SELECTORS[settings["selector"]]
    selector = selector.replace("selection", "selection (Meinshausen and Bühlmann 2010)")
    extra = f", we added {'; '.join(settings['extra'])}" if "extra" in settings else ""
    yield (
        f"Tree ensembles proposed rules of up to {counted(settings['max_depth'], 'condition')} on "
        f"{search.finding}{extra}, and {selector} chose among them."
    )
    if found.rules():
        regression = found.words.regression
        yield f"Their coefficients came from {regression} the scores of {search.measuring}."
    level = f"{settings['significance']:g}"
    if found.sizes.others:
        level += " (this comparison's equal share of the rate for all the arms)"
    yield search.test.format(level=level)
    if found.searched_on_overlap:
        yield ON_OVERLAP
    if min(found.discovered.weights, default=1) < 1:
        yield RIVALS


def _shrinkage(found: Findings) -> Iterator[str]:
    view = view_of(found)
    if not found.averaging.has_shrunk_estimates:
        return
    if view.shrunk:
        sums = found.averaging.term_sums
        favoured = "prognostic and prespecified" if found.inference.prespecified else "prognostic"
        what = "they and their" if sums is not None and sums.protocol else "their"
        yield (
            "Shrunk estimates are posterior means under a prior over all rules and trends, which "
            f"gives a constant effect a probability of 0.5 and favours {favoured} variables; "
            f"{what} credible intervals assume that the effect varies."
        )
        if sums is not None and sums.remainder is not None:
            yield (
                "That posterior was stacked (Yao and others 2018) with the outcome model's own, "
                f"to which held-out scores gave a weight of {sums.remainder.weight:.2f}."
            )
    if view.rules:
        yield (
            "The global test for effect modification calibrated a Bayes factor (Wakefield 2009) "
            "by random sign flips."
        )


def _further(found: Findings) -> Iterator[str]:
    if found.breakdown.quarters is not None:
        yield BY_RISK
    if (sites := found.averaging.site_posterior) is not None:
        yield (
            "Subgroups were compared within sites (Fisher and others 2017; Riley and others "
            "2020). The sites' effects had a normal hierarchical model, whose standard deviation "
            f"had {prior_of_spread(sites)}."
        )
    yield methods.assumptions(found)
    yield from found.words.further_methods(found)
    if found.about.roles.propensity is None and confounding.why_no_e_value(found) is None:
        yield _e_value(found)


def _e_value(found: Findings) -> str:
    limits = groups.overall(found)[LIMITS].to_numpy(float)
    ratio, whole, limit = confounding.e_values_of(found, limits, confounding.is_rare(found, None))
    sentence = (
        f"The E-value for unmeasured confounding (VanderWeele and Ding 2017) was {whole:.2f} "
        f"for the overall estimate, and {limit:.2f} for its 95% confidence interval"
    )
    if found.about.roles.scale == "ratio":
        return f"{sentence}."
    return f"{sentence}, with the estimate taken as a risk ratio of {ratio:.2f}."


def _checks(verdicts: list[Verdict]) -> Iterator[str]:
    flagged = [each for each in verdicts if each.status == ATTENTION]
    passed = [each.check for each in verdicts if each.status == PASSED]
    if flagged:
        # A verdict's first sentence is what it found. The rest is advice.
        findings = (f"{each.check.lower()} ({_first_sentence(each.detail)})" for each in flagged)
        yield f"These diagnostic checks asked for attention: {'; '.join(findings)}."
    elif passed:
        names = listed(list(dict.fromkeys(name.lower() for name in passed)))
        yield f"None of the diagnostic checks ({names}) asked for attention."


def _first_sentence(detail: str) -> str:
    sentence = re.split(r"(?<=\.) (?=[A-Z`])", detail)[0].removesuffix(".")
    return re.sub(r"^(The|A|In|At|No|Overlap|Column)\b", lambda word: word[0].lower(), sentence)
