"""The study's design in a few sentences, and a paragraph of methods for a manuscript."""

from dataclasses import dataclass
from typing import Any

from cre_bayes._utils.formatting import counted
from cre_bayes.designs import words_of
from cre_bayes.diagnostics.convergence import Chains
from cre_bayes.results.findings import Analysis, Findings
from cre_bayes.sites.tables import prior_of_spread

SAMPLERS = {"backfit": "conjugate backfitting", "pgbart": "PyMC-BART's particle sampler"}
OWN_MODELS = {"given": "a posterior that was supplied", "pymc": "a PyMC model that was supplied"}
SELECTORS = {
    "stepwise": "stability selection over a penalised stepwise search",
    "lasso": "stability selection over a lasso path",
    "cv_lasso": "a cross-validated lasso",
}
RIVALS = " Close rivals of the chosen rules were fitted beside them, and tested more strictly."
SHRINKAGE = (
    " Shrunk estimates are posterior means under a prior over all rules and trends, which gives a "
    "constant effect a probability of 0.5 and favours {favoured} variables. {what} "
    "assume that the effect varies. The test for effect modification calibrates its "
    "Bayes factor (Wakefield 2009) by random sign flips."
)
BY_RISK = (
    " Benefit by baseline risk follows the PATH statement (Kent and others 2020), in quarters of a "
    "cross-fitted ridge logistic regression that saw both arms and not the treatment."
)
MISSING_OUTCOMES = (
    " Missing outcomes were taken to be missing at random, given the covariates and the arm, and "
    "allowed for by doubly robust weighting."
)


@dataclass(frozen=True)
class SearchWords:
    """How a report describes one way of coming by rules."""

    use: str  # of the rows
    finding: str  # where the rules were found
    measuring: str  # where they were measured
    test: str  # a sentence on how they were tested
    clustered: str = "intervals"  # what goes by cluster
    learners: tuple[str, str] = ("discovery", "inference")  # what each of the two is for


SEARCH_WORDS = {
    "split": SearchWords(
        use="{discovery:,} for discovery and {inference:,} for inference",
        finding="the discovery half",
        measuring="the inference half",
        test="Rules were then tested in the direction discovered, and dropped in turn by "
        "Hochberg's procedure at a family-wise error rate of {level}.",
        clustered="split and the intervals",
    ),
    "all": SearchWords(
        use="all searched, with an allowance for the search",
        finding="all rows",
        measuring="all rows",
        test="A rule was reported if it cleared a weighted Bonferroni bound over all possible "
        "rules, at a family-wise error rate of {level}. Its interval and p-value were corrected "
        "for that selection by a hybrid of conditional and simultaneous inference.",
    ),
    "fixed": SearchWords(
        use="all used to measure rules that were fixed beforehand",
        finding="no rows",
        measuring="all rows",
        test="No rule was dropped, and their intervals and p-values allow for no search.",
    ),
    "none": SearchWords(
        use="all used to measure the rules of an earlier study",
        finding="an earlier study",
        measuring="all rows",
        test="No rule was dropped, and none was searched for in these rows.",
    ),
}


def search_words(found: Analysis) -> SearchWords:
    return SEARCH_WORDS[str(found.settings["search"])]


def design(found: Analysis, search: SearchWords) -> list[str]:
    sizes = found.sizes
    roles = found.about.roles
    words = words_of(found.about)
    arms = words.allocation(sizes.treated, sizes.others)
    use = search.use.format(discovery=sizes.discovery, inference=sizes.rows - sizes.discovery)
    lines = [f"{words.rows(sizes.rows)}, {arms}; {use}. Seed {found.seed}."]
    if sizes.clusters:
        lines.append(f"The {search.clustered} go by {roles.cluster} ({sizes.clusters:,} clusters).")
    if roles.weights is not None:
        lines.append(f"Rows are weighted by {roles.weights}.")
    if sizes.cells < sizes.rows:
        lines.append(f"Rows were collapsed into {sizes.cells:,} cells.")
    return [*lines, _learners(found, search)]


