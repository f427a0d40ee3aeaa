"""The prior over terms, and a manageable sample of them that stands for all.

The prior follows the Bonferroni weights of the search, with more for prognostic variables. Every
single condition and every pair on the grid is weighed. The likely ones are all kept, and a thinned
sample of the rest carries their prior, which leaves the evidence for one term unbiased (Fearnhead
and Clifford 2003).
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import special

from cre_bayes._utils.batching import spaced
from cre_bayes._utils.numerics import TINY
from cre_bayes.data.variables import Variable
from cre_bayes.posterior.terms import Term, Trend, mentioned, straightened
from cre_bayes.rules.axes import Axis
from cre_bayes.rules.candidates import fewest_rows
from cre_bayes.rules.contrast import Contrast, contrast, summands
from cre_bayes.rules.evidence import Evidence
from cre_bayes.rules.masks import Masks
from cre_bayes.rules.rule import Condition, Rule, rule_of
from cre_bayes.rules.settings import Discovery
from cre_bayes.selection.weights import BonferroniWeights

KEPT = 300
KEPT_IF_LONG = 150  # in a table so long that each term costs much, and few stay in doubt
LONG = 300_000  # cells
MOST_TRENDS = 60  # that are kept whatever the scores say
MOST_BINS = 40
MOST_SINGLES = 2_000  # a wide table gets fewer cuts
UNLISTED = 0.002  # of a variable's share, for a cut that lies between the listed ones
MOST_PAIRED = 600  # conditions, of the likeliest variables
PAIR_WORK = 2e9  # cells × pairs, beyond which pairs are weighed on fewer cells


class Weighed(NamedTuple):
    """Some terms that divide the target population."""

    terms: list
    prior: np.ndarray
    log_odds: np.ndarray  # residuals × terms: roughly, of explaining each residual

    @classmethod
    def of(cls, terms: list, prior: np.ndarray, compared: Contrast) -> "Weighed":
        log_odds = compared.t_squared / 2 + np.log(prior)
        return cls(terms, prior, log_odds).only(compared.varies)

    @classmethod
    def join(cls, parts: list["Weighed"]) -> "Weighed":
        return cls(
            [term for part in parts for term in part.terms],
            np.concatenate([part.prior for part in parts]),
            np.hstack([part.log_odds for part in parts]),
        )

    def only(self, kept: np.ndarray) -> "Weighed":
        terms = [self.terms[i] for i in np.flatnonzero(kept)]
        return Weighed(terms, self.prior[kept], self.log_odds[:, kept])


class Sample(NamedTuple):
    prior: dict[Term, float]  # of each term, with that of the terms which it stands for
    trends: list[Term]  # those that were kept without regard to the scores

    @property
    def probabilities(self) -> np.ndarray:
        masses = np.array(list(self.prior.values()))
        return masses / masses.sum()


@dataclass(frozen=True)
class Prior:
    evidence: Evidence
    weights: BonferroniWeights
    settings: Discovery
    foreseen: Sequence[Rule] = ()  # rules of several conditions that were named in advance

    def sample(self, residuals: np.ndarray, leaders: list[Rule], others: list[Rule]) -> Sample:
        """Draw the terms. Those that explain any of `residuals` are likely to be kept.

        `leaders` are sure to be kept. They and `others` come from the pool of candidates, so may
        lie off the grids or be longer than a pair.
        """
        values = summands(self.evidence, residuals)
        singles = Weighed.join([self._singles(each, values) for each in self.evidence.columns])
        if not singles.terms:
            return Sample({}, [])
        unlisted = dict.fromkeys([*leaders, *self.foreseen, *others])
        for term in singles.terms:
            unlisted.pop(term, None)  # type: ignore[arg-type]
        listed = Weighed.join([singles, self._from_pool(list(unlisted), values)])
        conditions, pairs = self._pairs(listed, values)
        every = Weighed.join([listed, pairs])

        trends = _trends(singles)
        importance = every.prior / every.prior.sum()
        importance += 2 * special.softmax(every.log_odds, axis=1).mean(axis=0)
        certain = {*leaders, *self.foreseen, *trends}
        importance[[i for i, term in enumerate(listed.terms) if term in certain]] = 1
        kept, probability = thinned(importance, KEPT_IF_LONG if len(self.evidence) > LONG else KEPT)

        prior: dict[Term, float] = {}
        for i, mass in zip(kept, every.prior[kept] / probability, strict=True):
            term = every.terms[i]
            if i >= len(listed.terms):
                term = rule_of(conditions[j] for j in term)
            prior[term] = max(prior.get(term, 0), mass)  # a rule of the pool may be a pair too

        # Ranks suit a skewed variable, but flatten in the tails. The data choose between the two.
        for term in list(prior):
            if line := straightened(term):
                prior[term] = prior[line] = prior[term] / 2
        return Sample(prior, trends)

    def mentions(self, variable: Variable) -> float:
        """Return the probability that a term mentions the variable."""
        share = self.weights.of_variable(variable)
        lengths = range(1, self.weights.depth + 1)
        return sum(self.weights.of_length(k) * (1 - (1 - share) ** k) for k in lengths)

    def _singles(self, variable: Variable, values: np.ndarray) -> Weighed:
        """Share a variable's prior equally among its splits, after half for its trend, if any."""
        column = self.evidence.columns[variable]
        count = self.evidence.count
        bins = int(np.clip(MOST_SINGLES // len(self.evidence.columns), 4, MOST_BINS))
        axis = Axis.learn(variable, column, count, bins)
        rows, *sums = axis.sums(column, [count, *values])
        splits = self._splits(axis, rows)

        terms: list[Term] = [rule_of([condition]) for condition in splits]
        by_bin = [np.bincount(side, minlength=len(rows)) for side in splits.values()]
        share = self.weights.of_length(1) * self.weights.of_variable(variable)
        prior = np.full(len(terms), share / max(len(terms), 1))
        if len(terms) > 1 and len(axis.cuts) > 1:
            terms.append(trend := Trend(variable, tuple(axis.cuts.tolist())))
            by_bin.append(trend.by_bin)
            prior = np.append(prior, share) / 2
        design = np.reshape(by_bin, (len(terms), len(rows))).T
        compared = contrast(np.sum(sums, axis=1), sums @ design, sums @ design**2)
        return Weighed.of(terms, prior, compared)

    def _splits(self, axis: Axis, rows: np.ndarray) -> dict[Condition, np.ndarray]:
        """Map one side of each split that leaves enough rows on both to that side's bins."""
        least = fewest_rows(self.evidence.count, self.settings)
        return {
            axis.readable(axis.condition(bins), inside / rows.sum()): bins
            for bins in axis.sides()
            if least <= (inside := rows[bins].sum()) <= rows.sum() - least
        }

    def _from_pool(self, rules: list[Rule], values: np.ndarray) -> Weighed:
        prior = np.array([self.weights.share(rule) for rule in rules])
        for i, rule in enumerate(rules):
            if len(rule) == 1:
                prior[i] = min(prior[i], UNLISTED * self.weights.of_variable(mentioned(rule)[0]))
            elif rule in self.foreseen:  # together they count as one more variable
                least = min(map(self.weights.of_variable, mentioned(rule)))
                prior[i] = max(prior[i], self.weights.of_length(1) * least / len(self.foreseen))
        sums = Masks(self.evidence.columns).cross(rules, values)
        return Weighed.of(rules, prior, contrast(sums[:, 0], sums[:, 1:]))

    def _pairs(self, listed: Weighed, values: np.ndarray) -> tuple[list[Condition], Weighed]:
        """Return conditions on the likeliest variables, and the pairs of them by position."""
        likeliest = np.argsort(-listed.log_odds.max(axis=0), kind="stable")
        variables = dict.fromkeys(v for i in likeliest for v in mentioned(listed.terms[i]))
        conditions = self._conditions(list(variables)) if self.weights.depth > 1 else []
        affordable = int(PAIR_WORK // max(len(conditions), 1) ** 2)
        cells = spaced(len(self.evidence), min(len(self.evidence), affordable))
        seen = self.evidence.take(cells)
        values = values[:, cells]
        holds = [part.holds(seen.columns[part.variable]) for part in conditions]
        design = np.array(holds, np.float32).reshape(len(conditions), len(cells))

        rows = _products(design, seen.count)
        least = fewest_rows(seen.count, self.settings)
        rank = {variable: i for i, variable in enumerate(variables)}
        source = np.array([rank[part.variable] for part in conditions])
        allowed = (source[:, None] < source) & (least <= rows) & (rows <= seen.count.sum() - least)

        shares = np.array([self.weights.of_split(part) for part in conditions])
        prior = np.outer(shares, shares)[allowed]
        if len(prior):
            paired = dict.fromkeys(part.variable for part in conditions)
            covered = sum(map(self.weights.of_variable, paired))
            prior *= (1 - self.weights.of_length(1)) * covered**2 / prior.sum()
        inside = np.array([_products(design, each)[allowed] for each in values])
        compared = contrast(values.sum(axis=1), inside)
        return conditions, Weighed.of(list(np.argwhere(allowed)), prior, compared)

    def _conditions(self, variables: list[Variable]) -> list[Condition]:
        """List both sides of each split on the coarse grid, for as many variables as fit."""
        conditions: list[Condition] = []
        for variable in variables:
            if len(conditions) >= MOST_PAIRED:
                break
            grid = self.weights.splits[variable]
            for condition in self._splits(grid.axis, grid.rows):
                conditions += [condition, grid.axis.opposite(condition)]
        return conditions


def thinned(weight: np.ndarray, size: int) -> tuple[np.ndarray, np.ndarray]:
    """Return about `size` positions by systematic sampling, and the probability that each had."""
    if len(weight) <= size:
        return np.arange(len(weight)), np.ones(len(weight))
    ranked = np.sort(weight)[::-1]
    # The heaviest are kept for certain, and the rest share the places that remain.
    thresholds = np.cumsum(ranked[::-1])[::-1][:size] / (size - np.arange(size))
    probability = np.minimum(weight / thresholds.min(), 1)
    reached = np.floor(np.r_[0, np.cumsum(np.where(probability < 1, probability, 0))] + 0.5)
    kept = np.flatnonzero((probability == 1) | (np.diff(reached) > 0))
    return kept, probability[kept]


def _trends(singles: Weighed) -> list[Term]:
    """List each variable's trend, or its splits if it has none; the likeliest a priori first."""
    trending = {term.variable for term in singles.terms if isinstance(term, Trend)}
    ranked = (singles.terms[i] for i in np.argsort(-singles.prior, kind="stable"))
    plain = [t for t in ranked if isinstance(t, Trend) or mentioned(t)[0] not in trending]
    return plain[:MOST_TRENDS]


def _products(design: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Sum `values` over each pair of conditions, in single precision for speed."""
    unit = max(np.abs(values).max(), TINY)
    return ((design * (values / unit).astype(np.float32)) @ design.T).astype(float) * unit
