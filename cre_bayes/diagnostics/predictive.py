"""Outcomes simulated from the outcome model, for a posterior predictive check."""

from dataclasses import dataclass

import numpy as np

from cre_bayes._utils.batching import batches, spaced
from cre_bayes.inference.scored_study import ScoredStudy

MAX_CELLS = 2_000
DRAWS = 100
MOST_VALUES = 10_000_000  # a draw is predicted at every cell


@dataclass(frozen=True)
class Predictive:
    observed: np.ndarray  # counts where there is an exposure; otherwise each cell's mean
    simulated: np.ndarray  # chains × draws × cells


def simulate_outcomes(scored: ScoredStudy, seed: int) -> Predictive | None:
    posterior = scored.fitted.posterior
    rng = np.random.default_rng(seed)
    if posterior is None or scored.study.record.censoring is not None:
        return None
    cells = np.sort(rng.permutation(np.flatnonzero(scored.study.taking_part))[:MAX_CELLS])
    chains, length = posterior.shape
    study = scored.study.take(cells)
    wanted = min(DRAWS, max(MOST_VALUES // len(scored.study), 20))
    draws = spaced(chains * length, chains * min(length, max(1, wanted // chains)))
    mean = np.vstack(
        [posterior.at(each)[1][:, cells] for each in batches(draws, len(scored.study))]
    )
    observed = study.outcome
    if posterior.dispersion is not None:
        time = study.exposure * study.count
        size = posterior.dispersion.ravel()[draws, None] * study.count
        observed = np.round(observed * time)
        simulated = rng.poisson(rng.gamma(size, mean * time / size)).astype(float)
    elif study.about.family == "binary":
        simulated = rng.binomial(study.count.astype(int), mean.clip(0, 1)) / study.count
    else:
        assert posterior.sigma is not None
        precision = study.count * posterior.precision[cells]
        simulated = rng.normal(mean, posterior.sigma.ravel()[draws, None] / np.sqrt(precision))
    return Predictive(observed, simulated.reshape(chains, -1, len(cells)))
