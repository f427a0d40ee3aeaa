"""Inference on the discovered rules: which can be estimated, their fit, and the filter."""

from dataclasses import dataclass

import numpy as np

from cre_bayes.data.study import Study
from cre_bayes.inference.bootstrap import MIN_REPLICATES, Moments, replicate, thinned
from cre_bayes.inference.decomposition import Decomposition, Projector
from cre_bayes.inference.estimates import Estimates
from cre_bayes.inference.scores import Half
from cre_bayes.parallel import Runner, spawn
from cre_bayes.rules.discover import Discovered
from cre_bayes.rules.rule import Rule, holds

# In each arm, inside a rule and outside it. With fewer, no error can be estimated.
MIN_ROWS, MIN_CLUSTERS = 5, 3
# A rival is tested as the best of this many. At an ordinary rule's level, lucky ones would get
# through, and the reported intervals would cover less often.
RIVAL_TRIES = 10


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
        (first.scores, second.scores), designs, (other, own), covariance, seeds[2]
    )
    dropped = _inestimable(second, designs[1])
    full = projector.decompose([i for i in range(len(rules)) if i not in dropped])
    pruned = _significant(projector, full, significance, discovered.rivals)
    dropped |= {i: "significance" for i in full.rules if i not in pruned.rules}
    arms = second.study.count[:, None] * (second.study.treatment[:, None] == [0, 1])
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
    study = half.study
    groups = [cells] if half.kind == "given" else [cells & (study.treatment == z) for z in (0, 1)]
    return all(
        study.count[group].sum() >= MIN_ROWS
        and (not study.clustered or len(np.unique(study.cluster[group])) >= MIN_CLUSTERS)
        for group in groups
    )


def _significant(
    projector: Projector, fit: Decomposition, level: float, rivals: list[int]
) -> Decomposition:
    """Drop the weakest rule and refit, so that two related rules do not sink each other."""
    while fit.rules and (p := _adjusted(fit, rivals)).max() > level:
        fit = projector.decompose([rule for i, rule in enumerate(fit.rules) if i != p.argmax()])
    return fit


def _adjusted(fit: Decomposition, rivals: list[int]) -> np.ndarray:
    """The rules' p-values, with Šidák's correction for rivals."""
    p = fit.estimates.p_values("posterior")[2:]
    return np.where(np.isin(fit.rules, rivals), 1 - (1 - p) ** RIVAL_TRIES, p)
