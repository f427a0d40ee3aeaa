"""The slopes, pooled intercepts and smooth part that stand beside a Bayesian learner's forests."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from cre_bayes.data.study import Study
from cre_bayes.scores.bart.spec import SLOPES, ChainDraws, LinearSpec, intercepts_name
from cre_bayes.scores.models.features import Features, Scaler
from cre_bayes.scores.models.posterior import Arms
from cre_bayes.scores.models.smooth import Smooth
from cre_bayes.scores.models.splines.part import Splines


@dataclass(frozen=True)
class LinearTerms:
    """How rows become the linear terms' inputs, as learned from a model's training rows."""

    features: Features
    scaler: Scaler
    with_treatment: bool  # whether the treatment has a slope, which is then the last
    has_arms: bool
    seen: dict[int, np.ndarray]  # for each pooled covariate, which levels had rows
    smooth: Smooth | Splines | None = None  # in place of the covariates' slopes, which it includes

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
        return cls(features, scaler, with_treatment, study.has_arms, seen)

    def covariates(self, study: Study) -> np.ndarray:
        """Return the columns that a smooth part takes."""
        return self._covariates(self._scaled(study.x, study.treatment))

    def arms(self, treatment: np.ndarray) -> np.ndarray:
        """Return the arms that a smooth part takes. Beside a dose it models the prognosis alone."""
        return treatment if self.has_arms else np.zeros_like(treatment)

    def uses(self, forests: int) -> np.ndarray:
        """Count the splines' terms that stand in for each forest's splits, by variable."""
        sources = self.features.linear_sources
        counts = np.zeros((2, len(self.features.variables)), np.int32)
        if isinstance(self.smooth, Splines):
            np.add.at(counts.T, sources, self.smooth.uses(len(sources)).T)
        return counts if forests == 2 else counts.sum(axis=0, keepdims=True)

    def spec(self, study: Study) -> LinearSpec:
        levels = [self.features.levels(study.x, j) for j in self.seen]
        sizes = [len(seen) for seen in self.seen.values()]
        return LinearSpec(self._design(study.x, study.treatment), levels, sizes)

    def at(self, chains: list[ChainDraws], x: np.ndarray) -> Arms:
        """Return draws of the terms' sum at the rows `x`, under control and under treatment."""

        def block(name: str) -> np.ndarray:
            return np.concatenate([chain.coefficients[name] for chain in chains])

        designs = [self._design(x, np.zeros(len(x)))]
        if self.with_treatment or self.smooth is not None:
            designs.append(self._design(x, np.ones(len(x))))
        # A level without rows is predicted by its prior mean, not by draws from its prior.
        pooled = [
            (block(intercepts_name(i)) * seen, self.features.levels(x, j))
            for i, (j, seen) in enumerate(self.seen.items())
        ]
        return partial(_arms, designs, block(SLOPES).astype(np.float32), pooled)

    def _design(self, x: np.ndarray, treatment: np.ndarray) -> np.ndarray:
        scaled = self._scaled(x, treatment)
        if self.smooth is None:
            return scaled
        covariates = self._covariates(scaled)
        smooth = self.smooth.columns(covariates, self.arms(treatment))
        return np.hstack([smooth, scaled[:, covariates.shape[1] :]])

    def _scaled(self, x: np.ndarray, treatment: np.ndarray) -> np.ndarray:
        scaled = self.scaler.apply(
            _columns(self.features, x, treatment if self.with_treatment else None)
        )
        if self.with_treatment:  # a dose of 0 or 1 may be outside the range seen
            scaled[:, -1] = (treatment - self.scaler.mean[-1]) / self.scaler.scale[-1]
        return scaled

    def _covariates(self, scaled: np.ndarray) -> np.ndarray:
        return scaled[:, :-1] if self.with_treatment else scaled


def _arms(
    designs: list[np.ndarray], slopes: np.ndarray, pooled: list, draws: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the sums under each arm. One design serves both, if the treatment has no part."""
    intercepts = sum(values[draws][:, level] for values, level in pooled)
    sums = [slopes[draws] @ design.T + intercepts for design in designs]
    return sums[0], sums[-1]


def _columns(features: Features, x: np.ndarray, treatment: np.ndarray | None) -> np.ndarray:
    columns = features.linear(x)
    return columns if treatment is None else np.column_stack([columns, treatment.astype("f4")])
