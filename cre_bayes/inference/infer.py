"""Inference on the discovered rules: which can be estimated, their fit, and the filter."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from cre_bayes.inference.bar import Bar
from cre_bayes.inference.bootstrap import MIN_REPLICATES, Moments, replicate, thinned
from cre_bayes.inference.decomposition import Decomposition, Projector
from cre_bayes.inference.estimates import Estimates
from cre_bayes.inference.multiplicity import step_up_p_values
from cre_bayes.inference.prespecified import Prespecified
from cre_bayes.inference.scores import Scored
from cre_bayes.inference.selected import allow_for_selection, shift_subgroups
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


def infer(
    everyone: Scored,
    measuring: slice,
    discovered: Discovered,
    named: dict[str, Rule],
    guard: Bar | float,
    covariance: str,
    seed: int,
    runner: Runner,
) -> tuple[Inference, list[Moments]]:
    """`guard` is the bar if the `measuring` halves found the rules, and otherwise the level."""
    rules, seeds, rows = discovered.rules, spawn(seed, 3), Scored(everyone.halves[measuring])
    design = np.column_stack(
        [np.ones(len(everyone.study), bool), everyone.masks([*rules, *named.values()])]
    )
    moments = _bootstrap(everyone, design, seeds[:2], runner)
    projector = Projector(everyone, design, moments, measuring, covariance, seeds[2])
    masks = rows.masks(rules)
    dropped = _inestimable(rows, masks)
    estimable = [i for i in range(len(rules)) if i not in dropped]
    if isinstance(guard, Bar):
        full, pruned, subgroups = _over_the_bar(projector, estimable, rules, guard)
    else:
        full, pruned, subgroups = _held_out(projector, estimable, discovered, guard)
    dropped |= {i: "significance" for i in full.rules if i not in pruned.rules}
    reasons = {str(rules[i]): reason for i, reason in dropped.items()}
    study, on_all = rows.study, replace(projector, measuring=slice(None))
    arms = (study.count * study.compared)[:, None] * (study.treatment[:, None] == [0, 1])
    prespecified = [
        Prespecified(text, on_all.decompose([i]).estimates)
        for i, text in enumerate(named, len(rules))
    ]
    sizes = masks[:, pruned.rules].T @ arms
    return Inference(full, pruned, reasons, subgroups, sizes, prespecified), moments


def _bootstrap(
    everyone: Scored, design: np.ndarray, seeds: list[int], runner: Runner
) -> list[Moments]:
    """As many replicates of each half."""
    (first, second), designs = everyone.halves, np.split(design, [len(everyone.halves[0].study)])
    own = replicate(second, designs[1], MIN_REPLICATES, seeds[0], runner)
    other = replicate(first, designs[0], len(own.gram), seeds[1], runner)
    return [thinned(other, len(own.gram)), own]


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
) -> tuple[Decomposition, Decomposition, Estimates]:
    full, signs = projector.decompose(estimable), np.array(discovered.signs)
    weight = np.array(discovered.weights)

    def adjusted(fit: Decomposition) -> np.ndarray:
        agrees, own = fit.estimates.value[2:] * signs[fit.rules] > 0, weight[fit.rules]
        p_values = fit.estimates.p_values("posterior")[2:]
        return step_up_p_values(p_values, agrees, own, weight[estimable].sum() - own.sum())

    pruned = _significant(full, projector.decompose, adjusted, level)
    return full, pruned, projector.subgroups(pruned.rules)


def _over_the_bar(
    projector: Projector, estimable: list[int], rules: list[Rule], bar: Bar
) -> tuple[Decomposition, Decomposition, Estimates]:
    def decompose(kept: list[int]) -> Decomposition:
        fit = projector.decompose(kept)
        return allow_for_selection(fit, bar.allowance([rules[i] for i in kept])) if kept else fit

    def adjusted(fit: Decomposition) -> np.ndarray:
        assert fit.estimates.allowance is not None
        beyond = fit.estimates.allowance.log_p_values.clip(0)  # ranks those whose p-value is 1
        return fit.estimates.p_values("posterior")[2:] + beyond

    full = decompose(estimable)
    pruned = _significant(full, decompose, adjusted, bar.significance)
    return full, pruned, shift_subgroups(projector, pruned)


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
