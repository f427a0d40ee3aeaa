"""Rule discovery: propose, filter, refine and select."""

from collections import Counter
from dataclasses import dataclass, field, replace
from itertools import combinations
from typing import Protocol

import numpy as np

from cre_bayes.rules import filters, stability
from cre_bayes.rules.axes import Axis
from cre_bayes.rules.budget import Budget
from cre_bayes.rules.evidence import Evidence
from cre_bayes.rules.generate import Proposer
from cre_bayes.rules.masks import Masks, correlations
from cre_bayes.rules.pooling import families, pooled_paths
from cre_bayes.rules.prices import Prices
from cre_bayes.rules.refine import Refiner
from cre_bayes.rules.rivals import CLOSE_CALL, RIVAL_WEIGHT, Rivals
from cre_bayes.rules.rule import Rule, parts_of, rule_of
from cre_bayes.rules.settings import Discovery
from cre_bayes.rules.singles import single_conditions
from cre_bayes.rules.stepwise import Fits, best_search, centred

REFINING_ROUNDS = 6  # and one more for each rule found
# A rule that explains this many times its price needs no vote, which its equivalents can split.
STRONG = 2.0
INTERACTION = 6.6  # noise variances: a test of the interaction at the 1% level
ROUNDING_SLACK = 4.0  # noise variances of fit that a rounder threshold may give up

# The correlation from which two rules are variants. The stepwise search has compared a rule with
# its relatives on the whole half, so they can count for it; the lasso has not.
VARIANT_FROM = {"stepwise": 0.25, "lasso": 0.8}


@dataclass(frozen=True)
class Candidate:
    text: str
    length: int
    frequency: int  # among the trees' nodes; 0 if it came from refining another rule
    stability: float
    dropped_by: str | None


@dataclass(frozen=True)
class Discovered:
    rules: list[Rule] = field(default_factory=list)
    candidates: list[Candidate] = field(default_factory=list)
    paths: dict[str, np.ndarray] = field(default_factory=dict)  # stability, as the penalty falls
    weights: list[float] = field(default_factory=list)  # in sharing the error rate
    signs: list[float] = field(default_factory=list)  # of each rule's alpha on the discovery half
    capped: bool = False  # whether `max_rules` left out a rule


class Hurdle(Protocol):
    """What the rules must clear if no fresh rows will test them."""

    def stand_ins(self, rules: list[Rule]) -> dict[Rule, Rule]: ...


def propose(evidence: Evidence, depth: int, settings: Discovery, seed: int) -> Proposer | None:
    axes = [Axis.learn(v, values, evidence.count) for v, values in evidence.columns.items()]
    return Proposer.fit(evidence, axes, depth, settings, seed) if axes else None


def discover(
    evidence: Evidence,
    proposer: Proposer | None,
    budget: Budget,
    settings: Discovery,
    seed: int,
    hurdle: Hurdle | None,
) -> Discovered:
    if proposer is None:
        return Discovered()
    settings = replace(settings, rivals=0) if hurdle else settings  # they need fresh rows
    pool = _Pool(evidence, budget, settings, proposer)
    pool.filter()
    heads = pool.refine() if settings.selector == "stepwise" else pool.search(budget.depth)
    return pool.finish(pool.select(heads, np.random.default_rng(seed)), hurdle)


