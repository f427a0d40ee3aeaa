"""All that the posterior over rules needs of the scores: each term's slope, and their sandwich.

A term is measured in its own standard deviations over the population. Clusters, weights, unequal
noise and the learner's draws all enter through the sandwich.
"""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from cre_bayes._utils.batching import spaced
from cre_bayes._utils.numerics import ROUNDING, SOLVED
from cre_bayes.data.sites import can_modify
from cre_bayes.data.variables import Variable
from cre_bayes.inference.evidence import evidence_of
from cre_bayes.inference.prespecified import Named
from cre_bayes.inference.sandwich import (
    degrees_of_freedom,
    standard_errors,
    within_sites,
    within_strata,
)
from cre_bayes.inference.scored_study import ScoredStudy
from cre_bayes.posterior.gibbs import EMPTY
from cre_bayes.posterior.moments import Design, Products, ScoreSums
from cre_bayes.posterior.prior import Prior, Sample
from cre_bayes.posterior.prognosis import Prognosis
from cre_bayes.posterior.prognostic import prognostic_variables
from cre_bayes.posterior.remainder import Remainder
from cre_bayes.posterior.terms import Term, chunks
from cre_bayes.posterior.testing import flipped, products_of, score_versions
from cre_bayes.posterior.unknown_values import Distribution
from cre_bayes.posterior.variation import Variation
from cre_bayes.rules.evidence import Evidence
from cre_bayes.rules.rule import Rule, parts_of, variables_of
from cre_bayes.rules.settings import Discovery
from cre_bayes.selection.critical import CriticalValues
from cre_bayes.selection.pool import Pool
from cre_bayes.selection.weights import BonferroniWeights

if TYPE_CHECKING:
    from cre_bayes.posterior.posterior import Posterior

PROTOCOL_SIZE = 2  # times the usual size: a protocol looks for differences that would matter
MOST_CELLS = 50_000  # for a covariance that no test rests on
SHARED = 0.25  # of the overall effect's variance
MOST_T = 1e4  # scores without noise would leave no room for rounding
CLEAR = 0.05  # the level at which a rule is taken out of the residuals that measure the noise


@dataclass(frozen=True)
class Anchor:
    """The posterior mean, around which a group's ratio is taken as linear in its rows' ratios."""

    overall: float
    level: float  # the log ratio of a row whose terms are all at their means
    coefficients: np.ndarray
    # The derivatives of the overall log ratio.
    by_level: float
    by_coefficient: np.ndarray


class Basis(NamedTuple):
    """All that a draw's effects are linear in: the terms, and then any remainder's."""

    terms: list[Term]
    mean: np.ndarray
    unit: np.ndarray  # that a coefficient is for


@dataclass(frozen=True)
class TermSums:
    terms: list[Term]
    prior: np.ndarray  # that a term drawn from the prior is this one, or one that it stands for
    mean: np.ndarray  # among those whom the overall effect averages over
    deviation: np.ndarray
    correlation: np.ndarray  # in the population; for ratios, a covariance in units of `deviation`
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
    variation: Variation | None  # None without terms
    protocol: int = 0  # how many variables were named bare, for a table of subgroups
    faint: list[int] = field(default_factory=list)  # the positions of each variable's plain terms
    distributions: list[Distribution] = field(default_factory=list)  # of `variables`
    prognosis: Prognosis | None = None  # on a scale of ratios
    anchor: Anchor | None = None  # the same, once the posterior has been drawn
    remainder: Remainder | None = None  # if held-out data support one

    @cached_property
    def basis(self) -> Basis:
        if (remainder := self.remainder) is None:
            return Basis(self.terms, self.mean, self.deviation)
        return Basis(
            [*self.terms, *remainder.terms],
            np.r_[self.mean, remainder.means],
            np.r_[self.deviation, np.ones(len(remainder.terms))],
        )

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

    def level(self, posterior: "Posterior") -> np.ndarray:
        """Draw the effect where every term is at its mean."""
        if (anchor := self.anchor) is None:
            return posterior.overall
        slopes = anchor.by_coefficient
        by_terms = posterior.times(slopes) - anchor.coefficients @ slopes
        return anchor.level + (posterior.overall - anchor.overall - by_terms) / anchor.by_level

    @property
    def tied(self) -> list[int]:
        """The positions of the terms whose slopes every draw of the overall effect allows for."""
        return sorted({*self.clear, *(i for i in self.faint if self.shares_error(i))})

    def shares_error(self, term: int) -> bool:
        """Say whether a term's slope has much of the overall effect's error, as a noisy group's."""
        return bool(self.with_overall[term] ** 2 > SHARED * self.covariance[term, term])

    def precision(self, slots: np.ndarray) -> np.ndarray:
        """Invert the covariance of the slopes on each draw's terms."""
        return np.linalg.pinv(blocks(self.covariance, slots), rcond=SOLVED, hermitian=True)

    def probability_of_varying(self, prior_probability: float, size: float) -> float:
        assert self.variation is not None
        return self.variation.probability(self.prior, size, prior_probability)

    @property
    def p_value(self) -> float:
        """The p-value against a constant effect."""
        return 1.0 if self.variation is None else self.variation.p_value


