"""All that the posterior over rules needs of the scores: each term's slope, and their sandwich.

A term is measured in its own standard deviations over the population. Clusters, weights, unequal
noise and the learner's draws all enter through the sandwich.
"""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from itertools import chain

import numpy as np
from scipy import sparse

from cre_bayes.data.columns.variables import Variable
from cre_bayes.inference.averaging.prior import Prior
from cre_bayes.inference.averaging.terms import Term, chunks
from cre_bayes.inference.bar import Bar
from cre_bayes.inference.bootstrap import MOST_REPLACED
from cre_bayes.inference.scores import Scored
from cre_bayes.rules.budget import Budget
from cre_bayes.rules.candidates import Candidates
from cre_bayes.rules.evidence import Evidence
from cre_bayes.rules.masks import Chunk, Masks
from cre_bayes.rules.refine import Refiner
from cre_bayes.rules.rule import Rule
from cre_bayes.rules.search import Search
from cre_bayes.rules.settings import Discovery

MOST_T = 1e4  # scores without noise would leave no room for rounding
DRAWS = 64  # of the learner
CLEAR = 0.05  # the level at which a rule is taken out of the residuals that measure the noise


@dataclass(frozen=True)
class TermSums:
    terms: list[Term]
    prior: np.ndarray  # that a term drawn from the prior is this one, or one that it stands for
    mean: np.ndarray
    deviation: np.ndarray
    correlation: np.ndarray
    slope: np.ndarray  # of the effect on each term alone
    covariance: np.ndarray  # of those slopes
    sides: np.ndarray  # named subgroups × (inside, outside) × each term's mean there
    variables: list[Variable]
    mentions: np.ndarray  # the prior chance that a term mentions each of those
    size: float  # the default for the standard deviation that one term gives the effects


def sum_terms(
    scored: Scored, budget: Budget, settings: Discovery, named: list[Rule], size: float
) -> TermSums:
    evidence = scored.evidence()
    prior, variables = Prior(evidence, budget, settings), list(evidence.columns)
    leaders, others, residuals = _leaders(scored, evidence, budget, settings)
    chances = prior.sample(residuals, leaders, others)
    terms, masks = list(chances), scored.masks(named).T
    sides = np.stack([masks, ~masks], axis=1).reshape(-1, len(evidence)) * evidence.weight
    gram, mean, by_side, left = _moments(terms, evidence, sides, residuals[0])
    deviation = np.sqrt(gram.diagonal().clip(1e-12))
    correlation, left = gram / np.outer(deviation, deviation), left / deviation
    standard = partial(_standardised, terms, evidence, mean, deviation)
    covariance = _with_draws(_sandwich(evidence, standard(), residuals[0]), evidence, standard())
    # Ratios' scores are linear only near the overall ratio, so clear rules are fitted in full.
    at = [terms.index(rule) for rule in leaders]
    fitted = scored.project(scored.design(leaders)).coefficients[1:] * deviation[at]
    slope, mass = correlation[:, at] @ fitted + left, np.array(list(chances.values()))
    return TermSums(
        terms,
        mass / mass.sum(),
        mean,
        deviation,
        correlation,
        slope,
        covariance + correlation * (np.abs(slope).max(initial=0) / MOST_T) ** 2,
        by_side.reshape(len(named), 2, len(terms)),
        variables,
        np.array([prior.mentions(variable) for variable in variables]),
        size,
    )


