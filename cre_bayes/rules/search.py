"""The search for the rules that explain most beyond their prices, among growing candidates."""

from functools import cache
from typing import NamedTuple, Protocol

import numpy as np

from cre_bayes.rules.budget import Budget
from cre_bayes.rules.candidates import Candidates
from cre_bayes.rules.contrast import contrast_of_rules
from cre_bayes.rules.refine import Refiner
from cre_bayes.rules.rule import Rule
from cre_bayes.rules.stepwise import Fits, best_search, centred, search

MAX_ROUNDS = 20  # of refining; it nearly always settles in a few
MOST_ALIVE = 400  # candidates that go on to the next round
NEAR_COPY = 0.8  # correlation
PREFERENCE = 0.5  # of the prices, in choosing among rules that clear their bars
ROUNDING_SLACK = 4.0  # of t², which a rounder threshold may give up


class Bar(Protocol):
    """The test of rules that were found on the rows which test them."""

    @property
    def budget(self) -> Budget: ...

    @property
    def height(self) -> float: ...

    def squared(self, rule: Rule) -> float: ...

    def failure(self, rules: list[Rule]) -> tuple[Rule, str] | None: ...


class Priced(NamedTuple):
    """Some rules' regressions, with what each must explain and would explain by chance."""

    rules: list[Rule]
    fits: Fits
    price: np.ndarray  # the sum of squares at which its t statistic reaches the bar
    noise: np.ndarray

    @property
    def lengths(self) -> np.ndarray:
        return np.array([len(rule) for rule in self.rules], float)

    def positions(self, rules: list[Rule]) -> list[int]:
        return [self.rules.index(rule) for rule in rules]

    def margins(self, given: list[int]) -> np.ndarray:
        """Each rule's t² beside the `given` ones, less its bar's."""
        return (self.fits.explained(given)[1] - self.price) / self.noise

    def ranked(self, chosen: list[int]) -> np.ndarray:
        """The chosen rules, then the others by how near they come to joining or replacing one."""
        contexts = [chosen, *([j for j in chosen if j != i] for i in chosen)]
        best = np.max([self.margins(each) for each in contexts], axis=0)
        best[chosen] = np.inf
        return np.argsort(-best, kind="stable")

    def copies(self, given: list[int]) -> np.ndarray:
        """Which rules are so like a given one that only noise would choose between them."""
        deviation = np.sqrt(self.fits.gram.diagonal().clip(1e-300))
        close = np.abs(self.fits.gram[given]) >= NEAR_COPY * np.outer(deviation[given], deviation)
        return close.any(axis=0)

    def best_fitting(self, chosen: list[int]) -> list[int]:
        """Let a different rule that clears its bar too, and fits better, take a chosen one's place.

        Otherwise half of a true rule would often win, just for having a lower bar.
        """
        allowed = (self.margins([]) >= 0) & ~self.copies(chosen)
        allowed[chosen] = True
        price = np.where(allowed, PREFERENCE * self.price, np.inf)
        return search(self.fits, price, len(chosen), chosen)


class Search:
    def __init__(self, candidates: Candidates, refiner: Refiner, bar: Bar) -> None:
        self._candidates, self._refiner, self._bar = candidates, refiner, bar
        self._squared_bar = cache(bar.squared)

    def priced(self, rules: list[Rule], fitted: list[Rule]) -> Priced:
        """The noise is taken from the residuals of the `fitted` rules."""
        evidence, masks = self._refiner.evidence, self._refiner.masks
        sums = centred(masks.gram(rules, evidence.weight), masks.cross(rules, evidence.total))
        compared = contrast_of_rules(evidence, masks, rules, self._refiner.residuals(fitted)([]))
        # What a rule explains by chance. One that divides no weight explains nothing at any price.
        noise = compared.variance / compared.spread.clip(1e-12 * evidence.weight.sum())
        return Priced(rules, Fits(*sums), noise * list(map(self._squared_bar, rules)), noise)

    def best(self) -> list[Rule]:
        """Choose rules, add their neighbours to the candidates, and repeat until that settles."""
        chosen = self._choose([])
        for _ in range(MAX_ROUNDS):
            nearby = [*chosen, *self._refiner.neighbours(chosen)]
            self._candidates.add(nearby)
            self._candidates.add(each for r in nearby for each in self._bar.budget.on_grid(r))
            before, chosen = chosen, self._choose(chosen)
            if set(chosen) == set(before):
                break
        self._candidates.drop_redundant()
        return self._tested(self._choose(chosen))

    def rounded(self, chosen: list[Rule]) -> list[Rule]:
        """Move thresholds that are off the grid to round values, where the rules still pass."""
        for i, rule in enumerate(chosen):
            if rule in self._bar.budget.on_grid(rule):
                continue
            slack = ROUNDING_SLACK * self.priced([rule], chosen).noise[0]
            rounder = self._refiner.rounded(rule, chosen[:i] + chosen[i + 1 :], slack)
            if not self._bar.failure(trial := [*chosen[:i], rounder, *chosen[i + 1 :]]):
                self._candidates.frequency[rounder] += 0
                self._candidates.dropped.pop(rounder, None)
                chosen = trial
        return chosen

    def _choose(self, fitted: list[Rule]) -> list[Rule]:
        """The rules that are worth their prices, or else the nearest to it that beats noise."""
        if not (rules := self._candidates.alive):
            return []
        pool, limit = self.priced(rules, fitted), self._refiner.settings.max_rules
        found = best_search(pool.fits.gram, pool.fits.cross, pool.price, limit, pool.lengths)
        if found and self._bar.height == 1:
            found = pool.best_fitting(found)
        elif not found:
            best = int(pool.margins([]).argmax())
            found = [best] if pool.fits.explained([])[1][best] > pool.noise[best] else []
        if len(rules) > MOST_ALIVE:
            self._candidates.drop((rules[i] for i in pool.ranked(found)[MOST_ALIVE:]), "selection")
        return [rules[i] for i in found]

    def _tested(self, first: list[Rule]) -> list[Rule]:
        """Prices leave out the test's small-sample terms, so strike out a rule that fails it."""
        chosen, struck = first, list[Rule]()
        while (failure := self._bar.failure(chosen)) and len(struck) < MAX_ROUNDS:
            if (self.priced(chosen, chosen).margins([]) < 0).all() and len(chosen) == 1:
                break
            struck.append(failure[0])
            self._candidates.drop([failure[0]], failure[1])
            chosen = self._choose(chosen)
        if chosen and not failure:
            return chosen
        for rule in struck:  # nothing passes, so show the best that was tried
            del self._candidates.dropped[rule]
        return first