def blocks(matrix: np.ndarray, slots: np.ndarray) -> np.ndarray:
    """Return each draw's part of a matrix over the terms, with zeros for empty slots."""
    rows = slots[:, :, None]
    columns = slots[:, None]
    return np.where((rows == EMPTY) | (columns == EMPTY), 0, matrix[rows, columns])


def sum_terms(
    scored: ScoredStudy,
    pool: Pool | None,
    size: float,
    named: list[Named],
    settings: Discovery,
    weights: BonferroniWeights,
) -> TermSums:
    """Choose the terms, with the help of a pool from all the rows, and measure them."""
    in_named = list(dict.fromkeys(v for each in named for v in variables_of(each.rule)))
    further = [v for v in in_named if v not in scored.modifiers and can_modify(scored.study, v)]
    scored = _with_modifiers(scored, further)
    variables = list(scored.modifiers)
    if not variables:
        return TermSums.without_terms([], size)
    joint = _joint_conditions(scored, named)
    depth = max([weights.depth, *(len(parts_of(rule)) for rule in joint)])
    if further or depth > weights.depth:
        weights = BonferroniWeights.over(scored.modifiers, scored.study.count, depth)

    leaders, others = _from_the_search(scored, pool, weights)
    leaders = _with_clear_named(scored, weights, leaders, named, further)
    if new := [rule for rule in joint if rule not in leaders]:
        leaders = _clear_rules(scored, weights, [*leaders, *new])
    evidence = evidence_of(scored)
    weights = replace(weights, favoured=prognostic_variables(scored), named=frozenset(in_named))
    prior = Prior(evidence, weights, settings, joint)
    sample = prior.sample(_residuals(evidence, scored.masks(leaders)), leaders, others)
    if not sample.prior:
        return TermSums.without_terms(variables, size)

    mentions = np.array([prior.mentions(variable) for variable in variables])
    protocol = len({each.rule.variables[0] for each in named if each.level is not None})
    if protocol:
        size *= PROTOCOL_SIZE
    return replace(_measure(scored, sample, leaders, variables, mentions, size), protocol=protocol)


def _joint_conditions(scored: ScoredStudy, named: list[Named]) -> list[Rule]:
    """List the named rules of several conditions. Shorter terms could not stand in for them."""
    return [
        rule
        for rule in dict.fromkeys(each.rule for each in named)
        if len(parts_of(rule)) > 1
        and set(variables_of(rule)) <= set(scored.modifiers)
        and scored.estimable(scored.masks([rule])[:, 0])
    ]


def _with_modifiers(scored: ScoredStudy, further: list[Variable]) -> ScoredStudy:
    if not further:
        return scored
    about = scored.study.about
    names = [*about.roles.modifiers, *(variable.name for variable in further)]
    about = replace(about, roles=replace(about.roles, modifiers=names))
    return replace(scored, study=replace(scored.study, about=about))


def _from_the_search(
    scored: ScoredStudy, pool: Pool | None, weights: BonferroniWeights
) -> tuple[list[Rule], list[Rule]]:
    """Return the pool's clear rules, and all its candidates."""
    if pool is None:
        return [], []
    clear = _clear_rules(scored, weights, pool.searched.best)
    plainest = pool.refiner.plainest
    return list(map(plainest, clear)), list(map(plainest, pool.searched.candidates.alive))


