"""Inference on the discovered rules: which can be estimated, their fit, and the filter."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from cre_bayes.inference.bar import Bar
from cre_bayes.inference.bootstrap import MIN_REPLICATES, RawSums, Replicates, replicate
from cre_bayes.inference.decomposition import Decomposition, Projector
from cre_bayes.inference.estimates import Estimates
from cre_bayes.inference.multiplicity import step_up_p_values
from cre_bayes.inference.prespecified import Prespecified
from cre_bayes.inference.scores import Scored
from cre_bayes.inference.selected import allow_for_selection, shift_subgroups
from cre_bayes.inference.tallies import Tally, alphas_from_risk, tally
from cre_bayes.parallel import Runner, spawn
from cre_bayes.rules.discover import Discovered
from cre_bayes.rules.rule import Rule


@dataclass(frozen=True)
class Inference:
    full: Decomposition
    pruned: Decomposition
    dropped: dict[str, str]  # why each discovered rule is not reported
    subgroups: Estimates  # for the rules of `pruned`
    sizes: np.ndarray  # control and treated rows that measured each of those
    prespecified: list[Prespecified]
    # These are None if saved before format version 3.
    outside: Estimates | None  # the effect outside each rule of `pruned`
    tallies: list[list[Tally]] | None  # of all rows; then inside and outside each of those rules
    from_risk: np.ndarray | None  # the alphas that a constant ratio would give


def infer(
    everyone: Scored,
    measuring: slice,
    discovered: Discovered,
    named: dict[str, Rule],
    guard: Bar | float,
    covariance: str,
    seed: int,
    runner: Runner,
) -> tuple[Inference, list[RawSums]]:
    """`guard` is the bar if the `measuring` halves found the rules, and otherwise the level."""
    rules, seeds, rows = discovered.rules, spawn(seed, 3), Scored(everyone.halves[measuring])
    designs = [_design(everyone, each) for each in (rules, *([rule] for rule in named.values()))]
    replicates, raw = _bootstrap(everyone, designs, seeds[:2], runner)
    projector = Projector(everyone, designs[0], replicates[0], measuring, covariance, seeds[2])
    dropped = _inestimable(rows, rows.masks(rules))
    estimable = [i for i in range(len(rules)) if i not in dropped]
    if isinstance(guard, Bar):
        full, pruned = _over_the_bar(projector, estimable, rules, guard)
        inside, outside = (shift_subgroups(projector, pruned, side) for side in (True, False))
    else:
        full, pruned = _held_out(projector, estimable, discovered, guard)
        inside, outside = (projector.subgroups(pruned.rules, side) for side in (True, False))
    dropped |= {i: "significance" for i in full.rules if i not in pruned.rules}
    reasons = {str(rules[i]): reason for i, reason in dropped.items()}
    prespecified = [
        _prespecified(
            text, replace(projector, design=design, replicates=own, measuring=slice(None))
        )
        for text, design, own in zip(named, designs[1:], replicates[1:], strict=True)
    ]
    masks = designs[0][:, [rule + 1 for rule in pruned.rules]]
    tallies = [_sides(everyone, mask, projector.measured) for mask in masks.T]
    return Inference(
        full,
        pruned,
        reasons,
        inside,
        np.reshape([sides[0].rows for sides in tallies], (-1, 2)),
        prespecified,
        outside,
        [[tally(everyone, designs[0][:, 0])], *tallies],
        alphas_from_risk(everyone, projector.measured, masks),
    ), raw


def _design(scored: Scored, rules: list[Rule]) -> np.ndarray:
    return np.column_stack([np.ones(len(scored.study), bool), scored.masks(rules)])


def _sides(everyone: Scored, mask: np.ndarray, measured: np.ndarray) -> list[Tally]:
    return [tally(everyone, side & measured) for side in (mask, ~mask)]


def _prespecified(text: str, projector: Projector) -> Prespecified:
    sides = _sides(projector.everyone, projector.design[:, 1], projector.measured)
    return Prespecified(text, projector.decompose([0]).estimates, sides)


def _bootstrap(
    everyone: Scored, designs: list[np.ndarray], seeds: list[int], runner: Runner
) -> tuple[list[list[Replicates]], list[RawSums]]:
    """For each design, as many replicates of each half; and each half's raw sums."""
    (first, second), cut = everyone.halves, len(everyone.halves[0].study)
    own, own_raw = replicate(second, [d[cut:] for d in designs], MIN_REPLICATES, seeds[0], runner)
    size = len(own[0].weight)
    other, other_raw = replicate(first, [d[:cut] for d in designs], size, seeds[1], runner)
    return [[a.thinned(size), b] for a, b in zip(other, own, strict=True)], [other_raw, own_raw]


def _inestimable(rows: Scored, masks: np.ndarray) -> dict[int, str]:
    weighted = np.column_stack([np.ones(len(masks)), masks]) * np.sqrt(rows.scores.weight)[:, None]
    gram, kept, dropped = weighted.T @ weighted, [0], {}
    for j in range(1, weighted.shape[1]):
        if not rows.estimable(masks[:, [j - 1]]):
            dropped[j - 1] = "too few rows"
        elif np.linalg.matrix_rank(gram[np.ix_([*kept, j], [*kept, j])], rtol=1e-11) <= len(kept):
            dropped[j - 1] = "dependent"
        else:
            kept.append(j)
    return dropped


def _held_out(
    projector: Projector, estimable: list[int], discovered: Discovered, level: float
) -> tuple[Decomposition, Decomposition]:
    full, signs = projector.decompose(estimable), np.array(discovered.signs)
    weight = np.array(discovered.weights)

    def adjusted(fit: Decomposition) -> np.ndarray:
        agrees, own = fit.estimates.value[2:] * signs[fit.rules] > 0, weight[fit.rules]
        p_values = fit.estimates.p_values("posterior")[2:]
        return step_up_p_values(p_values, agrees, own, weight[estimable].sum() - own.sum())

    return full, _significant(full, projector.decompose, adjusted, level)


def _over_the_bar(
    projector: Projector, estimable: list[int], rules: list[Rule], bar: Bar
) -> tuple[Decomposition, Decomposition]:
    def decompose(kept: list[int]) -> Decomposition:
        if not kept:
            return projector.decompose(kept)
        return allow_for_selection(projector, kept, bar.allowance([rules[i] for i in kept]))

    def adjusted(fit: Decomposition) -> np.ndarray:
        assert fit.estimates.allowance is not None
        beyond = fit.estimates.allowance.log_p_values.clip(0)  # ranks those whose p-value is 1
        return fit.estimates.p_values("posterior")[2:] + beyond

    full = decompose(estimable)
    return full, _significant(full, decompose, adjusted, bar.significance)


def _significant(
    fit: Decomposition,
    refit: Callable[[list[int]], Decomposition],
    adjusted: Callable[[Decomposition], np.ndarray],
    level: float,
) -> Decomposition:
    """Drop the weakest rule and refit, so that two related rules do not sink each other."""
    while fit.rules and min((p_values := adjusted(fit)).max(), 1) > level:
        fit = refit([rule for i, rule in enumerate(fit.rules) if i != p_values.argmax()])
    return fit
