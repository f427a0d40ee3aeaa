"""The study's design in a few sentences, and the words for each way of finding rules."""

from dataclasses import dataclass

from cre_bayes.designs import words_of
from cre_bayes.diagnostics.convergence import Chains
from cre_bayes.results.findings import Analysis

SAMPLERS = {"backfit": "conjugate backfitting", "pgbart": "PyMC-BART's particle sampler"}
LIKELIHOODS = {
    "gaussian": "Gaussian",
    "poisson": "Poisson",
    "student": "Student-t",
    "heteroskedastic": "heteroskedastic Gaussian",
}
OWN_MODELS = {"given": "a posterior that was supplied", "pymc": "a PyMC model that was supplied"}
SELECTORS = {
    "stepwise": "stability selection over a penalised stepwise search",
    "lasso": "stability selection over a lasso path",
    "cv_lasso": "a cross-validated lasso",
}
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


def assumptions(found: Analysis) -> str:
    assumed = words_of(found.about).assumptions
    return assumed + MISSING_OUTCOMES if found.about.roles.adjust else assumed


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
    sampled = f"{count} × {draws:,} draws by {SAMPLERS[chains.sampler]}"
    return f"{name} ({likelihood_of(found, chains)} likelihood; {sampled})"


def likelihood_of(found: Analysis, chains: Chains) -> str:
    likelihood = LIKELIHOODS.get(chains.likelihood, chains.likelihood)
    if likelihood == "Gaussian" and found.about.family == "binary":
        likelihood += " working"
    return likelihood