def _with_clear_named(
    scored: ScoredStudy,
    weights: BonferroniWeights,
    leaders: list[Rule],
    named: list[Named],
    unsearched: list[Variable],
) -> list[Rule]:
    """Add the named subgroups that the search could not have found, if they are as clear."""
    critical = CriticalValues(scored, weights, CLEAR)
    for rule in (each.rule for each in named):
        own = set(variables_of(rule))
        is_new = own.intersection(unsearched) and own <= set(scored.modifiers)
        if is_new and not critical.failure([*leaders, rule]):
            leaders = [*leaders, rule]
    return leaders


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
    evidence = evidence_of(scored)
    design = Design.of([*terms, *products_of(sample)], evidence)
    products, by_version = _gather(scored, design, leaders)

    within = products.term_covariance()
    population = within + design.between_strata()
    deviation = np.sqrt(population.diagonal().clip(ROUNDING))
    information = within / np.outer(deviation, deviation)

    # Ratios' scores are linear only near the overall ratio, so clear rules are fitted in full.
    clear = [terms.index(rule) for rule in leaders]
    fitted = scored.project(scored.design(leaders)).coefficients
    prognosis = Prognosis.fit(scored, leaders) if scored.multiplies else None
    if prognosis is not None and leaders and not scored.collapsible:
        fitted = prognosis.conditional(scored, scored.design(leaders), fitted)
    fitted = fitted[1:] * deviation[clear]
    unit = evidence.weight.sum() * np.r_[1, deviation]
    slope = information[:, clear] @ fitted + by_version[0].contrast().total[0] / unit[1:]

    sandwich = products.sandwich(by_version[0].pooled())
    covariance = products.with_draws(sandwich) / np.outer(unit, unit)
    inflation = (covariance.diagonal() * unit**2 / sandwich.diagonal())[1:]
    floor = information * (np.abs(fitted).max(initial=0) / MOST_T) ** 2
    dof = degrees_of_freedom(scored.scores) if leaders else np.inf
    slopes = [flipped(each, sample, deviation, inflation, dof) for each in by_version]

    # Beside the noise, the overall effect has the luck of who was sampled, which no slope shares.
    whole_error = standard_errors(scored.project(scored.design([])).hc0)[0]
    own = slice(len(terms))  # the rest are products
    among_people = _covariance_of(scored, terms) if scored.multiplies else population[own, own]
    return TermSums(
        terms=terms,
        prior=sample.probabilities,
        mean=products.population_mean()[own],
        deviation=deviation[own],
        correlation=among_people / np.outer(deviation[own], deviation[own]),
        information=information[own, own],
        slope=slope[own],
        covariance=(covariance[1:, 1:] + floor)[own, own],
        with_overall=covariance[0, 1:][own] / max(np.sqrt(covariance[0, 0]), whole_error),
        clear=clear,
        variables=variables,
        mentions=mentions,
        size=size,
        variation=Variation.of(slopes, sample.probabilities, size),
        faint=[terms.index(term) for term in sample.trends],
        distributions=[
            Distribution.of(variable, values, scored.study.count, scored.study.mass, seed)
            for seed, (variable, values) in enumerate(scored.modifiers.items())
        ],
        prognosis=prognosis,
    )


def population_of(scored: ScoredStudy) -> np.ndarray:
    """Return what each cell counts for in the effects' spread."""
    return scored.members if scored.multiplies else evidence_of(scored).weight


def _covariance_of(scored: ScoredStudy, terms: list[Term]) -> np.ndarray:
    """Return the terms' covariance over people. A ratio's scores weight them by their events."""
    cells = spaced(len(scored.study), min(len(scored.study), MOST_CELLS))
    columns = {variable: values[cells] for variable, values in scored.modifiers.items()}
    share = scored.members[cells] / scored.members[cells].sum()
    products = sum(x * share[own] @ x.T for own, x in chunks(terms, columns, len(cells)))
    assert isinstance(products, np.ndarray)
    return products[1:, 1:] - np.outer(products[0, 1:], products[0, 1:])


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
