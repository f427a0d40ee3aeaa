"""The settings of the first step, checked, and the table made ready for them."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from cre_bayes._utils.exceptions import (
    require_between,
    require_choice,
)
from cre_bayes._utils.parallel import Runner, spawn
from cre_bayes._utils.threads import one_thread_each
from cre_bayes.data.prepare import Table
from cre_bayes.data.splitting import Split, half_of, require_both_arms
from cre_bayes.data.study import Study
from cre_bayes.designs import kind_of, words_of
from cre_bayes.diagnostics.screening import contradicted_probabilities, telltale_covariates
from cre_bayes.inference.prespecified import parse_subgroups
from cre_bayes.inference.scored_study import ScoredStudy
from cre_bayes.scores.formulas import PlugIn, ScoreFormula
from cre_bayes.scores.learners.base import Learner
from cre_bayes.scores.learners.forests import BCF, CausalBART
from cre_bayes.scores.learners.meta import AIPW, SLearner, TLearner, XLearner
from cre_bayes.scores.scoring import Scorer, Weighting, weigh

HALF = 0.5
LEARNERS = {
    "bcf": BCF,
    "bart": CausalBART,
    "aipw": AIPW,
    "s": SLearner,
    "t": TLearner,
    "x": XLearner,
}


@dataclass(frozen=True)
class Recipe:
    """How to make a built-in learner again."""

    name: str  # of its class
    settings: dict[str, Any]


class Seeds(NamedTuple):
    """An independent seed for each step of an analysis."""

    split: int
    propensity: int
    inference_learner: int
    learner: int
    calibration: int
    selection: int
    predictive: int

    @classmethod
    def of(cls, seed: int) -> "Seeds":
        return cls(*spawn(seed, len(cls._fields)))


@dataclass(frozen=True)
class ScoringPlan:
    learner: Learner
    inference_learner: Learner
    discovery_share: float | None  # None unless the rows are split
    scores: str
    clip: float | None
    collapse: bool | str

    def __post_init__(self) -> None:
        if self.discovery_share is not None:
            require_between("discovery_share", self.discovery_share, 0, 1, inclusive=False)
        require_choice("scores", self.scores, ("corrected", "plugin"))
        require_choice("collapse", self.collapse, ("auto", True, False))
        if self.clip is not None:
            require_between("clip", self.clip, 0, 0.49)
        if self.collapse is True and not self._takes_cells():
            raise ValueError("collapse=True needs the built-in learners with their default models.")

    @property
    def splits(self) -> bool:
        return self.discovery_share is not None

    @property
    def propensity_model(self) -> Any:
        models = (self.inference_learner.propensity_model, self.learner.propensity_model)
        return next((each for each in models if each is not None), None)

    @property
    def formula(self) -> type[ScoreFormula]:
        return PlugIn if self.scores == "plugin" else ScoreFormula

    @one_thread_each()
    def prepare(self, table: Table, seed: int, runner: Runner) -> Study:
        """Encode and split the table, and refuse it unless this plan can be carried out."""
        split = Split(self._share, Seeds.of(seed).split, "design" if self.splits else "values")
        study = table.study(split, self.collapse if self._takes_cells() else False, runner)
        if self.scores == "plugin" and kind_of(study.about.roles).scored is not ScoredStudy:
            name = words_of(study.about).name
            raise ValueError(f"{name} is made of doubly robust scores; leave out scores='plugin'.")
        parse_subgroups(study)
        for discovery in (True, False) if self.splits else ():
            require_both_arms(half_of(study, discovery), split=True)
        require_both_arms(study)
        if study.about.roles.pseudo_outcome is not None:
            return study
        is_policy = study.about.roles.cost is not None
        if self.splits and not is_policy and not self.learner._can_refit:
            raise ValueError(
                "Draws have seen both halves of the rows, so a split would not be honest. Use "
                "search='all', or a PyMCLearner, which is fitted again to one half."
            )
        for learner in (self.learner, self.inference_learner):
            study = learner._with_rows(study, table.source, runner)
            learner._check(study)
        return study.noting(*telltale_covariates(study), *contradicted_probabilities(study))

    def scorer(
        self, study: Study, seed: int, runner: Runner, weighting: Weighting | None = None
    ) -> Scorer:
        """Estimate the propensity scores, unless `weighting` has them."""
        if weighting is None:
            weighting = self.weigh(study, seed, runner)
        return Scorer(study, weighting, self.formula, runner)

    def weigh(self, study: Study, seed: int, runner: Runner) -> Weighting:
        return weigh(study, self.propensity_model, self.clip, Seeds.of(seed).propensity, runner)

    def finder(self, scorer: Scorer, scored: ScoredStudy, seed: int) -> ScoredStudy:
        """Return the fit that rules are proposed from. `scored` is the one for inference."""
        if self.splits:
            return scorer.discovery_half().score(self.learner, seed)
        return (
            scored if self.learner is self.inference_learner else scorer.score(self.learner, seed)
        )

    def describe(self) -> dict[str, object]:
        """Return the settings as plain values."""
        settings = vars(self) | {"discovery_share": self._share}
        for name in ("learner", "inference_learner"):
            settings[name] = " ".join(repr(settings[name]).split())
        return settings

    @property
    def _share(self) -> float:
        """Without the split, halves still serve the calibration slope."""
        return HALF if self.discovery_share is None else self.discovery_share

    def _takes_cells(self) -> bool:
        return self.learner._takes_cells() and self.inference_learner._takes_cells()


def as_learner(name: str, given: Any) -> Learner:
    if isinstance(given, Learner):
        return given
    if not isinstance(given, str):
        raise TypeError(
            f"{name} must be one of {', '.join(map(repr, LEARNERS))}, or an instance of "
            f"cre_bayes.Learner such as BCF(); got {given!r}."
        )
    require_choice(name, given, LEARNERS)
    return LEARNERS[given]()


def recipe_of(learner: Learner) -> Recipe | None:
    """Say how to make a learner again, unless it is or holds a model of the user's own."""
    settings = learner.get_params(deep=False)
    if type(learner) not in LEARNERS.values() or not all(map(_is_plain, settings.values())):
        return None
    return Recipe(type(learner).__name__, settings)


def learner_of(recipe: Recipe) -> Learner:
    classes = {each.__name__: each for each in LEARNERS.values()}
    return classes[recipe.name](**recipe.settings)


def _is_plain(value: object) -> bool:
    if isinstance(value, list | tuple):
        return all(map(_is_plain, value))
    return value is None or isinstance(value, str | int | float | np.number | np.bool_)
