"""Each row's log-likelihood under each draw, by which ArviZ compares outcome models."""

from dataclasses import dataclass

import numpy as np
from scipy import stats

from cre_bayes._utils.batching import batches
from cre_bayes._utils.numerics import NEAR_CERTAIN, TINY
from cre_bayes.data.study import Study
from cre_bayes.scores.bart.spec import STUDENT_FREEDOM
from cre_bayes.scores.models.fitted import LearnerPosterior
from cre_bayes.scores.models.link import CENSORED, EARLIEST, STUDENT, restricted_mean

MOST_ROWS = 2_000
# Standard deviations between a row's mean log time and the horizon's, at which its RMST is known.
REACH = np.linspace(5, -5, 1_001)


@dataclass(frozen=True)
class Observed:
    """The rows that have an outcome; or of many, a sample that depends only on their number."""

    positions: np.ndarray
    study: Study

    @classmethod
    def of(cls, study: Study) -> "Observed":
        seen = np.flatnonzero(study.taking_part)
        positions = np.random.default_rng(0).permutation(seen)[:MOST_ROWS]
        positions = positions[np.argsort(study.place_in_table[positions])]
        return cls(positions, study.take(positions))

    @property
    def outcome(self) -> np.ndarray:
        """The outcomes as they were given: counts and not rates, and times up to the horizon."""
        study = self.study
        if (times := study.record.censoring) is not None:
            return np.minimum(times.time, times.horizon)
        return (
            np.round(study.outcome * study.exposure)
            if study.about.family == "count"
            else study.outcome
        )

    def log_likelihood(
        self, posterior: LearnerPosterior, draws: np.ndarray, cells: int
    ) -> np.ndarray:
        """Return draws × rows. `cells` counts all the rows that the posterior predicts."""
        mean = np.vstack(
            [posterior.at(each)[1][:, self.positions] for each in batches(draws, cells)]
        )
        if posterior.dispersion is not None:
            size = posterior.dispersion.reshape(-1, 1)[draws]
            return stats.nbinom.logpmf(
                self.outcome, size, size / (size + mean * self.study.exposure)
            )
        if posterior.sigma is None:
            return stats.bernoulli.logpmf(self.outcome, mean.clip(NEAR_CERTAIN, 1 - NEAR_CERTAIN))
        if posterior.likelihood == CENSORED:
            return self._of_times(mean, posterior.sigma.reshape(-1, 1)[draws])
        deviation = posterior.deviation(draws, self.positions).clip(TINY)
        if posterior.likelihood == STUDENT:
            return stats.t.logpdf(self.study.outcome, STUDENT_FREEDOM, mean, deviation)
        return stats.norm.logpdf(self.study.outcome, mean, deviation)

    def _of_times(self, mean: np.ndarray, sigma: np.ndarray) -> np.ndarray:
        """Return the log-normal density of an event's time, or the probability of outliving one."""
        times = self.study.record.censoring
        assert times is not None
        grid = np.log(times.horizon) - sigma * REACH
        tabulated = restricted_mean(grid, sigma, times.horizon)
        mean_log = np.array(list(map(np.interp, mean, tabulated, grid)))
        time = self.outcome.clip(EARLIEST * times.horizon)
        z = (np.log(time) - mean_log) / sigma
        is_event = (times.event == 1) & (times.time < times.horizon)
        return np.where(is_event, stats.norm.logpdf(z) - np.log(sigma * time), stats.norm.logsf(z))
