"""The search for the rules that explain most beyond their penalties, among growing candidates."""

from functools import cache
from typing import NamedTuple, Protocol

import numpy as np

from cre_bayes._utils.numerics import ROUNDING, TINY
from cre_bayes.rules.candidates import CandidateSet
from cre_bayes.rules.contrast import contrast_of_rules
from cre_bayes.rules.rule import Rule
from cre_bayes.rules.similarity import NEAR_COPY
from cre_bayes.selection.refine import Refiner
from cre_bayes.selection.stepwise import Fits, best_search, centred, search
from cre_bayes.selection.weights import BonferroniWeights

MAX_ROUNDS = 20  # of refining; it nearly always settles in a few
MOST_ALIVE = 400  # candidates that go on to the next round
PREFERENCE = 0.5  # of the penalties, in choosing among rules that all pass
ROUNDING_SLACK = 4.0  # of t², which a rounder threshold may give up


class RuleTest(Protocol):
    """The test of rules that were found on the rows which test them."""

    @property
    def weights(self) -> BonferroniWeights: ...

    @property
    def is_final(self) -> bool: ...

    def squared(self, rule: Rule) -> float: ...

    def failure(self, rules: list[Rule]) -> tuple[Rule, str] | None: ...


class Penalised(NamedTuple):
    """Some rules' regressions, with what each must explain and would explain by chance."""

    rules: list[Rule]
    fits: Fits
    penalty: np.ndarray  # the sum of squares at which its t statistic reaches the critical value
    noise: np.ndarray

    @property
    def lengths(self) -> np.ndarray:
        return np.array([len(rule) for rule in self.rules], float)

    def positions(self, rules: list[Rule]) -> list[int]:
        return [self.rules.index(rule) for rule in rules]

    def margins(self, given: list[int]) -> np.ndarray:
        """Return each rule's t² beside the `given` ones, less its critical value."""
        return (self.fits.explained(given)[1] - self.penalty) / self.noise

    def ranked(self, chosen: list[int]) -> np.ndarray:
        """Return the chosen rules, then the others by how near they come to being chosen."""
        contexts = [chosen, *([j for j in chosen if j != i] for i in chosen)]
        best = np.max([self.margins(each) for each in contexts], axis=0)
        best[chosen] = np.inf
        return np.argsort(-best, kind="stable")

    def copies(self, given: list[int]) -> np.ndarray:
        """Say which rules are so like a given one that only noise would choose between them."""
        deviation = np.sqrt(self.fits.gram.diagonal().clip(TINY))
        close = np.abs(self.fits.gram[given]) >= NEAR_COPY * np.outer(deviation[given], deviation)
        return close.any(axis=0)

    def best_fitting(self, chosen: list[int]) -> list[int]:
        """Let a different rule that passes too, and fits better, replace a chosen one.

        Otherwise half of a true rule would often win, just for its lower penalty.
        """
        allowed = (self.margins([]) >= 0) & ~self.copies(chosen)
        allowed[chosen] = True
        penalty = np.where(allowed, PREFERENCE * self.penalty, np.inf)
        return search(self.fits, penalty, len(chosen), chosen)


class RuleSearch:
    def __init__(self, candidates: CandidateSet, refiner: Refiner, critical: RuleTest) -> None:
        self._candidates = candidates
        self._refiner = refiner
        self._critical = critical
        self._critical_squared = cache(critical.squared)

    def penalised(self, rules: list[Rule], fitted: list[Rule]) -> Penalised:
        """Fit each of `rules`, with the noise taken from the residuals of the `fitted` ones."""
        evidence = self._refiner.evidence
        masks = self._refiner.masks
        sums = centred(masks.gram(rules, evidence.weight), masks.cross(rules, evidence.total))
        compared = contrast_of_rules(evidence, masks, rules, self._refiner.residuals(fitted)([]))
        # What a rule explains by chance. One that divides no weight can explain nothing.
        noise = compared.variance / compared.spread.clip(ROUNDING * evidence.weight.sum())
        return Penalised(
            rules, Fits(*sums), noise * list(map(self._critical_squared, rules)), noise
        )

    def best(self) -> list[Rule]:
        """Choose rules, add their neighbours to the candidates, and repeat until that settles."""
        chosen = self._choose([])
        for _ in range(MAX_ROUNDS):
            nearby = [*chosen, *self._refiner.neighbours(chosen)]
            self._candidates.add(nearby)
            self._candidates.add(each for r in nearby for each in self._critical.weights.on_grid(r))
            before = chosen
            chosen = self._choose(chosen)
            if set(chosen) == set(before):
                break
        self._candidates.drop_redundant()
        return self._choose(chosen)

    def rounded(self, chosen: list[Rule]) -> list[Rule]:
        """Move thresholds that are off the grid to round values, where the rules still pass."""
        for i, rule in enumerate(chosen):
            if rule in self._critical.weights.on_grid(rule):
                continue
            slack = ROUNDING_SLACK * self.penalised([rule], chosen).noise[0]
            rounder = self._refiner.rounded(rule, chosen[:i] + chosen[i + 1 :], slack)
            if not self._critical.failure(trial := [*chosen[:i], rounder, *chosen[i + 1 :]]):
                self._candidates.frequency[rounder] += 0
                self._candidates.dropped.pop(rounder, None)
                chosen = trial
        return chosen

    def _choose(self, fitted: list[Rule]) -> list[Rule]:
        """Choose the rules that are worth their penalties.

        If none is, choose the nearest to that, provided that it explains more than noise.
        """
        if not (rules := self._candidates.alive):
            return []
        pool = self.penalised(rules, fitted)
        limit = self._refiner.settings.max_rules
        found = best_search(pool.fits.gram, pool.fits.cross, pool.penalty, limit, pool.lengths)
        if found and self._critical.is_final:
            found = pool.best_fitting(found)
        elif not found:
            best = int(pool.margins([]).argmax())
            found = [best] if pool.fits.explained([])[1][best] > pool.noise[best] else []
        if len(rules) > MOST_ALIVE:
            self._candidates.drop((rules[i] for i in pool.ranked(found)[MOST_ALIVE:]), "selection")
        return [rules[i] for i in found]
