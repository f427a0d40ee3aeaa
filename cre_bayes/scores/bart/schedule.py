"""What sweeps cost, and when raw chains have mixed or their budget is spent."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from cre_bayes.scores.bart import compat
from cre_bayes.scores.bart.spec import ModelSpec

# Costs are counted in updates of one tree for one row, about a nanosecond each, and never timed:
# a seed must give one answer on a busy machine too.
FIXED_ROWS = 1_200  # what a tree costs whatever its rows
LATENT_TREES = {"gaussian": 0, "student": 20, "probit": 10, "negative binomial": 100}


SCORES_BUDGET = 5e9  # for one chain's kept draws, if only their scores are wanted
CLEAR = 2.5  # posterior standard deviations from 0


class MixingAim(NamedTuple):
    ess: float  # of 2,000 draws or more, and in proportion for fewer
    r_hat: float
    budget: float  # for the kept draws of one chain


NO_WARNING = MixingAim(200, 1.03, 2e10)
PUBLISHABLE = MixingAim(500, 1.01, 1e10)
# A contrast that may well be 0 mixes slowly, and seldom becomes a rule.
FAINT = MixingAim(120, 1.04, 1e9)
STRICT = MixingAim(
    600, 1.008, 2e10
)  # beyond the usual limits, since it is asked of stand-ins for the rules


def sweep_cost(spec: ModelSpec) -> float:
    """Estimate the work of one sweep.

    All but the last forest, and the latent variables, take part in every second sweep.
    """
    *others, last = (forest.trees for forest in spec.forests)
    trees = last + (sum(others) + LATENT_TREES[spec.likelihood]) / 2
    if spec.noise is not None or spec.likelihood == "student":  # new weights for every leaf
        trees += (last + sum(others)) / 4 + (spec.noise.trees if spec.noise else 0)
    return trees * (len(spec.outcome) + FIXED_ROWS)


def is_enough(
    watched: Callable[[], tuple[np.ndarray, np.ndarray]], cost: float, strict: bool = False
) -> bool:
    """Say whether these draws meet every aim whose budget allows twice their cost."""
    if 2 * cost > (STRICT if strict else NO_WARNING).budget:
        return True
    overall, contrasts = watched()
    clear = np.abs(contrasts.mean(axis=(1, 2))) > CLEAR * contrasts.std(axis=(1, 2))
    aim = STRICT if strict else PUBLISHABLE if 2 * cost <= PUBLISHABLE.budget else NO_WARNING
    tests = [(draws, aim) for draws in (*overall, *contrasts[clear])]
    tests += [(draws, FAINT) for draws in contrasts[~clear] if 2 * cost <= FAINT.budget]
    return all(_has_mixed(draws, aim) for draws, aim in tests if np.ptp(draws))


def _has_mixed(draws: np.ndarray, aim: MixingAim) -> bool:
    share = min(1, draws.size / 2_000)
    az = compat.arviz()
    if az.ess(draws) < aim.ess * share:
        return False
    return len(draws) == 1 or not az.rhat(draws) > 1 + (aim.r_hat - 1) / share
