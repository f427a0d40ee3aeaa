"""All that the posterior over rules needs of the scores: each term's slope, and their sandwich.

A term is measured in its own standard deviations over the population. Clusters, weights, unequal
noise and the learner's draws all enter through the sandwich.
"""

from dataclasses import dataclass, replace

import numpy as np

from cre_bayes.data.columns.variables import Variable
from cre_bayes.inference.averaging.moments import Design, Products, ScoreSums
from cre_bayes.inference.averaging.prior import Prior, Sample
from cre_bayes.inference.averaging.prognostic import prognostic_variables
from cre_bayes.inference.averaging.terms import Term
from cre_bayes.inference.averaging.testing import flipped, score_versions
from cre_bayes.inference.averaging.variation import Variation
from cre_bayes.inference.bar import Bar
from cre_bayes.inference.sandwich import degrees_of_freedom, within_strata
from cre_bayes.inference.scores import Scored
from cre_bayes.rules.budget import Budget
from cre_bayes.rules.evidence import Evidence
from cre_bayes.rules.pool import Pool
from cre_bayes.rules.rule import Rule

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
    variables: list[Variable]
    mentions: np.ndarray  # the prior probability that a term mentions each of those
    size: float  # the default for the standard deviation that one term gives the effects
    variation: Variation | None  # None without terms, and before format version 5
    # Only format version 4 has this: named subgroups × (inside, outside) × each term's mean there.
    sides: np.ndarray | None = None

    @classmethod
    def without_terms(cls, variables: list[Variable], size: float) -> "TermSums":
        vector, matrix = np.empty(0), np.empty((0, 0))
        mentions = np.zeros(len(variables))
        return cls(
            *([], vector, vector, vector, matrix, matrix, vector, matrix, vector),
            *(variables, mentions, size, None),
        )

    @property
    def p_value(self) -> float:
        """Against a constant effect."""
        return 1.0 if self.variation is None else self.variation.p_value


def sum_terms(scored: Scored, pool: Pool | None, size: float) -> TermSums:
    """Choose the terms, with the help of a pool from all the rows, and measure them."""
    if pool is None:
        return TermSums.without_terms([], size)
    evidence, variables = scored.evidence(), list(scored.modifiers)
    budget = replace(pool.bar.budget, favoured=prognostic_variables(scored))
    prior = Prior(evidence, budget, pool.refiner.settings)
    leaders = _clear_rules(scored, pool.bar.budget, pool.searched.best)
    leaders = [pool.refiner.plainest(rule) for rule in leaders]
    others = [pool.refiner.plainest(rule) for rule in pool.searched.candidates.alive]
    residuals = _residuals(evidence, scored.masks(leaders))
    sample = prior.sample(residuals, leaders, others)
    if not sample.prior:
        return TermSums.without_terms(variables, size)
    mentions = np.array([prior.mentions(variable) for variable in variables])
    return _measure(scored, sample, leaders, variables, mentions, size)


def _clear_rules(scored: Scored, budget: Budget, rules: list[Rule]) -> list[Rule]:
    bar = Bar(scored, budget, CLEAR)
    while failure := bar.failure(rules):
        rules = [rule for rule in rules if rule != failure[0]]
    return rules


def _residuals(evidence: Evidence, masks: np.ndarray) -> np.ndarray:
    """Return the scores less the fit of some rules; then with each rule's part put back."""
    design = np.column_stack([np.ones(len(masks)), masks])
    weight = evidence.weight
    if evidence.strata is not None:
        design = within_strata(design, evidence.strata, weight, weight)[0]
    rules = design[:, 1:] - weight @ design[:, 1:] / weight.sum()
    slopes = np.linalg.lstsq(rules.T * weight @ rules, evidence.residual @ rules)[0]
    parts = (rules * slopes).T * weight
    residual = evidence.residual - parts.sum(axis=0)
    return np.vstack([residual, residual + parts])


def _measure(
    scored: Scored,
    sample: Sample,
    leaders: list[Rule],
    variables: list[Variable],
    mentions: np.ndarray,
    size: float,
) -> TermSums:
    terms, evidence = list(sample.prior), scored.evidence()
    design = Design.of(terms, evidence)
    versions = score_versions(scored)
    noises = [_residuals(each, scored.masks(leaders))[0] for each in versions]
    by_version = [ScoreSums(*each) for each in zip(versions, noises, strict=True)]
    products = Products(evidence, noises[0], scored.population)
    for cells, x in design.chunks():
        squares = x**2
        products.add(cells, x, squares)
        for sums in by_version:
            sums.add(cells, x, squares)

    within = products.term_covariance()
    population = within + design.between_strata()
    deviation = np.sqrt(population.diagonal().clip(1e-12))
    information = within / np.outer(deviation, deviation)

    # Ratios' scores are linear only near the overall ratio, so clear rules are fitted in full.
    at = [terms.index(rule) for rule in leaders]
    fitted = scored.project(scored.design(leaders)).coefficients[1:] * deviation[at]
    unit = evidence.weight.sum() * np.r_[1, deviation]
    slope = information[:, at] @ fitted + by_version[0].contrast().total[0] / unit[1:]

    sandwich = products.sandwich(by_version[0].pooled())
    covariance = products.with_draws(sandwich) / np.outer(unit, unit)
    inflation = (covariance.diagonal() * unit**2 / sandwich.diagonal())[1:]
    floor = information * (np.abs(fitted).max(initial=0) / MOST_T) ** 2

    freedom = degrees_of_freedom(scored.scores) if leaders else np.inf
    slopes = [flipped(each, sample, deviation, inflation, freedom) for each in by_version]
    return TermSums(
        terms=terms,
        prior=sample.probabilities,
        mean=products.population_mean(),
        deviation=deviation,
        correlation=population / np.outer(deviation, deviation),
        information=information,
        slope=slope,
        covariance=covariance[1:, 1:] + floor,
        with_overall=covariance[0, 1:] / np.sqrt(covariance[0, 0]),
        variables=variables,
        mentions=mentions,
        size=size,
        variation=Variation.of(slopes, sample.probabilities, size),
    )
