"""Inference on the discovered rules: which can be estimated, their fit, and the filter."""

from dataclasses import dataclass, replace

import numpy as np

from cre_bayes._utils.parallel import Runner, spawn
from cre_bayes.inference.bootstrap import MIN_REPLICATES, SEED, RawSums, replicate
from cre_bayes.inference.decomposition import Decomposition, Projector
from cre_bayes.inference.estimates import Estimates
from cre_bayes.inference.interactions import measure_named
from cre_bayes.inference.multipliers import Multipliers
from cre_bayes.inference.prespecified import Named, Prespecified
from cre_bayes.inference.pruning import Filter
from cre_bayes.inference.sandwich import within_strata
from cre_bayes.inference.scored_study import ScoredStudy
from cre_bayes.inference.selective import SelectionAllowance
from cre_bayes.inference.tallies import Tally, alphas_from_risk, tally
from cre_bayes.rules.rule import Rule, undecided


@dataclass(frozen=True)
class Inference:
    full: Decomposition
    pruned: Decomposition
    dropped: dict[str, str]  # why each discovered rule is not reported
    subgroups: Estimates  # for the rules of `pruned`
    sizes: np.ndarray  # control and treated rows that measured each of those
    prespecified: list[Prespecified]
    outside: Estimates | None  # the effect outside each of those; an early release saved none
    tallies: list[list[Tally]]  # of all rows; then inside and outside each of those rules
    from_risk: np.ndarray | None  # the alphas that a constant ratio would give
    has_undecided: list[bool]  # whether each of those fails in some rows only for want of a value


def infer(
    scored: ScoredStudy,
    measured: np.ndarray,
    rules: list[Rule],
    named: dict[str, Named],
    significance: Filter,
    covariance: str,
    runner: Runner,
) -> tuple[Inference, RawSums | None]:
    """Estimate the rules on the `measured` cells, and the `named` subgroups on all the cells."""
    bootstrap_seed, tails_seed = spawn(SEED, 2)
    everyone = np.ones(len(measured), bool)
    designs = [np.column_stack([scored.design(rules), measured])]
    for rule in (each.rule for each in named.values()):
        designs.append(np.column_stack([scored.design([rule]), ~undecided(rule, scored.columns)]))
    replicates, raw = replicate(scored, designs, MIN_REPLICATES, bootstrap_seed, runner)
    multipliers = None
    if not scored.has_fixed_sums:
        multipliers = Multipliers(scored, len(replicates[0].weight), bootstrap_seed)
    projector, *of_named = (
        Projector(scored, design, own, covariance, tails_seed, multipliers)
        for design, own in zip(designs, replicates, strict=True)
    )

    dropped = inestimable(scored, scored.masks(rules), measured)
    full = significance.fit(projector, [i for i in range(len(rules)) if i not in dropped])
    pruned = significance.prune(projector, full)
    dropped |= {i: "significance" for i in full.rules if i not in pruned.rules}

    tallies = [_tallies(projector, rule) for rule in pruned.rules]
    inference = Inference(
        full=full,
        pruned=pruned,
        dropped={str(rules[i]): reason for i, reason in dropped.items()},
        subgroups=_side(projector, pruned, inside=True),
        sizes=np.reshape([inside.rows for inside, _ in tallies], (-1, 2)),
        prespecified=measure_named(named, of_named),
        outside=_side(projector, pruned, inside=False),
        tallies=[[tally(scored, everyone)], *tallies],
        from_risk=alphas_from_risk(
            scored, measured, scored.masks([rules[i] for i in pruned.rules])
        ),
        has_undecided=[bool(undecided(rules[i], scored.columns).any()) for i in pruned.rules],
    )
    return inference, raw


def _side(projector: Projector, fit: Decomposition, inside: bool) -> Estimates:
    """Measure the effect inside each reported rule, or outside it."""
    effects = projector.subgroups(fit.rules, inside)
    selected = fit.estimates.selection
    if selected is None:
        return effects
    alphas = fit.estimates.draws[:, 2:]
    return replace(
        effects, selection=SelectionAllowance.of_groups(selected.selective, effects.draws, alphas)
    )


def _tallies(projector: Projector, rule: int) -> list[Tally]:
    mask = projector.design[:, rule + 1]
    return [tally(projector.scored, side & projector.measured) for side in (mask, ~mask)]


def inestimable(
    scored: ScoredStudy, masks: np.ndarray, among: np.ndarray | bool = True
) -> dict[int, str]:
    """Say why each rule that some cells cannot measure is so, by its position."""
    design = np.column_stack([np.ones(len(masks)), masks])
    weight = scored.scores.weight * among
    if scored.strata is not None:
        design = within_strata(design, scored.strata, weight, weight)[0]
    gram = design.T * weight @ design
    kept = [0]
    dropped = {}
    for j in range(1, design.shape[1]):
        if not scored.estimable(masks[:, j - 1], among):
            dropped[j - 1] = "too few rows"
        elif np.linalg.matrix_rank(gram[np.ix_([*kept, j], [*kept, j])], rtol=1e-11) <= len(kept):
            dropped[j - 1] = "dependent"
        else:
            kept.append(j)
    return dropped
