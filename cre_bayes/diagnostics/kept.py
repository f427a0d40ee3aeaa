"""What a result keeps so that its scores can be made again from the table, without sampling."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from cre_bayes._utils.batching import spaced
from cre_bayes.data.study import Study
from cre_bayes.inference.scored_study import ScoredStudy
from cre_bayes.scores.models.fitted import Fitted

MOST_DRAWS = 32
FEWEST_DRAWS = 4
DRAWN_VALUES = 1_000_000  # draws × cells, beyond which fewer are kept
TOLERANCE = 1e-6  # of a column's standard deviation: more than a round trip through text changes


@dataclass(frozen=True)
class KeptDraws:
    """Some of a learner's draws, in the place of its whole posterior."""

    means: np.ndarray  # the effect and the fitted outcome
    departures: np.ndarray  # draws × those two × cells

    @property
    def shape(self) -> tuple[int, int]:
        return 1, len(self.departures)

    def at(self, draws: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        effect, expected = np.moveaxis(self.means + self.departures[draws], 1, 0)
        return effect, expected


@dataclass(frozen=True)
class KeptFit:
    """A learner's fit to one outcome, for each cell."""

    outcome: np.ndarray
    effect: np.ndarray
    residual: np.ndarray
    pseudo_outcome: np.ndarray
    expected: np.ndarray | None
    precision: np.ndarray
    departures: np.ndarray | None  # as in `KeptDraws`

    @classmethod
    def of(cls, scored: ScoredStudy) -> "KeptFit":
        fitted = scored.fitted
        departures = None
        if fitted.posterior is not None:
            count = np.clip(DRAWN_VALUES // len(scored.study), FEWEST_DRAWS, MOST_DRAWS)
            means = np.array([fitted.pseudo_outcome, fitted.expected])
            drawn = (fitted.posterior.at(one) for one in spaced(scored.draw_count, count)[:, None])
            departures = np.array([(np.vstack(each) - means).astype(np.float32) for each in drawn])
            departures -= departures.mean(axis=0)
        return cls(
            scored.study.outcome,
            fitted.effect,
            fitted.residual,
            fitted.pseudo_outcome,
            fitted.expected,
            scored.precision,
            departures,
        )

    def take(self, cells: np.ndarray) -> "KeptFit":
        arrays = {name: each for name, each in vars(self).items() if each is not None}
        return replace(self, **{name: each[..., cells] for name, each in arrays.items()})

    def restored(self, study: Study) -> tuple[Study, Fitted]:
        posterior: Any = None
        if self.departures is not None:
            posterior = KeptDraws(np.array([self.pseudo_outcome, self.expected]), self.departures)
        fitted = Fitted(self.effect, self.residual, self.pseudo_outcome, posterior, self.expected)
        return replace(study, outcome=self.outcome), fitted


def fingerprint(study: Study) -> dict[str, np.ndarray]:
    """Give each column its mean and standard deviation, and a random sum that tells its order."""
    roles = study.about.roles
    columns = {str(variable.name): values for variable, values in study.columns.items()}
    columns |= {str(roles.outcome): study.outcome, str(study.assigned): study.treatment}
    others = {roles.weights: study.weight, roles.exposure: study.exposure}
    others |= {roles.cluster: study.cluster if study.site is None else study.site}
    if (times := study.record.censoring) is not None:
        others[roles.event] = times.event
    columns |= {str(name): values for name, values in others.items() if name is not None}
    mixer = np.random.default_rng(0).standard_normal(len(study)) / np.sqrt(len(study))
    mixer = mixer[study.place_in_table]
    found = {}
    for name, values in columns.items():
        values = np.where(np.isnan(values), np.pi, values)
        mean = values.mean()
        found[name] = np.array([mean, values.std(), mixer @ (values - mean)])
    return found


def difference_between(first: dict[str, np.ndarray], second: dict[str, np.ndarray]) -> str | None:
    """Say how a table differs from the study's, given their fingerprints."""
    is_reordered = False
    for name, (mean, deviation, mixed) in first.items():
        gaps = np.abs(second.get(name, np.inf) - np.array([mean, deviation, mixed]))
        differs = gaps > TOLERANCE * (deviation + TOLERANCE * abs(mean))
        if differs[:2].any():
            return f"column {name!r} has other values"
        is_reordered |= bool(differs[2])
    return "its rows are in another order" if is_reordered else None
