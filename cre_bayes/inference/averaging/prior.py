"""The prior over terms, and a manageable sample of them that stands for all.

It is the budget's division of the error rate, so the covariates alone fix it. Every single
condition and every pair on the grid is weighed. The likely ones are all kept, and a thinned sample
of the rest carries their prior, which leaves the evidence for one term unbiased (Fearnhead and
Clifford 2003).
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from cre_bayes.data.columns.variables import Variable
from cre_bayes.inference.averaging.terms import Term, Trend, chunks, mentioned
from cre_bayes.learners.fitted import spaced
from cre_bayes.rules.axes import Axis
from cre_bayes.rules.budget import Budget
from cre_bayes.rules.evidence import Evidence
from cre_bayes.rules.filters import fewest_rows
from cre_bayes.rules.rule import Condition, Rule, rule_of
from cre_bayes.rules.settings import Discovery

KEPT = 300
MOST_BINS, MOST_SINGLES = 40, 2_000  # a wide table gets fewer cuts
UNLISTED = 0.002  # of a variable's share
MOST_PAIRED = 600  # conditions, of the likeliest variables
PAIR_WORK = 2e9  # cells × pairs, beyond which pairs are weighed on fewer cells


@dataclass(frozen=True)
class Prior:
    evidence: Evidence
    budget: Budget
    settings: Discovery

    def sample(
        self, residuals: np.ndarray, leaders: list[Rule], others: list[Rule]
    ) -> dict[Term, float]:
        """Return terms with their prior chances. Those that explain any of `residuals` are likely.

        `leaders` are sure to be kept. They and `others` may lie off the grids, or be longer.
        """
        listed = {rule: self._unlisted(rule) for rule in (*leaders, *others)} | self._singles
        if not listed:
            return {}
        terms, prior = list(listed), np.array(list(listed.values()))
        log_odds = _t_squared(self._sums(terms, residuals)) / 2 + np.log(prior)
        parts, pairs, pair_prior, pair_log_odds = self._pairs(
            residuals, terms, log_odds.max(axis=0)
        )
        prior, log_odds = np.r_[prior, pair_prior], np.hstack([log_odds, pair_log_odds])
        importance = prior / prior.sum() + 2 * special.softmax(log_odds, axis=1).mean(axis=0)
        importance[: len(leaders)] = 1
        kept, chance = thinned(importance, KEPT)
        found: dict[Term, float] = {}
        for i, mass in zip(kept, prior[kept] / chance, strict=True):
            term = terms[i] if i < len(terms) else rule_of(parts[j] for j in pairs[i - len(terms)])
            found[term] = max(found.get(term, 0), mass)  # one of `others` may be a pair too
        return found

    def mentions(self, variable: Variable) -> float:
        """The chance that a term mentions the variable."""
        lengths, share = range(1, self.budget.depth + 1), self.budget.of_variable(variable)
        return sum(self.budget.of_length(k) * (1 - (1 - share) ** k) for k in lengths)

    def _unlisted(self, rule: Rule) -> float:
        """A cut that the search has picked is one of many that lie between the listed ones."""
        share, variable = self.budget.share(rule), mentioned(rule)[0]
        return min(share, self.budget.of_variable(variable) * UNLISTED) if len(rule) == 1 else share

    @cached_property
    def _singles(self) -> dict[Term, float]:
        """A variable's share goes equally to its splits; half of it to its trend, if it has one."""
        evidence, found = self.evidence, dict[Term, float]()
        bins = int(np.clip(MOST_SINGLES // max(len(evidence.columns), 1), 4, MOST_BINS))
        for variable, values in evidence.columns.items():
            axis = Axis.learn(variable, values, evidence.count, bins)
            rules: list[Term] = [rule_of([part]) for part in self._conditions(axis)]
            trends: list[Term] = [Trend(variable, tuple(axis.cuts.tolist()))] * (len(rules) > 1)
            kinds = [each for each in (rules, trends * (len(axis.cuts) > 1)) if each]
            share = self.budget.of_length(1) * self.budget.of_variable(variable)
            found |= {term: share / len(kinds) / len(own) for own in kinds for term in own}
        return found

    def _conditions(self, axis: Axis) -> list[Condition]:
        """One side of each split that leaves enough rows on both."""
        count = self.evidence.count
        codes = axis.codes(self.evidence.columns[axis.variable])
        rows, whole = np.bincount(codes, count, len(axis.present)), count.sum()
        inside = [(bins, rows[bins].sum()) for bins in axis.sides()]
        return [
            axis.readable(axis.condition(bins), size / whole)
            for bins, size in inside
            if min(size, whole - size) >= fewest_rows(count, self.settings)
        ]

    def _sums(self, terms: list[Term], residuals: np.ndarray) -> np.ndarray:
        values, sums = _weights(self.evidence, residuals), np.zeros((1, 1, 1))
        for cells, x in chunks(terms, self.evidence.columns, len(self.evidence)):
            sums = sums + np.array([values[:, cells] @ each.T for each in (x, x * x)])
        return sums

    def _pairs(
        self, residuals: np.ndarray, terms: list[Term], log_odds: np.ndarray
    ) -> tuple[list[Condition], np.ndarray, np.ndarray, np.ndarray]:
        """Return conditions; then pairs of them, with their priors and their log odds."""
        ranked = dict.fromkeys(v for i in np.argsort(-log_odds) for v in mentioned(terms[i]))
        parts = self._paired(list(ranked)) if self.budget.depth > 1 else []
        cells = spaced(len(self.evidence), min(len(self.evidence), _affordable(len(parts))))
        seen = self.evidence.take(cells)
        x = np.array([part.holds(seen.columns[part.variable]) for part in parts], np.float32)
        x = x.reshape(len(parts), len(cells))
        values = _weights(seen, residuals[:, cells])
        rows, *sums = ((x * each.astype(np.float32)) @ x.T for each in (seen.count, *values))
        number = {variable: i for i, variable in enumerate(ranked)}
        source = np.array([number[part.variable] for part in parts])
        least = fewest_rows(seen.count, self.settings)
        allowed = (source[:, None] < source) & (rows >= least) & (rows <= seen.count.sum() - least)
        shares = np.array([self.budget.of_split(part) for part in parts])
        prior = np.outer(shares, shares)[allowed]
        covered = sum(map(self.budget.of_variable, {part.variable for part in parts}))
        prior *= (1 - self.budget.of_length(1)) * covered**2 / (prior.sum() or 1)
        inside = np.column_stack([values.sum(axis=1), np.array(sums)[:, allowed]])
        return (
            parts,
            np.argwhere(allowed),
            prior,
            _t_squared(np.array([inside] * 2)) / 2 + np.log(prior),
        )

    def _paired(self, variables: list[Variable]) -> list[Condition]:
        parts: list[Condition] = []
        for axis in (self.budget.splits[variable].axis for variable in variables):
            if len(parts) < MOST_PAIRED:
                parts += [
                    side for one in self._conditions(axis) for side in (one, axis.opposite(one))
                ]
        return parts


def thinned(weight: np.ndarray, size: int) -> tuple[np.ndarray, np.ndarray]:
    """Return about `size` positions by systematic sampling, and the chance that each had."""
    if len(weight) <= size:
        return np.arange(len(weight)), np.ones(len(weight))
    ranked = np.sort(weight)[::-1]
    # The heaviest are kept for certain, and the rest share the places that remain.
    thresholds = np.cumsum(ranked[::-1])[::-1][:size] / (size - np.arange(size))
    chance = np.minimum(weight / thresholds.min(), 1)
    reached = np.floor(np.r_[0, np.cumsum(chance * (chance < 1))] + 0.5)
    kept = np.flatnonzero((chance == 1) | (np.diff(reached) > 0))
    return kept, chance[kept]


def _affordable(conditions: int) -> int:
    return int(PAIR_WORK // max(conditions, 1) ** 2)


def _weights(evidence: Evidence, residuals: np.ndarray) -> np.ndarray:
    """By cell: the weight, the noise's variance, and each residual, in units near 1."""
    variance = evidence.squares(residuals[0]) + evidence.pooled
    unit = max(np.sqrt(variance.mean() / 2), 1e-9 * np.abs(residuals).max(), 1e-150)
    return np.vstack(
        [evidence.weight / evidence.weight.mean(), variance / 2 / unit**2, residuals / unit]
    )


def _t_squared(sums: np.ndarray) -> np.ndarray:
    """Residuals × terms, roughly. `sums` are of `_weights`, by the design and by its square."""
    (weight, variance, *residuals), squared = sums[0], sums[1, 1]
    mean, residual = weight / weight[0], np.array(residuals)
    noise = squared - 2 * mean * variance + mean**2 * variance[0]
    return ((residual - mean * residual[:, :1]) ** 2 / noise.clip(1e-6))[:, 1:]
