"""Inference on the discovered rules: which can be estimated, their fit, and the filter."""

from dataclasses import dataclass

import numpy as np

from cre_bayes.data.study import Study
from cre_bayes.inference.bootstrap import MIN_REPLICATES, Moments, replicate, thinned
from cre_bayes.inference.decomposition import Decomposition, Projector
from cre_bayes.inference.estimates import Estimates
from cre_bayes.inference.multiplicity import RIVAL_WEIGHT, step_up_p_values
from cre_bayes.inference.scores import Half
from cre_bayes.parallel import Runner, spawn
from cre_bayes.rules.discover import Discovered
from cre_bayes.rules.rule import Rule, holds

# In each arm, inside a rule and outside it. With fewer, no error can be estimated.
MIN_ROWS, MIN_CLUSTERS = 5, 3


@dataclass(frozen=True)
class Inference:
    full: Decomposition
    pruned: Decomposition
    dropped: dict[str, str]  # why each discovered rule is not reported
    subgroups: Estimates  # for the rules of `pruned`
    sizes: np.ndarray  # control and treated rows of the inference half in each of those


def design_of(rules: list[Rule], study: Study) -> np.ndarray:
    columns = dict(zip(study.about.variables, study.x.T, strict=True))
    return np.column_stack([np.ones(len(study), bool), *(holds(rule, columns) for rule in rules)])


def infer(
    halves: tuple[Half, Half],
    discovered: Discovered,
    significance: float,
    covariance: str,
    seed: int,
    runner: Runner,
) -> tuple[Inference, tuple[Moments, Moments]]:
    (first, second), rules, seeds = halves, discovered.rules, spawn(seed, 3)
    designs = design_of(rules, first.study), design_of(rules, second.study)
    own = replicate(second, designs[1], MIN_REPLICATES, seeds[0], runner)
    other = thinned(replicate(first, designs[0], len(own.gram), seeds[1], runner), len(own.gram))
    projector = Projector(
        (first.scores, second.scores),
        (first.noise, second.noise),
        designs,
        (other, own),
        covariance,
        seeds[2],
    )
    dropped = _inestimable(second, designs[1])
    full = projector.decompose([i for i in range(len(rules)) if i not in dropped])
    pruned = _significant(projector, full, significance, discovered)
    dropped |= {i: "significance" for i in full.rules if i not in pruned.rules}
    arms = (second.study.count * second.study.compared)[:, None] * (
        second.study.treatment[:, None] == [0, 1]
    )
    sizes = designs[1][:, [i + 1 for i in pruned.rules]].T @ arms
    reasons = {str(rules[i]): reason for i, reason in dropped.items()}
    return Inference(full, pruned, reasons, projector.subgroups(pruned.rules), sizes), (other, own)


def _inestimable(half: Half, design: np.ndarray) -> dict[int, str]:
    weighted = design * np.sqrt(half.scores.weight)[:, None]
    gram, kept, dropped = weighted.T @ weighted, [0], {}
    for j in range(1, design.shape[1]):
        if not all(_enough(half, design[:, j] == side) for side in (True, False)):
            dropped[j - 1] = "too few rows"
        elif np.linalg.matrix_rank(gram[np.ix_([*kept, j], [*kept, j])], rtol=1e-11) <= len(kept):
            dropped[j - 1] = "dependent"
        else:
            kept.append(j)
    return dropped


def _enough(half: Half, cells: np.ndarray) -> bool:
    study, cells = half.study, cells & half.study.compared
    groups = [cells] if half.kind == "given" else [cells & (study.treatment == z) for z in (0, 1)]
    return all(
        study.count[group].sum() >= MIN_ROWS
        and (not study.clustered or len(np.unique(study.cluster[group])) >= MIN_CLUSTERS)
        for group in groups
    )


def _significant(
    projector: Projector, full: Decomposition, level: float, discovered: Discovered
) -> Decomposition:
    """Drop the weakest rule and refit, so that two related rules do not sink each other."""
    fit, signs = full, np.array(discovered.signs)
    weight = np.where(np.isin(range(len(signs)), discovered.rivals), RIVAL_WEIGHT, 1.0)
    while fit.rules:
        agrees = fit.estimates.value[2:] * signs[fit.rules] > 0
        p, own = fit.estimates.p_values("posterior")[2:], weight[fit.rules]
        adjusted = step_up_p_values(p, agrees, own, weight[full.rules].sum() - own.sum())
        if min(adjusted.max(), 1) <= level:
            break
        fit = projector.decompose([r for i, r in enumerate(fit.rules) if i != adjusted.argmax()])
    return fit