def _leaders(
    scored: Scored, evidence: Evidence, budget: Budget, settings: Discovery
) -> tuple[list[Rule], list[Rule], np.ndarray]:
    """Return the clear rules, others met on the way, and residuals: of all, then without each.

    No tree has a part in this search, so it depends on the scores alone.
    """
    if not evidence.columns:
        return [], [], np.zeros((1, len(evidence)))
    masks, bar = Masks(evidence.columns), Bar(scored, budget, CLEAR)
    refiner = Refiner(evidence, masks, evidence.axes, budget.depth, settings)
    candidates = Candidates(Counter(), evidence, masks, settings)
    leaders = Search(candidates, refiner, bar).best()
    leaders = [] if bar.failure(leaders) else [refiner.plainest(rule) for rule in leaders]
    without = refiner.residuals(leaders)
    residuals = np.array([without([]), *(without([i]) for i in range(len(leaders)))])
    return leaders, [refiner.plainest(rule) for rule in candidates.alive], residuals


def _moments(
    terms: list[Term], evidence: Evidence, sides: np.ndarray, residual: np.ndarray
) -> tuple[np.ndarray, ...]:
    """The terms' covariance and means; their means on each side; their products with a residual."""
    whole, values, sums = evidence.weight.sum(), np.vstack([sides, residual]), np.zeros((1, 1))
    for cells, x in chunks(terms, evidence.columns, len(evidence)):
        sums = sums + np.vstack([_squared(x, evidence.weight[cells]), values[:, cells] @ x.T])
    gram, by_side, (left,) = np.split(sums / whole, [len(terms) + 1, -1])
    mean = gram[0, 1:]
    return gram[1:, 1:] - np.outer(mean, mean), mean, by_side[:, 1:] / by_side[:, :1], left[1:]


def _squared(x: np.ndarray, weight: np.ndarray) -> np.ndarray:
    """A matrix times its own transpose takes half the work."""
    scaled = x * np.sqrt(weight)
    return scaled @ scaled.T


def _standardised(
    terms: list[Term], evidence: Evidence, mean: np.ndarray, deviation: np.ndarray
) -> Iterator[Chunk]:
    """What multiplies each cell's total in each term's slope."""
    unit = deviation[:, None] * evidence.weight.sum()
    for cells, x in chunks(terms, evidence.columns, len(evidence)):
        x[1:] -= mean[:, None]
        yield cells, np.divide(x[1:], unit, out=x[1:])


def _sandwich(evidence: Evidence, pulls: Iterator[Chunk], residual: np.ndarray) -> np.ndarray:
    """As in every test of a rule, no variance is less than the arms' general noise implies."""
    cluster, squares = evidence.cluster, evidence.squares(residual)
    general = evidence.pooled + 1e-12 * np.mean(evidence.total**2 / evidence.count) + 1e-100
    own, pooled = np.zeros((2, 1, 1))
    for cells, x in pulls:
        pooled = pooled + _squared(x, general[cells])
        if cluster is None:
            own = own + _squared(x, squares[cells])
        else:
            members = residual[cells], (cluster[cells], np.arange(x.shape[1]))
            own = own + sparse.csr_array(members, (cluster.max() + 1, x.shape[1])) @ x.T
    sandwich = own if cluster is None else own.T @ own
    short = np.sqrt((1 - sandwich.diagonal() / pooled.diagonal().clip(1e-300)).clip(1e-6))
    return sandwich + pooled * np.outer(short, short) + 1e-200 * np.eye(len(short))


def _with_draws(covariance: np.ndarray, evidence: Evidence, pulls: Iterator[Chunk]) -> np.ndarray:
    """The learner's draws take the place of what chance would make of them, as in the bootstrap."""
    if evidence.draws is None or not len(covariance):
        return covariance
    moved = np.fromiter(chain.from_iterable(evidence.draws(DRAWS)), ("f4", len(evidence)), DRAWS)
    moved -= moved.mean(axis=0)
    drawn, by_chance = np.zeros((len(covariance), DRAWS)), np.zeros(len(covariance))
    for cells, x in pulls:
        drawn += x @ moved[:, cells].T
        by_chance += x**2 @ moved[:, cells].var(axis=0, dtype=float)
    replaced = min(np.median(by_chance / covariance.diagonal()), MOST_REPLACED)
    return (1 - replaced) * covariance + drawn @ drawn.T / DRAWS
