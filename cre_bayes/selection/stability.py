"""Stability selection (Meinshausen and Bühlmann 2010), on complementary halves of the units."""

import warnings
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterator
from dataclasses import dataclass
from itertools import islice
from typing import NamedTuple

import numpy as np
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import lars_path_gram

from cre_bayes._utils.numerics import nonzero
from cre_bayes.rules.evidence import Evidence
from cre_bayes.rules.masks import Masks, correlations
from cre_bayes.rules.rule import Rule
from cre_bayes.rules.settings import Discovery
from cre_bayes.rules.similarity import NEAR_COPY, SIMILAR
from cre_bayes.selection.search import Penalised
from cre_bayes.selection.stepwise import Fits, centred, search

BLOCKS = 32  # units are dealt into blocks, so that a subsample's sums need no pass over the rows
DRAWS_AT_ONCE = 10  # for one pass over the rules
HALF = 0.5  # of every penalty and bar, since half the rows explain half as much
# The bars for a vote, in standard errors above a rule's critical value. A rule that just passes on
# all the rows clears the critical value in half of the subsamples, and the last bar in 84%.
BARS = (3, 2, 1, 0, -1)

# From centred sums of squares and products, which rules get a vote at each point of a path.
Selector = Callable[[np.ndarray, np.ndarray], np.ndarray]


@dataclass(frozen=True)
class Blocks:
    of_cell: np.ndarray
    gram: np.ndarray
    cross: np.ndarray

    @classmethod
    def deal(
        cls, evidence: Evidence, masks: Masks, rules: list[Rule], rng: np.random.Generator
    ) -> "Blocks":
        units = np.arange(len(evidence))
        if evidence.cluster is not None:
            units = np.unique(evidence.cluster, return_inverse=True)[1]
        block = (rng.permutation(units.max() + 1) % BLOCKS)[units]
        sums = masks.by_block(rules, block, evidence.weight, evidence.total)
        return cls(block, *map(np.array, zip(*sums, strict=True)))


class Selected(NamedTuple):
    chosen: list[int]  # the most stable first
    paths: np.ndarray  # path × rules: the share of subsamples that voted for each
    variants: np.ndarray  # rules × rules


def select_stepwise(
    evidence: Evidence,
    masks: Masks,
    pool: Penalised,
    proposals: Penalised,
    found: list[int],
    settings: Discovery,
    rng: np.random.Generator,
) -> Selected:
    """Keep those of `found`, the search's choice on all the rows, that subsamples vote for.

    Subsamples search the trees' `proposals` alone, since `pool` was refined around that choice.
    """
    rules = list(dict.fromkeys([*proposals.rules, *pool.rules]))
    position = {rule: i for i, rule in enumerate(rules)}
    own = [position[rule] for rule in pool.rules]
    selector = stepwise_selector(
        proposals, pool, own, rules_allowed(len(proposals.rules), settings)
    )
    blocks = Blocks.deal(evidence, masks, rules, rng)
    votes = subsample_votes(evidence, masks, rules, blocks, selector, settings.subsamples, rng)
    paths = votes.mean(axis=0)
    variants = _variants(rules, blocks.gram.sum(axis=0), SIMILAR)[np.ix_(own, own)]
    return Selected(_stable(found, paths, pool, settings.cutoff), paths, variants)


def select_lasso(
    evidence: Evidence, masks: Masks, pool: Penalised, settings: Discovery, rng: np.random.Generator
) -> Selected:
    """Keep the rules that the subsamples' lassos choose, or that one cross-validated lasso does."""
    rules = pool.rules
    selector = lasso_selector(pool.lengths, rules_allowed(len(rules), settings))
    blocks = Blocks.deal(evidence, masks, rules, rng)
    votes = subsample_votes(evidence, masks, rules, blocks, selector, settings.subsamples, rng)
    variants = _variants(rules, blocks.gram.sum(axis=0), NEAR_COPY)
    if settings.selector == "cv_lasso":
        found = cross_validated_lasso(blocks, pool.lengths, settings.max_rules)
        cutoff = 0.0
    else:
        found = _leaders(votes, variants)
        cutoff = settings.cutoff
    counted = variants.copy()
    counted[found] = False  # a vote for a rule that was found is that rule's alone
    paths = (votes.astype("f4") @ (counted | np.eye(len(rules), dtype=bool)) > 0).mean(axis=0)
    return Selected(_stable(found, paths, pool, cutoff), paths, variants)


def _leaders(votes: np.ndarray, variants: np.ndarray) -> list[int]:
    """Return the rule with the most votes from each set of variants."""
    leaders: list[int] = []
    for i in np.argsort(-votes.mean(axis=0).max(axis=0), kind="stable").tolist():
        if not variants[i, leaders].any():
            leaders.append(i)
    return leaders


def _stable(found: list[int], paths: np.ndarray, pool: Penalised, cutoff: float) -> list[int]:
    """Return the rules that reach the cutoff, the most stable first."""
    peak = paths.max(axis=0)
    margin = pool.margins([])  # breaks ties, which the order of the rows must not
    return sorted((i for i in found if peak[i] >= cutoff), key=lambda i: (-peak[i], -margin[i]))


def _variants(rules: list[Rule], gram: np.ndarray, least: float) -> np.ndarray:
    """Say which rules share a variable and correlate at least so much."""
    names = {name for rule in rules for name in rule.variables}
    mentions = np.array([[name in rule.variables for name in names] for rule in rules], "f4")
    return (mentions @ mentions.T > 0) & (np.abs(correlations(gram)) >= least)


