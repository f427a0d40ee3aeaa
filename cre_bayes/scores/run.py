"""One call's work: check every table, then sample, then warn of what the checks found."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

from cre_bayes._utils.exceptions import DataError
from cre_bayes._utils.parallel import Runner, spawn
from cre_bayes._utils.threads import one_thread_each
from cre_bayes.algorithm import analyse
from cre_bayes.data.columns.levels import arms_of, levels_of
from cre_bayes.data.columns.roles import Roles
from cre_bayes.data.prepare import Table
from cre_bayes.data.sources.partitions import Source
from cre_bayes.data.study import Study
from cre_bayes.designs import read
from cre_bayes.diagnostics.convergence import convergence_problem
from cre_bayes.diagnostics.warning import warn_of_data, warn_of_verdicts
from cre_bayes.policy.analysis import Aim, analyse_policy
from cre_bayes.policy.findings import PolicyFindings
from cre_bayes.results.findings import Findings
from cre_bayes.scores.given_column import with_predictions_apart
from cre_bayes.scores.plan import Plan
from cre_bayes.scores.scoring import Weighting
from cre_bayes.scores.several_arms import comparisons
from cre_bayes.selection.searches import SampleSplit


class Task(NamedTuple):
    study: Study
    seed: int
    weighting: Weighting | None = None  # unless it is still to be estimated


@dataclass(frozen=True)
class Run:
    plan: Plan
    seed: int
    runner: Runner

    def one(self, data: Any, roles: Roles) -> Findings:
        study = self._study(Source.of(data), roles)
        found = _analyse(self.plan, Task(study, self.seed), self.runner)
        warn_of_verdicts(found.judged())
        return found

    def by_level(self, data: Any, by: Hashable, roles: Roles) -> dict[Any, Findings]:
        source = Source.of(data)
        levels = levels_of(source, by, roles, self.runner)
        tasks = []
        for (level, text), seed in zip(levels.items(), spawn(self.seed, len(levels)), strict=True):
            prefix = f"Where {by} = {level}: "
            try:
                study = replace(self, seed=seed)._study(
                    source.where(by, text), roles.without(by), prefix
                )
            except DataError as error:
                raise DataError(prefix + error.args[0]) from error
            about = replace(study.about, only=(by, text))
            tasks.append(Task(replace(study, about=about), seed))
        found = dict(zip(levels, self._analyse_all(tasks), strict=True))
        for level, each in found.items():
            warn_of_verdicts(each.judged(), f"Where {by} = {level}: ")
        return found

    def by_arm(self, data: Any, roles: Roles) -> dict[Any, Findings]:
        source = Source.of(data)
        study = self._study(source, roles)
        with one_thread_each():
            pairs = comparisons(self.plan, study, self.seed, self.runner)
        plan = self.plan
        if plan.significance < 1:
            plan = replace(plan, significance=plan.significance / len(pairs))
        tasks = [Task(pair, self.seed, weighting) for pair, weighting in pairs]
        found = replace(self, plan=plan)._analyse_all(tasks)
        for each in found:
            warn_of_verdicts(each.judged(), f"For {roles.treatment} = {each.about.treated}: ")
        levels = arms_of(source, roles.treatment, study.about.arms[1:], self.runner)
        return dict(zip(levels, found, strict=True))

    def policy(self, data: Any, roles: Roles, aim: Aim) -> PolicyFindings:
        source = Source.of(data)
        plan = replace(self.plan, search=SampleSplit())
        study = replace(self, plan=plan)._study(source, roles)
        levels = []
        if study.about.arms:
            levels = arms_of(source, roles.treatment, study.about.arms, self.runner)
        with one_thread_each():
            found = analyse_policy(plan, study, levels, aim, self.seed, self.runner)
        warn_of_verdicts(found.judged())
        return found

    def repeated(self, data: Any, roles: Roles, splits: int) -> tuple[list[Findings], Study]:
        plan = replace(self.plan, search=SampleSplit())
        table = self._table(Source.of(data), roles)
        seeds = spawn(self.seed, splits)
        study = plan.prepare(table, seeds[0], self.runner)
        warn_of_data(study)
        found = self.runner.map_analyses(partial(_analyse_split, plan, table), seeds)
        unsettled = (each for each in found if convergence_problem(each.chains))
        warn_of_verdicts(next(unsettled, found[0]).judged())
        return found, study

    def _study(self, source: Source, roles: Roles, prefix: str = "") -> Study:
        study = self.plan.prepare(self._table(source, roles), self.seed, self.runner)
        warn_of_data(study, prefix)
        return study

    def _table(self, source: Source, roles: Roles) -> Table:
        return read(source, with_predictions_apart(source, roles, self.runner), self.runner)

    def _analyse_all(self, tasks: list[Task]) -> list[Findings]:
        return self.runner.map_analyses(partial(_analyse, self.plan), tasks)


def _analyse(plan: Plan, task: Task, runner: Runner) -> Findings:
    with one_thread_each():
        weighting = task.weighting
        if weighting is None:
            weighting = plan.weigh(task.study, task.seed, runner)
        return analyse(plan, task.study, weighting, task.seed, runner)


def _analyse_split(plan: Plan, table: Table, seed: int, runner: Runner) -> Findings:
    task = Task(plan.prepare(table, seed, runner), seed)
    return replace(_analyse(plan, task, runner), records=None, predictive=None)  # to spare memory
