"""All that the posterior over rules needs of the scores: each term's slope, and their sandwich.

A term is measured in its own standard deviations over the population. Clusters, weights, unequal
noise and the learner's draws all enter through the sandwich.
"""

from dataclasses import dataclass, field, replace

import numpy as np

from cre_bayes.data.variables import Variable
from cre_bayes.inference.averaging.moments import Design, Products, ScoreSums
from cre_bayes.inference.averaging.prior import Prior, Sample
from cre_bayes.inference.averaging.prognostic import prognostic_variables
from cre_bayes.inference.averaging.terms import Term
from cre_bayes.inference.averaging.testing import flipped, products_of, score_versions
from cre_bayes.inference.averaging.variation import Variation
from cre_bayes.inference.critical import CriticalValues
from cre_bayes.inference.prespecified import Named
from cre_bayes.inference.sandwich import degrees_of_freedom, within_sites, within_strata
from cre_bayes.inference.scores import ScoredStudy
from cre_bayes.numerics import ROUNDING
from cre_bayes.rules.evidence import Evidence
from cre_bayes.rules.pool import Pool
from cre_bayes.rules.rule import Rule, variables_of
from cre_bayes.rules.weights import BonferroniWeights

PROTOCOL_SIZE = 2  # times the usual size: a protocol looks for differences that would matter
MOST_T = 1e4  # scores without noise would leave no room for rounding
CLEAR = 0.05  # the level at which a rule is taken out of the residuals that measure the noise


@dataclass(frozen=True)
class TermSums:
    terms: list[Term]
    prior: np.ndarray  # that a term drawn from the prior is this one, or one that it stands for
    mean: np.ndarray  # among those whom the overall effect averages over
    deviation: np.ndarray
    correlation: np.ndarray  # in the population
    # The slopes on each term alone have the mean `information` × the terms' coefficients. That
    # matrix is the correlation, but for any part of it that lies between strata.
    information: np.ndarray
    slope: np.ndarray
    covariance: np.ndarray  # of those slopes
    with_overall: np.ndarray  # their covariance with the overall effect, over its standard error
    clear: list[int]  # the positions of the rules that pass a test which allows for the search
    variables: list[Variable]
    mentions: np.ndarray  # the prior probability that a term mentions each of those
    size: float  # the default for the standard deviation that one term gives the effects
    variation: Variation | None  # None without terms, and before format version 5
    protocol: int = 0  # how many variables were named bare, for a table of subgroups
    faint: list[int] = field(default_factory=list)  # the positions of each variable's plain terms

    @classmethod
    def without_terms(cls, variables: list[Variable], size: float) -> "TermSums":
        vector = np.empty(0)
        matrix = np.empty((0, 0))
        return cls(
            terms=[],
            prior=vector,
            mean=vector,
            deviation=vector,
            correlation=matrix,
            information=matrix,
            slope=vector,
            covariance=matrix,
            with_overall=vector,
            clear=[],
            variables=variables,
            mentions=np.zeros(len(variables)),
            size=size,
            variation=None,
        )

    @property
    def p_value(self) -> float:
        """The p-value against a constant effect."""
        return 1.0 if self.variation is None else self.variation.p_value


def sum_terms(scored: ScoredStudy, pool: Pool | None, size: float, named: list[Named]) -> TermSums:
    """Choose the terms, with the help of a pool from all the rows, and measure them."""
    if pool is None:
        return TermSums.without_terms([], size)
    evidence = scored.evidence()
    variables = list(scored.modifiers)
    weights = replace(
        pool.critical.weights,
        favoured=prognostic_variables(scored),
        named=frozenset(variable for each in named for variable in variables_of(each.rule)),
    )
    prior = Prior(evidence, weights, pool.refiner.settings)
    leaders = _clear_rules(scored, pool.critical.weights, pool.searched.best)
    leaders = [pool.refiner.plainest(rule) for rule in leaders]
    others = [pool.refiner.plainest(rule) for rule in pool.searched.candidates.alive]
    residuals = _residuals(evidence, scored.masks(leaders))
    sample = prior.sample(residuals, leaders, others)
    if not sample.prior:
        return TermSums.without_terms(variables, size)
    mentions = np.array([prior.mentions(variable) for variable in variables])
    protocol = len({each.rule.variables[0] for each in named if each.level is not None})
    if protocol:
        size *= PROTOCOL_SIZE
    return replace(_measure(scored, sample, leaders, variables, mentions, size), protocol=protocol)


