"""What is settled about a Bayesian learner's model before it is sampled."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from cre_bayes._utils.batching import spaced
from cre_bayes._utils.exceptions import require_choice
from cre_bayes.data.study import Study
from cre_bayes.scores.bart.spec import NOISE, ForestSpec
from cre_bayes.scores.models.features import Features
from cre_bayes.scores.models.link import HETEROSKEDASTIC, STUDENT, is_measurement, likelihood_for
from cre_bayes.scores.models.pilot import Pilot
from cre_bayes.scores.models.precision import has_unequal_noise
from cre_bayes.scores.models.ridge import Ridge
from cre_bayes.scores.models.smooth_contest import MANY_ROWS

OF_ROWS = (STUDENT, HETEROSKEDASTIC)  # those that need each row's own outcome
NOISE_TREES = 20
NOISE_PRIOR = (0.95, 2.0, 0.0, 1.0)  # of the depth; then the centre and spread of the forest


@dataclass(frozen=True)
class Inputs:
    """Rows as the model sees them."""

    x: np.ndarray  # for the forests
    categorical: np.ndarray
    covariates: np.ndarray  # as in the study, for the linear terms
    treatment: np.ndarray
    propensity: np.ndarray
    encoding: "Encoding"

    def take(self, rows: np.ndarray | slice) -> "Inputs":
        names = ("x", "covariates", "treatment", "propensity")
        return replace(self, **{name: getattr(self, name)[rows] for name in names})

    def beside(self, column: np.ndarray | float) -> np.ndarray:
        return np.column_stack([self.x, np.broadcast_to(column, len(self.x))])

    def noise_forest(self) -> ForestSpec:
        flags = np.append(self.categorical, False)
        return ForestSpec(NOISE, self.beside(self.treatment), flags, NOISE_TREES, *NOISE_PRIOR)


@dataclass(frozen=True)
class Encoding:
    """How covariates and propensity scores become `Inputs`.

    On many rows a forest would follow an estimated score's every error. The two models would then
    err alike, which is what doubly robust scores do not forgive. So there it gets the score's
    linear part: a sum of many covariates, which is what trees are slow to find for themselves.
    """

    features: Features
    linear_score: Ridge | None

    @classmethod
    def learn(cls, study: Study, propensity: np.ndarray) -> "Encoding":
        features = Features.learn(study)
        some = spaced(len(study), min(len(study), MANY_ROWS))
        x = features.linear(study.x[some])
        if len(study) <= MANY_ROWS or study.about.roles.propensity is not None or not x.size:
            return cls(features, None)
        blocks = np.zeros(x.shape[1], int)
        ridge = Ridge.fit(x, propensity[some], study.mass[some], "continuous", blocks, np.ones(1))
        return cls(features, ridge)

    def inputs(self, x: np.ndarray, treatment: np.ndarray, propensity: np.ndarray) -> Inputs:
        if self.linear_score is not None:
            propensity = self.linear_score.linear_predictor(self.features.linear(x))
        matrix, categorical, _ = self.features.for_trees(x)
        return Inputs(matrix, categorical, x, treatment, propensity, self)


def check_likelihood(name: str, study: Study) -> None:
    own = ("normal", *OF_ROWS) if is_measurement(study) else (likelihood_for(study),)
    names = ["auto", *("normal" if each == "gaussian" else each for each in own)]
    require_choice(f"For the outcome {study.about.roles.outcome!r}, likelihood", name, names)


def chosen_likelihood(name: str, pilot: Pilot, residuals: Callable[[], np.ndarray]) -> str:
    """Settle the likelihood. A Student-t is never chosen, since skew takes it off the mean.

    Boosting's misfit can pass for unequal noise, and a forest for the variance would then excuse
    that misfit. So the `residuals` of the model itself, which cost more, must show it too.
    """
    if not is_measurement(pilot.study):
        return likelihood_for(pilot.study)
    if name == "auto" and pilot.has_unequal_noise and has_unequal_noise(pilot.study, residuals()):
        return HETEROSKEDASTIC
    return name if name in OF_ROWS else "gaussian"