def paragraph(found: Findings, search: SearchWords) -> str:
    settings = found.settings
    scores = {"corrected": "doubly robust scores", "plugin": "plug-in scores", "given": "values"}
    draws = " of each posterior draw's scores" if "inference" in found.chains else ""
    adjusted = ", ".join(str(variable.name) for variable in found.about.variables)
    favoured = "prognostic and prespecified" if found.inference.prespecified else "prognostic"
    has_protocol = found.averaging.term_sums is not None and found.averaging.term_sums.protocol
    what = "They and their credible intervals" if has_protocol else "Their credible intervals"
    shrinkage = (
        SHRINKAGE.format(favoured=favoured, what=what)
        if found.averaging.has_shrunk_estimates
        else ""
    )
    by_risk = "" if found.breakdown.quarters is None else BY_RISK
    return (
        "We used the Causal Rule Ensemble (Bargagli-Stoffi, Cadei, Mock, Lee and Dominici), as "
        f"implemented in cre_bayes {found.versions['cre_bayes']}. "
        f"{' '.join(design(found, search))} "
        f"The covariates were {adjusted}. {_effects(found)}{_named(found)} "
        f"{_finding(found, search)} Their coefficients come from "
        f"{words_of(found.about).regression} the {scores[str(settings['scores'])]} of "
        f"{search.measuring}, and the average effect from all rows. Intervals come from a Bayesian "
        f"bootstrap{draws}. {_test(found, search)}{shrinkage}{by_risk}{_sites(found)} "
        f"{assumptions(found)}"
    )


def _finding(found: Findings, search: SearchWords) -> str:
    settings: dict[str, Any] = found.settings
    if settings["search"] == "fixed":
        return "The rules were fixed beforehand."
    if settings["search"] == "none":
        return "The rules were those of an earlier study."
    extra = f", we added {'; '.join(settings['extra'])}" if "extra" in settings else ""
    return (
        f"Tree ensembles proposed rules of up to {counted(settings['max_depth'], 'condition')} on "
        f"{search.finding}{extra}, and {SELECTORS[str(settings['selector'])]} chose among them."
    )


def _effects(found: Findings) -> str:
    words = words_of(found.about)
    measure = "difference in means" if words.effect_name == "effect" else words.effect_name
    sentences = [f"The measure of effect is the {measure}{words.population}."]
    if found.scale.words.method:
        sentences.append(found.scale.words.method)
    if found.about.roles.propensity is not None:
        sentences.append("Assignment was randomised, and its known probabilities were used.")
    elif found.overlap is not None:
        sentences.append("Propensity scores were estimated, and balanced as in Tan (2020).")
    return " ".join(sentences)


def _sites(found: Findings) -> str:
    if found.averaging.site_posterior is None:
        return ""
    return (
        " People's characteristics were compared within sites (Fisher and others 2017; Riley and "
        "others 2020). The sites' effects had a normal hierarchical model, whose standard "
        f"deviation had {prior_of_spread(found.averaging.site_posterior)}."
    )


def _named(found: Findings) -> str:
    names = [
        each.text if each.variable is None else str(each.variable)
        for each in found.inference.prespecified
    ]
    if not names:
        return ""
    return (
        f" The prespecified subgroups were defined by {'; '.join(dict.fromkeys(names))}. Each "
        "was measured on all rows, with one test of interaction and no adjustment for multiplicity."
    )


def assumptions(found: Analysis) -> str:
    assumed = words_of(found.about).assumptions
    return assumed + MISSING_OUTCOMES if found.about.roles.adjust else assumed


def _test(found: Findings, search: SearchWords) -> str:
    level = f"{found.settings['significance']:g}"
    if found.sizes.others:
        level += " (an equal part of that for all the arms)"
    has_rivals = min(found.discovered.weights, default=1) < 1
    return search.test.format(level=level) + (RIVALS if has_rivals else "")


def _learners(found: Analysis, search: SearchWords) -> str:
    if found.about.roles.pseudo_outcome is not None:
        return f"The pseudo-outcome is the column {found.about.roles.pseudo_outcome}."
    is_same = found.settings["learner"] == found.settings["inference_learner"]
    shared = found.chains.get("inference") if is_same else None
    first = _learner(found, "learner", found.chains.get("discovery", shared))
    second = _learner(found, "inference_learner", found.chains.get("inference"))
    if first == second:
        return f"The learner is {first}."
    return (
        f"The learner is {first} for {search.learners[0]}, and {second} for {search.learners[1]}."
    )


def _learner(found: Analysis, setting: str, chains: Chains | None) -> str:
    name = str(found.settings[setting]).partition("(")[0]
    if chains is None:
        return name
    count, draws = chains.ate.shape
    if chains.sampler in OWN_MODELS:
        return f"{OWN_MODELS[chains.sampler]} ({count} × {draws:,} draws)"
    likelihood = chains.likelihood.replace("gaussian", "Gaussian").replace("poisson", "Poisson")
    if likelihood == "Gaussian" and found.about.family == "binary":
        likelihood += " working"
    return (
        f"{name} ({likelihood} likelihood; {count} × {draws:,} draws by {SAMPLERS[chains.sampler]})"
    )
