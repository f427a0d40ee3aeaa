"""How a study of doses is read and scored."""

from typing import Any, ClassVar

import numpy as np

from cre_bayes._utils.exceptions import DataError, option
from cre_bayes._utils.parallel import Runner
from cre_bayes.data.columns.roles import Roles
from cre_bayes.data.limits import MIN_ARM
from cre_bayes.data.splitting import dealings
from cre_bayes.data.study import Record, Study
from cre_bayes.designs.base import Kind, Plot
from cre_bayes.designs.dose.curvature import Curvature
from cre_bayes.designs.dose.response import DoseResponse
from cre_bayes.designs.dose.variation import DoseVariation
from cre_bayes.designs.dose.words import DoseWords, plot_doses
from cre_bayes.diagnostics.check import Check
from cre_bayes.inference.scored_study import ScoredStudy
from cre_bayes.scores.models.balancing import balanced_doses
from cre_bayes.scores.models.features import Features
from cre_bayes.scores.models.propensity import Propensity
from cre_bayes.scores.models.supervised import Problem, held_out


class Doses(Record):
    has_arms = False
    arm_names = ("all doses",)

    def shortfall(self, study: Study, arms: list[np.ndarray]) -> str | None:
        return None if np.ptp(study.treatment[arms[0]]) else "two different doses"


class Dose(Kind):
    marker = "continuous"
    conflicts: ClassVar[dict[str, str]] = {
        "propensity": "a dose has no probability of treatment, and its expected value is estimated",
        "treated": "a dose has no treated level",
        "control": "a dose has no arms",
        "cost": "a policy chooses among arms, so cut the dose into some",
        "pseudo_outcome": "one's own scores are used as they are",
        "scale": "effects are slopes",
    }
    record = Doses
    words = DoseWords
    by_group = ("group_doses",)
    checks: ClassVar[list[type[Check]]] = [DoseVariation, Curvature]
    plots: ClassVar[dict[str, Plot]] = {"doses": Plot(plot_doses)}

    def check_options(self, roles: Roles) -> None:
        super().check_options(roles)
        if roles.target == "att":
            raise ValueError("A dose has no treated rows. Leave out " + option("target") + ".")

    def arranged(self, study: Study) -> Study:
        level = np.unique(study.treatment, return_inverse=True)[1]
        commonest = np.bincount(level, study.count).max()
        if study.rows - commonest < MIN_ARM:
            raise DataError(
                f"The dose {study.about.roles.treatment!r} is the same in {commonest:,.0f} of "
                f"{study.rows:,} rows. A slope needs at least {MIN_ARM} with other doses."
            )
        return super().arranged(study)

    def propensity(
        self, study: Study, model: Any, clip: float | None, seed: int, runner: Runner
    ) -> Propensity:
        """Predict each cell's dose from the other folds."""
        x, blocks = Features.learn(study).dense_with_blocks(study.x)
        problem = Problem(x, study.treatment, study.mass, study.fold, "continuous", blocks)
        expected = held_out(model, problem, dealings(study), seed, runner)
        return Propensity(expected, expected)

    def balance(self, study: Study, propensity: Propensity) -> tuple[np.ndarray, None]:
        return balanced_doses(study, propensity.scores), None

    def target(self, roles: Roles) -> str:
        return "overlap"

    def outcome_noise(self, scored: ScoredStudy) -> float:
        """Return the noise for one standard deviation of the dose about its expected value."""
        variance = scored.scores.weight.sum() / scored.study.mass.sum()
        return super().outcome_noise(scored) / float(np.sqrt(variance))

    def summarise(self, scored: ScoredStudy, groups: list[np.ndarray]) -> dict[str, Any]:
        return vars(DoseResponse.measure(scored, groups))
