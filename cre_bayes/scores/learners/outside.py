"""What `Draws` and `PyMCLearner` share: from a user's own posterior to honest scores."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import partial
from typing import ClassVar, NamedTuple

import numpy as np
import pandas as pd

from cre_bayes._utils.parallel import Runner
from cre_bayes.data.columns.profile import complete_rows
from cre_bayes.data.sources.frames import column_of
from cre_bayes.data.sources.partitions import Source
from cre_bayes.data.study import Study
from cre_bayes.data.variables import factorize
from cre_bayes.scores.learners.base import Learner, from_arms
from cre_bayes.scores.learners.meta import TLearner
from cre_bayes.scores.learners.plausibility import require_plausible
from cre_bayes.scores.models.fitted import Fitted, OwnModel
from cre_bayes.scores.models.link import UNKNOWN
from cre_bayes.scores.models.posterior import SampledPosterior, summarise
from cre_bayes.scores.models.supervised import Problem, held_out, untuned

SMOOTHING_ROUNDS = 150
# A posterior's share in the predictions that are corrected. What it learned of a row's outcome
# can still return through that row's neighbours, and this halves it.
MOST_SHARE = 0.5
OTHER_KINDS = ("event", "instrument", "unit", "continuous")


@dataclass(frozen=True)
class StudyWithRows(Study):
    """A study beside the table that it came from. `position` places each cell among `kept`."""

    index: pd.Index = field(kw_only=True)  # of the whole table
    kept: pd.DataFrame = field(kw_only=True)  # the rows that were not dropped
    kept_at: pd.Index = field(kw_only=True)  # their positions in the whole table

    @property
    def own_rows(self) -> pd.DataFrame:
        """This study's rows, in the table's order."""
        assert self.position is not None
        return self.kept.iloc[np.sort(self.position)]


class Drawn(NamedTuple):
    """Each is chains × draws × cells."""

    effect: np.ndarray
    control: np.ndarray | None
    own: OwnModel | None = None


class OutsideLearner(Learner):
    held_out = False
    _sampler: ClassVar[str]

    def _drawn(self, study: StudyWithRows, seed: int, runner: Runner) -> Drawn:
        raise NotImplementedError

    def _with_rows(self, study: Study, source: Source, runner: Runner) -> Study:
        if isinstance(study, StudyWithRows):
            return study
        roles = study.about.roles
        other = [name for name in OTHER_KINDS if roles.given(name)]
        if other or len(study.arms) != 2:
            with_what = f"`{other[0]}`" if other else "several arms"
            raise ValueError(
                f"{type(self).__name__} compares the outcomes of two arms, and cannot be used "
                f"with {with_what}. Use a built-in learner, such as 'bcf'."
            )
        table, is_own = _whole_table(source, runner)
        kept_at = complete_rows(table.reset_index(drop=True)[is_own], roles)[0].index
        fields = vars(replace(study, position=study.place_in_table))
        return StudyWithRows(**fields, index=table.index, kept=table.iloc[kept_at], kept_at=kept_at)

    def _fits_held_out(
        self, study: Study, propensity: np.ndarray, seed: int, runner: Runner
    ) -> Iterator[Fitted]:
        assert isinstance(study, StudyWithRows)
        drawn = self._drawn(study, seed, runner)
        require_plausible(study, drawn.effect, drawn.control, type(self).__name__)
        if self.held_out and drawn.control is not None:
            yield summarise(self._posterior(study, drawn), study, False, runner)
            return

        honest = _arms_of(study, TLearner()._fit(study, propensity, seed, runner))
        if drawn.control is None:
            mean = honest[0] + propensity * (honest[1] - honest[0])
            drawn = drawn._replace(control=mean - propensity * drawn.effect)
        fitted = summarise(self._posterior(study, drawn), study, not self.held_out, runner)
        if self.held_out:
            yield fitted
            return
        theirs = _without_own_outcomes(study, fitted, seed, runner)
        mixed = from_arms(study, *(honest + _share(study, honest, theirs) * (theirs - honest)))
        yield replace(
            fitted, effect=mixed.effect, residual=mixed.residual, unmixed=theirs[1] - theirs[0]
        )

    def _fit(self, study: Study, propensity: np.ndarray, seed: int, runner: Runner) -> Fitted:
        return next(self._fits_held_out(study, propensity, seed, runner))

    def _posterior(self, study: Study, drawn: Drawn) -> SampledPosterior:
        assert drawn.control is not None
        chains, draws, cells = drawn.effect.shape
        arms = partial(_arms, drawn.control.reshape(-1, cells), drawn.effect.reshape(-1, cells))
        return SampledPosterior(
            treatment=study.treatment,
            precision=study.row_weight,
            parts=[(slice(None), arms)],
            shape=(chains, draws),
            sampler=self._sampler,
            likelihood=UNKNOWN,
            sigma=None,
            dispersion=None,
            inclusion=np.zeros((chains, draws, 0, len(study.about.variables) + 1), np.int32),
            forests=[],
            extra_input="",
            strict=False,
            own=drawn.own,
        )


def _whole_table(source: Source, runner: Runner) -> tuple[pd.DataFrame, np.ndarray]:
    """Return the user's table, and which of its rows are in this level of any `fit_by`."""
    if source.only is None:
        table = source.gathered(source.columns, runner)
        return table, np.ones(len(table), bool)
    by, level = source.only
    table = replace(source, only=None).gathered([*source.columns, by], runner)
    codes, labels = factorize(column_of(table, by))
    return table, codes == list(labels).index(level)


def _arms(
    control: np.ndarray, effect: np.ndarray, draws: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    return control[draws], control[draws] + effect[draws]


def _both_arms(study: Study, own: np.ndarray, effect: np.ndarray) -> np.ndarray:
    control = own - study.treatment * effect
    return np.array([control, control + effect])


def _arms_of(study: Study, fitted: Fitted) -> np.ndarray:
    """Return the held-out predictions, as arms × cells."""
    return _both_arms(study, study.outcome - fitted.residual, fitted.effect)


def _without_own_outcomes(study: Study, fitted: Fitted, seed: int, runner: Runner) -> np.ndarray:
    """Predict each cell's posterior means from other folds', less its own outcome's pull on them.

    That pull is known only from the draws' spread, which an overfitted model understates.
    """
    assert fitted.expected is not None
    means = _both_arms(study, fitted.expected, fitted.pseudo_outcome)
    problem = replace(Problem.of_outcome(study), family="continuous")

    def smoothed(values: np.ndarray) -> np.ndarray:
        own = replace(problem, y=values)
        return held_out(untuned(own, SMOOTHING_ROUNDS), own, [study.fold], seed, runner)

    control = smoothed(means[0])
    arms = np.array([control, control + smoothed(fitted.pseudo_outcome)])
    return arms + _arms_of(study, fitted) - means


def _share(study: Study, honest: np.ndarray, theirs: np.ndarray) -> float:
    """Return the posterior's share in the mixture that best predicts the outcomes."""
    own = study.arm, np.arange(len(study))
    gap = (theirs - honest)[own]
    weighted = study.mass * study.taking_part * gap
    slope = weighted @ (study.outcome - honest[own]) / max(weighted @ gap, np.finfo(float).tiny)
    return float(np.clip(slope, 0, MOST_SHARE))
