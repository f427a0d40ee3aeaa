"""Selecting rules from the pool of candidates, by stability selection."""

from dataclasses import dataclass, field

import numpy as np

from cre_bayes.rules.candidates import CandidateSet
from cre_bayes.rules.rule import Rule
from cre_bayes.rules.settings import Discovery
from cre_bayes.selection import stability
from cre_bayes.selection.pool import Pool
from cre_bayes.selection.search import MOST_ALIVE, Penalised, RuleSearch

CLOSE_CALL = 4.0  # of t², net of penalties: a likelihood ratio of about 7
# A rival's share of the error rate, where a chosen rule's is 1. With a full share, lucky rivals
# would get through, and the reported intervals would cover less often.
RIVAL_WEIGHT = 0.2


@dataclass(frozen=True)
class Candidate:
    text: str
    length: int
    frequency: int  # among the trees' nodes; 0 if it came from refining another rule
    stability: float  # 0 if it was dropped before the vote
    dropped_by: str | None


@dataclass(frozen=True)
class Discovered:
    rules: list[Rule] = field(default_factory=list)
    candidates: list[Candidate] = field(default_factory=list)
    paths: dict[str, np.ndarray] = field(default_factory=dict)  # stability, as the bar falls
    weights: list[float] = field(default_factory=list)  # in sharing the error rate
    signs: list[float] = field(default_factory=list)  # of each rule's alpha on the discovery half
    capped: bool = False  # whether `max_rules` left out a rule


def discover(pool: Pool | None, settings: Discovery, seed: int) -> Discovered:
    """Select rules from a pool, which is left as it was."""
    if pool is None:
        return Discovered()
    # The paper's lasso chooses among the trees' proposals alone, with no search before it.
    stepwise = settings.selector == "stepwise"
    candidates, found = pool.searched if stepwise else (pool.proposals, [])
    candidates = candidates.copy()
    refiner = pool.refiner
    evidence = refiner.evidence
    masks = refiner.masks
    if not (rules := candidates.alive):
        return Discovered(candidates=described(candidates, {}))

    # Keep those that subsamples vote for.
    search = RuleSearch(candidates, refiner, pool.critical)
    penalised = search.penalised(rules, found)
    rng = np.random.default_rng(seed)
    if stepwise:
        proposals = search.penalised(pool.proposals.alive[:MOST_ALIVE], found)
        selected = stability.select_stepwise(
            evidence, masks, penalised, proposals, penalised.positions(found), settings, rng
        )
    else:
        selected = stability.select_lasso(evidence, masks, penalised, settings, rng)
    chosen = selected.chosen[: settings.max_rules]
    full = len(chosen) == settings.max_rules
    capped = len(selected.chosen) > len(chosen) or (full and penalised.margins(chosen).max() > 0)

    beside = {i: [j for j in chosen if j != i] for i in chosen}
    if stepwise:
        stable = selected.paths.max(axis=0) >= settings.cutoff
        beside |= find_rivals(penalised, chosen, stable, settings.rivals)
    tested = list(beside)[: settings.max_rules]
    for i in set(range(len(rules))) - set(tested):
        candidates.drop(
            [rules[i]], "variant" if selected.variants[i, chosen].any() else "selection"
        )
    for i in tested:
        if (plainer := refiner.plainest(rules[i])) not in rules:
            candidates.rename(rules[i], plainer)
            rules[i] = plainer
    paths = dict(zip(rules, selected.paths.T, strict=True))
    slopes = (refiner.slopes([rules[j] for j in (i, *beside[i])])[0] for i in tested)
    return Discovered(
        rules=[rules[i] for i in tested],
        candidates=described(candidates, paths),
        paths={str(rule): path for rule, path in paths.items() if path.any()},
        weights=[1.0 if i in chosen else RIVAL_WEIGHT for i in tested],
        signs=[float(np.sign(slope)) for slope in slopes],
        capped=bool(capped),
    )


def described(candidates: CandidateSet, paths: dict[Rule, np.ndarray]) -> list[Candidate]:
    return [
        Candidate(
            str(rule),
            len(rule),
            count,
            float(np.max(paths.get(rule, 0))),
            candidates.dropped.get(rule),
        )
        for rule, count in candidates.frequency.items()
    ]


def find_rivals(
    pool: Penalised, chosen: list[int], stable: np.ndarray, most: int
) -> dict[int, list[int]]:
    """Find up to `most` stable rules that would do nearly as well as each chosen one, or join them.

    Each comes with the chosen rules that it would stand beside.
    """
    fits = pool.fits
    found = dict[int, list[int]]()
    for replaced in [*chosen, None]:
        others = [i for i in chosen if i != replaced]
        margin = pool.margins(others)
        close = stable & (margin >= (0 if replaced is None else margin[replaced]) - CLOSE_CALL)
        close &= fits.explained(others)[1] >= pool.penalty / 2  # or all weak ones would
        for _ in range(most):
            taken = [*chosen, *found]
            free = close & ~pool.copies(taken) & (fits.explained(taken)[1] >= 0)
            if free.any():
                found[int(np.where(free, margin, -np.inf).argmax())] = others
    return found
