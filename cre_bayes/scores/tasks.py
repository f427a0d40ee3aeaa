"""The studies of one call, each read and checked before any is sampled."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from cre_bayes._utils.exceptions import DataError
from cre_bayes._utils.parallel import Runner, spawn
from cre_bayes._utils.threads import one_thread_each
from cre_bayes.data.columns.levels import arms_of, levels_of
from cre_bayes.data.columns.roles import Roles
from cre_bayes.data.prepare import Table
from cre_bayes.data.sources.partitions import Source
from cre_bayes.data.study import Study
from cre_bayes.designs import read
from cre_bayes.diagnostics.warning import warn_of_data
from cre_bayes.scores.given_column import with_predictions_apart
from cre_bayes.scores.plan import ScoringPlan
from cre_bayes.scores.scoring import Weighting
from cre_bayes.scores.several_arms import comparisons


class Task(NamedTuple):
    """One comparison, ready to be scored."""

    study: Study
    seed: int
    weighting: Weighting | None = None  # unless it is still to be estimated
    comparisons: int = 1  # that share the error rate
    prefix: str = ""  # of its warnings


@dataclass(frozen=True)
class Tasks:
    plan: ScoringPlan
    source: Source
    seed: int
    runner: Runner

    def one(self, roles: Roles, prefix: str = "") -> Task:
        study = self.plan.prepare(self.table(roles), self.seed, self.runner)
        warn_of_data(study, prefix)
        return Task(study, self.seed, prefix=prefix)

    def by_level(self, by: Hashable, roles: Roles) -> dict[Any, Task]:
        levels = levels_of(self.source, by, roles, self.runner)
        tasks = {}
        for (level, text), seed in zip(levels.items(), spawn(self.seed, len(levels)), strict=True):
            prefix = f"Where {by} = {level}: "
            own = replace(self, source=self.source.where(by, text), seed=seed)
            try:
                task = own.one(roles.without(by), prefix)
            except DataError as error:
                raise DataError(prefix + error.args[0]) from error
            about = replace(task.study.about, only=(by, text))
            tasks[level] = task._replace(study=replace(task.study, about=about))
        return tasks

    def by_arm(self, roles: Roles) -> dict[Any, Task]:
        study = self.one(roles).study
        with one_thread_each():
            pairs = comparisons(self.plan, study, self.seed, self.runner)
        tasks = {}
        for level, (pair, weighting) in zip(self.arms(study)[1:], pairs, strict=True):
            prefix = f"For {roles.treatment} = {pair.about.treated}: "
            tasks[level] = Task(pair, self.seed, weighting, len(pairs), prefix)
        return tasks

    def arms(self, study: Study) -> list:
        """List the treatment's own values, the control's first; none unless `control` was given."""
        about = study.about
        if not about.arms:
            return []
        return arms_of(self.source, about.roles.treatment, about.arms, self.runner)

    def table(self, roles: Roles) -> Table:
        roles = with_predictions_apart(self.source, roles, self.runner)
        return read(self.source, roles, self.runner)