def subsample_votes(
    evidence: Evidence,
    masks: Masks,
    rules: list[Rule],
    blocks: Blocks,
    selector: Selector,
    subsamples: int,
    rng: np.random.Generator,
) -> np.ndarray:
    """Return the votes as subsamples × path × rules.

    Each pair of halves has its own posterior draw.
    """
    pairs = (subsamples + 1) // 2
    halves = np.array([rng.permutation(len(blocks.gram)) % 2 for _ in range(pairs)], float)
    whole = blocks.gram.sum(axis=0)
    votes = []
    for half, crosses in zip(halves, _crosses(evidence, masks, rules, blocks, halves), strict=True):
        gram = np.tensordot(half, blocks.gram, 1)
        votes += [
            selector(*centred(*sums)) for sums in zip((gram, whole - gram), crosses, strict=True)
        ]
    return np.array(votes)


def _crosses(
    evidence: Evidence, masks: Masks, rules: list[Rule], blocks: Blocks, halves: np.ndarray
) -> Iterator[np.ndarray]:
    sides = np.stack([halves, 1 - halves], axis=1)
    if evidence.draws is None:
        yield from sides @ blocks.cross
        return
    draws = (total for batch in evidence.draws(len(halves)) for total in batch)
    for start in range(0, len(halves), DRAWS_AT_ONCE):
        own = sides[start : start + DRAWS_AT_ONCE].astype(bool)
        totals = np.array(list(islice(draws, len(own))))
        yield from masks.cross(rules, own[..., blocks.of_cell] * totals[:, None])


def rules_allowed(candidates: int, settings: Discovery) -> int:
    """Return the largest q with C q² / candidates within the per-family error rate.

    C is Shah and Samworth's (2013) for complementary halves, where that beats the classic one.
    """
    cutoff = settings.cutoff
    half_step = 1 / settings.subsamples
    unimodal = 2 * (2 * cutoff - 1 - half_step)
    if cutoff > 0.75:
        unimodal = (1 + 2 * half_step) / (4 * (1 - cutoff + half_step))
    allowed = int(np.sqrt(settings.pfer * max(2 * cutoff - 1, unimodal) * candidates))
    return min(max(allowed, 1), settings.max_rules)


def stepwise_selector(
    proposals: Penalised, pool: Penalised, own: list[int], limit: int
) -> Selector:
    """Make a selector that searches the `proposals` afresh, and then votes on the `pool`.

    The proposals come first in the sums, and the pool's rules are at the positions `own`.
    """
    first = slice(len(proposals.rules))
    critical = np.sqrt(pool.penalty / pool.noise)
    bars = HALF * pool.noise * np.add.outer(BARS, critical).clip(0) ** 2

    def select(gram: np.ndarray, cross: np.ndarray) -> np.ndarray:
        searched = Fits(gram[first, first].copy(), cross[first])
        chosen = search(searched, HALF * proposals.penalty, limit, [])
        gains = Fits(gram, cross).standing_in(chosen, _replaceable(chosen, proposals.rules))
        return gains[own] >= bars

    return select


def _replaceable(chosen: list[int], rules: list[Rule]) -> set[frozenset[int]]:
    """List what one rule may stand in for: nothing, a chosen rule, or all those on a variable.

    A trend takes several cuts, and beside the others no one of them explains much.
    """
    on_variable = defaultdict[Hashable, list[int]](list)
    for i in chosen:
        for name in rules[i].variables:
            on_variable[name].append(i)
    return set(map(frozenset, [[], *([i] for i in chosen), *on_variable.values()]))


def lasso_selector(lengths: np.ndarray, limit: int) -> Selector:
    """Make a selector whose path is the first rule to enter the lasso, the first two, and so on."""

    def select(gram: np.ndarray, cross: np.ndarray) -> np.ndarray:
        active = lasso_path(gram, cross, lengths, 3 * limit)[1].T != 0
        entered = np.logical_or.accumulate(active)
        sizes = entered.sum(axis=1)
        return entered[np.searchsorted(sizes, np.arange(1, limit + 1), side="right") - 1]

    return select


def lasso_path(
    gram: np.ndarray, cross: np.ndarray, lengths: np.ndarray, steps: int
) -> tuple[np.ndarray, np.ndarray]:
    """Return penalties and coefficients, with each rule's column divided by its length."""
    scale = nonzero(np.abs(cross).max())  # LARS has absolute tolerances
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)  # rules are often linearly dependent
        penalties, _, coefficients = lars_path_gram(
            cross / lengths / scale,
            gram / np.outer(lengths, lengths),
            n_samples=1,
            max_iter=steps,
            method="lasso",
        )
    return penalties * scale, coefficients * scale / lengths[:, None]


def cross_validated_lasso(blocks: Blocks, lengths: np.ndarray, limit: int) -> list[int]:
    """Return the sparsest lasso within a standard error of the best, over five folds."""
    gram = blocks.gram.sum(axis=0)
    cross = blocks.cross.sum(axis=0)
    penalties, coefficients = lasso_path(*centred(gram, cross), lengths, 3 * limit)
    losses = []
    for fold in range(5):
        held = blocks.gram[fold::5].sum(axis=0), blocks.cross[fold::5].sum(axis=0)
        own, path = lasso_path(*centred(gram - held[0], cross - held[1]), lengths, 4 * limit)
        wanted = penalties * (1 - held[0][0, 0] / gram[0, 0])
        slopes = np.array([np.interp(-wanted, -own, row) for row in path])
        squares, products = centred(*held)
        losses.append((slopes * (squares @ slopes)).sum(axis=0) - 2 * products @ slopes)
    excess = np.array(losses) - np.array(losses)[:, [np.mean(losses, axis=0).argmin()]]
    good = excess.mean(axis=0) <= excess.std(axis=0, ddof=1) / np.sqrt(5)
    slopes = np.abs(coefficients[:, good.argmax()])
    return [int(i) for i in np.argsort(-slopes, kind="stable")[:limit] if slopes[i] > 0]
