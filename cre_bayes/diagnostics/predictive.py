"""The outcome model beside the outcomes: its predictive draws, and its pointwise likelihood."""

from dataclasses import dataclass

import numpy as np

from cre_bayes._utils.batching import batches, spaced
from cre_bayes.data.study import Study
from cre_bayes.inference.scored_study import ScoredStudy
from cre_bayes.scores.bart.spec import STUDENT_FREEDOM
from cre_bayes.scores.learners.likelihood import Observed
from cre_bayes.scores.models.fitted import LearnerPosterior
from cre_bayes.scores.models.link import STUDENT, UNKNOWN

SIMULATED_DRAWS = 100
LIKELIHOOD_DRAWS = 400
FEWEST_DRAWS = 20
MOST_VALUES = 10_000_000  # a draw is predicted at every cell


@dataclass(frozen=True)
class Predictive:
    """Of a sample of the cells. The draws are chains × draws × those."""

    observed: np.ndarray  # counts where there is an exposure; otherwise each cell's mean
    simulated: np.ndarray | None  # None for censored times
    # None if cells hold several rows, or if their draws came from a model that did not see them.
    log_likelihood: np.ndarray | None
    rows: np.ndarray  # of `scores()`


def predict_outcomes(scored: ScoredStudy, seed: int) -> Predictive | None:
    posterior = scored.fitted.posterior
    if posterior is None:
        return None
    observed = Observed.of(scored.study)
    cells = observed.positions
    rows = scored.study.place_in_table[cells]
    few, many = (_draws(scored, count) for count in (SIMULATED_DRAWS, LIKELIHOOD_DRAWS))

    def by_chain(values: np.ndarray) -> np.ndarray:
        return values.reshape(posterior.shape[0], -1, len(cells)).astype(np.float32)

    if posterior.likelihood == UNKNOWN:
        own = posterior.own
        if own is None or own.observed is None:
            return None
        assert own.simulated is not None and own.log_likelihood is not None
        drawn = own.simulated[np.ix_(few, cells)], own.log_likelihood[np.ix_(many, cells)]
        return Predictive(own.observed[cells], by_chain(drawn[0]), by_chain(drawn[1]), rows)

    log_likelihood = None
    if not (scored.study.collapsed or scored.fitted.is_cross_fitted):
        log_likelihood = by_chain(observed.log_likelihood(posterior, many, len(scored.study)))
    if scored.study.record.censoring is not None:
        return Predictive(observed.outcome, None, log_likelihood, rows)
    mean = np.vstack([posterior.at(each)[1][:, cells] for each in batches(few, len(scored.study))])
    rng = np.random.default_rng(seed)
    seen, simulated = _simulated(observed.study, posterior, cells, few, mean, rng)
    return Predictive(
        seen, simulated.reshape(posterior.shape[0], -1, len(cells)), log_likelihood, rows
    )


def _draws(scored: ScoredStudy, most: int) -> np.ndarray:
    """Choose as many draws from each chain."""
    assert scored.fitted.posterior is not None
    chains, length = scored.fitted.posterior.shape
    wanted = min(most, max(MOST_VALUES // len(scored.study), FEWEST_DRAWS))
    return spaced(chains * length, chains * min(length, max(1, wanted // chains)))


def _simulated(
    study: Study,
    posterior: LearnerPosterior,
    cells: np.ndarray,
    draws: np.ndarray,
    mean: np.ndarray,
    rng: np.random.Generator,
) -> tuple[np.ndarray, np.ndarray]:
    """Return the cells' outcomes, and some drawn around `mean`."""
    if posterior.dispersion is not None:
        time = study.exposure * study.count
        size = posterior.dispersion.ravel()[draws, None] * study.count
        counts = rng.poisson(rng.gamma(size, mean * time / size))
        return np.round(study.outcome * time), counts.astype(float)
    if study.about.family == "binary":
        return study.outcome, rng.binomial(study.count.astype(int), mean.clip(0, 1)) / study.count
    deviation = posterior.deviation(draws, cells) / np.sqrt(study.count)
    if posterior.likelihood == STUDENT:
        return study.outcome, mean + deviation * rng.standard_t(STUDENT_FREEDOM, mean.shape)
    return study.outcome, rng.normal(mean, deviation)