def _clear_rules(scored: ScoredStudy, weights: BonferroniWeights, rules: list[Rule]) -> list[Rule]:
    critical = CriticalValues(scored, weights, CLEAR)
    while failure := critical.failure(rules):
        rules = [rule for rule in rules if rule != failure[0]]
    return rules


def _residuals(evidence: Evidence, masks: np.ndarray) -> np.ndarray:
    """Return the scores less the fit of some rules; then with each rule's part put back."""
    design = np.column_stack([np.ones(len(masks)), masks])
    weight = evidence.weight
    if evidence.strata is not None and evidence.of_sites is not None:
        design = within_sites(design, evidence.strata, weight)
    elif evidence.strata is not None:
        design = within_strata(design, evidence.strata, weight, weight)[0]
    rules = design[:, 1:] - weight @ design[:, 1:] / weight.sum()
    slopes = np.linalg.lstsq(rules.T * weight @ rules, evidence.residual @ rules)[0]
    parts = (rules * slopes).T * weight
    residual = evidence.residual - parts.sum(axis=0)
    return np.vstack([residual, residual + parts])


def _measure(
    scored: ScoredStudy,
    sample: Sample,
    leaders: list[Rule],
    variables: list[Variable],
    mentions: np.ndarray,
    size: float,
) -> TermSums:
    terms = list(sample.prior)
    evidence = scored.evidence()
    design = Design.of([*terms, *products_of(sample)], evidence)
    products, by_version = _gather(scored, design, leaders)

    within = products.term_covariance()
    population = within + design.between_strata()
    deviation = np.sqrt(population.diagonal().clip(ROUNDING))
    information = within / np.outer(deviation, deviation)

    # Ratios' scores are linear only near the overall ratio, so clear rules are fitted in full.
    clear = [terms.index(rule) for rule in leaders]
    fitted = scored.project(scored.design(leaders)).coefficients[1:] * deviation[clear]
    unit = evidence.weight.sum() * np.r_[1, deviation]
    slope = information[:, clear] @ fitted + by_version[0].contrast().total[0] / unit[1:]

    sandwich = products.sandwich(by_version[0].pooled())
    covariance = products.with_draws(sandwich) / np.outer(unit, unit)
    inflation = (covariance.diagonal() * unit**2 / sandwich.diagonal())[1:]
    floor = information * (np.abs(fitted).max(initial=0) / MOST_T) ** 2
    dof = degrees_of_freedom(scored.scores) if leaders else np.inf
    slopes = [flipped(each, sample, deviation, inflation, dof) for each in by_version]

    own = slice(len(terms))  # the rest are products
    return TermSums(
        terms=terms,
        prior=sample.probabilities,
        mean=products.population_mean()[own],
        deviation=deviation[own],
        correlation=(population / np.outer(deviation, deviation))[own, own],
        information=information[own, own],
        slope=slope[own],
        covariance=(covariance[1:, 1:] + floor)[own, own],
        with_overall=covariance[0, 1:][own] / np.sqrt(covariance[0, 0]),
        clear=clear,
        variables=variables,
        mentions=mentions,
        size=size,
        variation=Variation.of(slopes, sample.probabilities, size),
        faint=[terms.index(term) for term in sample.trends],
    )


def _gather(
    scored: ScoredStudy, design: Design, leaders: list[Rule]
) -> tuple[Products, list[ScoreSums]]:
    """Make one pass over the cells, for every version of the scores."""
    versions = score_versions(scored)
    noises = [_residuals(each, scored.masks(leaders))[0] for each in versions]
    by_version = [ScoreSums(*each) for each in zip(versions, noises, strict=True)]
    products = Products(design.evidence, noises[0], scored.population)
    for cells, x in design.chunks():
        squares = x**2
        products.add(cells, x, squares)
        for sums in by_version:
            sums.add(cells, x, squares)
    return products, by_version