class _Pool:
    """The candidates, and what became of each."""

    def __init__(
        self, evidence: Evidence, budget: Budget, settings: Discovery, by: Proposer
    ) -> None:
        self.evidence, self.settings, self.masks = evidence, settings, Masks(evidence.columns)
        self.refiner = Refiner(evidence, self.masks, by.axes, budget.depth, settings)
        self.budget = budget
        self.prices = Prices(evidence, self.masks, by.axes, by.predict(evidence.columns))
        self.frequency: Counter[Rule] = by.rules()
        self.dropped: dict[Rule, str] = {}
        self.paths: dict[Rule, np.ndarray] = {}
        self.rivals: dict[Rule, Rule | None] = {}  # each with the chosen rule it would replace
        self.singles: dict[Rule, float] = {}  # the best single conditions, with their weights
        self.capped = False

    @property
    def alive(self) -> list[Rule]:
        rules = [rule for rule in self.frequency if rule not in self.dropped]
        return sorted(rules, key=lambda rule: (len(rule), -self.frequency[rule]))

    def filter(self) -> None:
        ranked = sorted(self.alive, key=lambda rule: -self.frequency[rule])
        self.dropped |= dict.fromkeys(ranked[self.settings.max_candidates :], "frequency")
        prune = filters.decay_pruner(self.evidence, self.masks, self.settings.decay)
        for rule in self.alive:
            if (shorter := prune(rule)) != rule:
                self.dropped[rule] = "decay"
                self.frequency[shorter] += self.frequency[rule]
                self.dropped.pop(shorter, None)
        self._drop_extreme(self.alive)
        self._drop_redundant()

    def refine(self) -> list[Rule]:
        """Search the whole half, add the neighbours of what it finds, and search again."""
        for depth in range(1, self.refiner.depth + 1):
            chosen, rounds = self._search_and_reprice(depth), 0
            while rounds < (REFINING_ROUNDS + len(chosen) if depth == self.refiner.depth else 1):
                self._add(list(self.refiner.neighbours(chosen)))
                before, chosen, rounds = chosen, self._search_and_reprice(depth), rounds + 1
                if set(chosen) == set(before):
                    break
        self._drop_redundant()
        return self._as_main_effects(self.search(self.refiner.depth)) or self._best_candidate()

    def search(self, depth: int) -> list[Rule]:
        """The rules that are worth their prices on the whole half."""
        rules = [rule for rule in self.alive if len(rule) <= depth]
        if not rules:
            return []
        limit, sums, price = self.settings.max_rules, self._sums(rules), self.prices.of(rules)
        found = best_search(*sums, price, limit, _lengths(rules))
        self.capped = len(found) == limit and bool((Fits(*sums).explained(found)[1] > price).any())
        return [rules[i] for i in found]

    def select(self, heads: list[Rule], rng: np.random.Generator) -> list[Rule]:
        if self.settings.selector == "stepwise" and self.settings.rivals:
            self._find_singles(heads)
        rules, settings = self.alive, self.settings
        if not rules:
            return []
        if settings.selector == "cv_lasso":
            blocks = stability.Blocks.deal(self.evidence, self.masks, rules, rng)
            found = stability.cross_validated_lasso(blocks, _lengths(rules), settings.max_rules)
            chosen = [rules[i] for i in found]
        else:
            chosen = self._stable(rules, [rules.index(head) for head in heads], rng)
        for rule in set(rules) - {*chosen, *self.rivals}:
            self.dropped.setdefault(rule, "selection")
        return chosen

    def finish(self, chosen: list[Rule], hurdle: Hurdle | None) -> Discovered:
        final = [*chosen, *self.rivals]
        replaces = [self.rivals.get(rule, rule) for rule in final]

        def others(i: int) -> list[Rule]:
            return [final[j] for j, rule in enumerate(chosen) if rule != replaces[i]]

        for i, rule in enumerate(final):
            better = self._finished(rule, others(i))
            if better not in final:
                final[i] = better
                self._rename(rule, better)
        for rule, simpler in hurdle.stand_ins(final).items() if hurdle else ():
            final[final.index(rule)] = self._stand_in(rule, self.refiner.plainest(simpler))
        slopes = [self.refiner.slopes([rule, *others(i)])[0] for i, rule in enumerate(final)]
        weights = [1.0] * len(chosen) + [RIVAL_WEIGHT] * len(self.rivals)
        tested = dict(zip(final, zip(weights, slopes, strict=True), strict=True))
        for rule, weight in self.singles.items():
            if rule in tested:
                tested[rule] = max(weight, tested[rule][0]), tested[rule][1]
            elif len(tested) < self.settings.max_rules and self._adds_to(rule, list(tested)):
                tested[rule] = weight, self.refiner.slopes([rule])[0]
                self._revive(rule, final[: len(chosen)])
        return Discovered(
            rules=list(tested),
            candidates=[self._candidate(rule) for rule in self.frequency],
            paths={str(rule): path for rule, path in self.paths.items() if path.any()},
            weights=[weight for weight, _ in tested.values()],
            signs=[float(np.sign(slope)) for _, slope in tested.values()],
            capped=self.capped,
        )

    def _finished(self, rule: Rule, others: list[Rule]) -> Rule:
        """With round thresholds; on the coarse grid, if the rule is too weak to place them."""
        noise = self.prices.noise(rule)
        tuned = self.refiner.finished(rule, others, ROUNDING_SLACK * noise)
        options = [tuned, *(each for each in self.budget.simpler(tuned) if len(each) == len(tuned))]
        options[1:] = [each for each in options[1:] if not self._is_extreme(each)]
        fits = Fits(*self._sums([*others, *options]))
        gains = fits.explained(list(range(len(others))))[1][len(others) :]
        if gains[0] >= STRONG * self.prices.of([rule])[0]:
            return tuned
        log_odds = gains / (2 * noise) + np.log([self.budget.share(each) for each in options])
        return self.refiner.plainest(options[int(log_odds.argmax())])

    def _stand_in(self, rule: Rule, simpler: Rule) -> Rule:
        self.dropped[rule] = "significance"
        self._revive(simpler, [rule])
        return simpler

    def _revive(self, rule: Rule, relatives: list[Rule]) -> None:
        """It shows the stability of a relative that shares a variable, and otherwise its own."""
        self.frequency[rule] += 0
        self.dropped.pop(rule, None)
        for other in reversed(relatives):
            if other in self.paths and set(other.variables) & set(rule.variables):
                self.paths[rule] = self.paths[other]

    def _rename(self, old: Rule, new: Rule) -> None:
        self.frequency[new] += self.frequency.pop(old)
        self.dropped.pop(new, None)
        self.paths.pop(new, None)
        self.paths |= {new: self.paths.pop(old)} if old in self.paths else {}

    def _stable(self, rules: list[Rule], heads: list[int], rng: np.random.Generator) -> list[Rule]:
        settings, strong = self.settings, self._strong(rules, heads)
        # The error bound shrinks with the candidates, whatever the evidence.
        limit = max(stability.rules_allowed(len(rules), settings), len(heads))
        if settings.selector == "lasso":
            selector, heads = stability.lasso_selector(_lengths(rules), limit), strong
        else:
            selector = stability.stepwise_selector(self.prices.of(rules), limit, heads)
        votes = stability.subsample_votes(
            self.evidence, self.masks, rules, selector, settings.subsamples, rng
        )
        order = np.argsort(-votes.mean(axis=0).max(axis=0), kind="stable")
        correlation = correlations(self.masks.gram(rules, self.evidence.count))
        head_of = families(rules, correlation, heads, order, VARIANT_FROM[settings.selector])
        paths = pooled_paths(votes, head_of)
        self.paths = dict(zip(rules, paths.T, strict=True))
        peak = paths.max(axis=0)
        eligible = heads if settings.selector == "stepwise" else np.unique(head_of)
        ranked = sorted(eligible, key=lambda i: (i not in strong, -peak[i]))
        stable = [i for i in ranked if peak[i] >= settings.cutoff or i in strong]
        self.capped |= len(stable) > settings.max_rules
        stable = sorted(stable[: settings.max_rules], key=lambda i: -peak[i])
        if settings.selector == "stepwise":
            stable = stable or ranked[:1]  # the inference half is the guard
            self._find_rivals(rules, stable, head_of)
        for i, head in enumerate(head_of):
            if head != i and head in stable and rules[i] not in self.rivals:
                self.dropped[rules[i]] = "variant"
        return [rules[i] for i in stable]

    def _find_rivals(self, rules: list[Rule], stable: list[int], head_of: np.ndarray) -> None:
        pick = Rivals(Fits(*self._sums(rules)), self.prices.of(rules), stable, self.settings.rivals)
        found: list[tuple[Rule, Rule | None]] = [
            (rules[i], rules[head])
            for head in stable
            for i in pick.variants(head, head_of == head, self.prices.noise(rules[head]))
        ]
        found += [(rules[i], None) for i in pick.runners_up(self.prices.floor)]
        self.rivals = dict(found[: self.settings.max_rules - len(stable)])
        self.paths |= {rule: self.paths[head] for rule, head in self.rivals.items() if head}

    def _find_singles(self, heads: list[Rule]) -> None:
        """A faint modifier is best tested alone: a longer rule that fits better is mostly noise."""
        evidence, prices = self.evidence, self.prices
        residual, floor = self.refiner.residuals([])([]), prices.floor * evidence.weight
        by_cell = evidence.count, evidence.weight, residual, prices.squares, floor
        log_odds: dict[Rule, float] = {}
        for variable, values in evidence.columns.items():
            found = single_conditions(variable, values, by_cell, self.budget, self.settings)
            log_odds |= dict(list(found.items())[:1])
        gains = Fits(*self._sums(heads)).explained([])[1] if heads else np.empty(0)
        rest = (
            gain / (2 * prices.noise(head)) + np.log(self.budget.share(head))
            for head, gain in zip(heads, gains, strict=True)
        )
        least = max([*log_odds.values(), *rest], default=0) - CLOSE_CALL / 2
        best = sorted(log_odds, key=lambda rule: -log_odds[rule])[: self.settings.rivals]
        close = [rule for rule in best if heads and log_odds[rule] >= least]
        self.singles = {rule: RIVAL_WEIGHT if i else 1.0 for i, rule in enumerate(close)}
        self._add(close)

    def _adds_to(self, rule: Rule, others: list[Rule]) -> bool:
        return Fits(*self._sums([*others, rule])).explained(list(range(len(others))))[1][-1] >= 0

    def _search_and_reprice(self, depth: int) -> list[Rule]:
        chosen = self.search(depth)
        self.prices.offer(self.refiner.residuals(chosen)([]))
        return chosen

    def _as_main_effects(self, chosen: list[Rule]) -> list[Rule]:
        """`a` with `b`, for `a & b` with `not a & not b`, unless those fit clearly better."""
        for pair in combinations(chosen, 2):
            if not (len(pair[0]) == len(pair[1]) == 2 and pair[0].variables == pair[1].variables):
                continue
            singles = [self.refiner.plainest(rule_of([part])) for part in parts_of(pair[0])]
            rest = [rule for rule in chosen if rule not in pair]
            if set(singles) & set(rest) or any(map(self._is_extreme, singles)):
                continue
            lost = self._explained(chosen) - self._explained([*rest, *singles])
            if lost < INTERACTION * self.prices.noise(pair[0]):
                self._add(singles)
                return self._as_main_effects([*rest, *singles])
        return chosen

    def _explained(self, rules: list[Rule]) -> float:
        fits = Fits(*self._sums(rules))
        return fits.explained(fits.independent(list(range(len(rules)))))[0]

    def _best_candidate(self) -> list[Rule]:
        """The rule that comes closest to its price, unless it explains less than noise would."""
        rules = self.alive
        if not rules:
            return []
        gains, noise = (
            Fits(*self._sums(rules)).explained([])[1],
            list(map(self.prices.noise, rules)),
        )
        best = int(((gains - self.prices.of(rules)) / np.maximum(noise, 1e-300)).argmax())
        return [rules[best]] if gains[best] > noise[best] else []

    def _strong(self, rules: list[Rule], heads: list[int]) -> list[int]:
        fits, price = Fits(*self._sums(rules)), self.prices.of(rules)
        gains = (fits.explained([j for j in heads if j != i])[1][i] for i in heads)
        return [i for i, gain in zip(heads, gains, strict=True) if gain >= STRONG * price[i]]

    def _sums(self, rules: list[Rule]) -> tuple[np.ndarray, np.ndarray]:
        weight, total = self.evidence.weight, self.evidence.total
        return centred(self.masks.gram(rules, weight), self.masks.cross(rules, total))

    def _add(self, rules: list[Rule]) -> None:
        for rule in rules:
            self.frequency[rule] += 0
            self.dropped.pop(rule, None)
        self._drop_extreme(rules)

    def _drop_extreme(self, rules: list[Rule]) -> None:
        self.dropped |= dict.fromkeys(filter(self._is_extreme, rules), "extreme")

    def _is_extreme(self, rule: Rule) -> bool:
        return filters.is_extreme(self.masks.of(rule), self.evidence.count, self.settings)

    def _drop_redundant(self) -> None:
        limit = self.settings.max_correlation
        found = filters.redundant(self.alive, self.masks, self.evidence.count, limit)
        self.dropped |= dict.fromkeys(found, "redundant")

    def _candidate(self, rule: Rule) -> Candidate:
        peak = float(self.paths[rule].max()) if rule in self.paths else np.nan
        return Candidate(str(rule), len(rule), self.frequency[rule], peak, self.dropped.get(rule))


def _lengths(rules: list[Rule]) -> np.ndarray:
    return np.array([len(rule) for rule in rules], float)
