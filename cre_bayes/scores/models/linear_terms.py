"""The slopes and pooled intercepts that stand beside a Bayesian learner's forests."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from cre_bayes.data.study import Study
from cre_bayes.scores.bart.spec import SLOPES, ChainDraws, LinearSpec, intercepts_name
from cre_bayes.scores.models.features import Features, Scaler
from cre_bayes.scores.models.posterior import Arms


@dataclass(frozen=True)
class LinearTerms:
    """How rows become the linear terms' inputs, as learned from a model's training rows."""

    features: Features
    scaler: Scaler
    with_treatment: bool  # whether the treatment has a slope, which is then the last
    seen: dict[int, np.ndarray]  # for each pooled covariate, which levels had rows

    @classmethod
    def learn(cls, study: Study, features: Features, with_treatment: bool) -> "LinearTerms":
        columns = _columns(features, study.x, study.treatment if with_treatment else None)
        scaler = Scaler.learn(columns, study.mass)
        # However many slopes there are, their sum then has the prior spread of one forest.
        scaler = replace(scaler, scale=scaler.scale * columns.shape[1] ** 0.5)
        seen = {
            j: np.bincount(features.levels(study.x, j), None, len(features.level_means[j])) > 0
            for j in features.pooled
        }
        return cls(features, scaler, with_treatment, seen)

    def spec(self, study: Study) -> LinearSpec:
        levels = [self.features.levels(study.x, j) for j in self.seen]
        sizes = [len(seen) for seen in self.seen.values()]
        return LinearSpec(self._design(study.x, study.treatment), levels, sizes)

    def at(self, chains: list[ChainDraws], x: np.ndarray) -> Arms:
        """Return draws of the terms' sum at the rows `x`, under control and under treatment."""

        def block(name: str) -> np.ndarray:
            return np.concatenate([chain.coefficients[name] for chain in chains])

        design = self._design(x, np.zeros(len(x)))
        slopes = block(SLOPES)
        step = slopes[:, -1:] / self.scaler.scale[-1] if self.with_treatment else None
        # A level without rows is predicted by its prior mean, not by draws from its prior.
        pooled = [
            (block(intercepts_name(i)) * seen, self.features.levels(x, j))
            for i, (j, seen) in enumerate(self.seen.items())
        ]
        return partial(_arms, design, slopes.astype(np.float32), step, pooled)

    def _design(self, x: np.ndarray, treatment: np.ndarray) -> np.ndarray:
        columns = _columns(self.features, x, treatment if self.with_treatment else None)
        return self.scaler.apply(columns)


def _arms(
    design: np.ndarray, slopes: np.ndarray, step: np.ndarray | None, pooled: list, draws: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    control = slopes[draws] @ design.T
    for intercepts, level in pooled:
        control += intercepts[draws][:, level]
    return control, control if step is None else control + step[draws]


def _columns(features: Features, x: np.ndarray, treatment: np.ndarray | None) -> np.ndarray:
    columns = features.linear(x)
    return columns if treatment is None else np.column_stack([columns, treatment.astype("f4")])
