"""Inference on the discovered rules: which can be estimated, their fit, and the filter."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from cre_bayes.inference.bar import Bar, inestimable
from cre_bayes.inference.bootstrap import MIN_REPLICATES, RawSums, replicate
from cre_bayes.inference.decomposition import Decomposition, Projector
from cre_bayes.inference.estimates import Estimates
from cre_bayes.inference.multiplicity import step_up_p_values
from cre_bayes.inference.prespecified import Prespecified
from cre_bayes.inference.scores import Scored
from cre_bayes.inference.selection import Selection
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
    scored: Scored,
    measured: np.ndarray,
    discovered: Discovered,
    named: dict[str, Rule],
    guard: Bar | float,
    covariance: str,
    seed: int,
    runner: Runner,
) -> tuple[Inference, RawSums | None]:
    """`guard` is the bar if the `measured` cells found the rules, and otherwise the level."""
    rules, seeds, everyone = discovered.rules, spawn(seed, 2), np.ones(len(measured), bool)
    designs = [np.column_stack([scored.design(rules), measured])]
    designs += [np.column_stack([scored.design([rule]), everyone]) for rule in named.values()]
    replicates, raw = replicate(scored, designs, MIN_REPLICATES, seeds[0], runner)
    projector, *others = (
        Projector(scored, *each, covariance, seeds[1])
        for each in zip(designs, replicates, strict=True)
    )
    dropped = inestimable(scored, scored.masks(rules), measured)
    estimable = [i for i in range(len(rules)) if i not in dropped]
    if isinstance(guard, Bar):
        full, pruned = _over_the_bar(projector, estimable, rules, guard)
    else:
        full, pruned = _held_out(projector, estimable, discovered, guard)
    inside, outside = (_side(projector, pruned, side) for side in (True, False))
    dropped |= {i: "significance" for i in full.rules if i not in pruned.rules}
    tallies = [_tallies(projector, rule) for rule in pruned.rules]
    return Inference(
        full,
        pruned,
        {str(rules[i]): reason for i, reason in dropped.items()},
        inside,
        np.reshape([sides[0].rows for sides in tallies], (-1, 2)),
        [
            Prespecified(text, own.decompose([0]).estimates, _tallies(own, 0))
            for text, own in zip(named, others, strict=True)
        ],
        outside,
        [[tally(scored, everyone)], *tallies],
        alphas_from_risk(scored, measured, designs[0][:, [rule + 1 for rule in pruned.rules]]),
    ), raw


def _side(projector: Projector, fit: Decomposition, inside: bool) -> Estimates:
    """Measure the effect inside each reported rule, or outside it."""
    effects, selected = projector.subgroups(fit.rules, inside), fit.estimates.selection
    if selected is None:
        return effects
    alphas = fit.estimates.draws[:, 2:]
    return replace(
        effects, selection=Selection.of_groups(selected.allowance, effects.draws, alphas)
    )


def _tallies(projector: Projector, rule: int) -> list[Tally]:
    mask = projector.design[:, rule + 1]
    return [tally(projector.scored, side & projector.measured) for side in (mask, ~mask)]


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
        fit = projector.decompose(kept)
        if not kept:
            return fit
        allowance = bar.allowance([rules[i] for i in kept])
        selection = Selection.of_decomposition(allowance, fit.estimates.draws)
        return replace(fit, estimates=replace(fit.estimates, selection=selection))

    def adjusted(fit: Decomposition) -> np.ndarray:
        assert fit.estimates.selection is not None
        # This ranks the rules whose p-value is 1.
        beyond = fit.estimates.selection.allowance.log_p_values.clip(0)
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
