"""What each of the first three steps returns, and the next one takes."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import pandas as pd
import xarray as xr

from cre_bayes._utils.parallel import Runner
from cre_bayes._utils.threads import one_thread_each
from cre_bayes.designs import kind_of
from cre_bayes.diagnostics.convergence import trace_alone
from cre_bayes.diagnostics.parameters import parameters_of
from cre_bayes.diagnostics.predictive import predict_outcomes
from cre_bayes.diagnostics.records import keep_records
from cre_bayes.inference.scored_study import ScoredStudy
from cre_bayes.report import check_plots, idata, step_plots, step_words, tables
from cre_bayes.report.account import Account
from cre_bayes.report.printable import Printable
from cre_bayes.rules.rule import Rule
from cre_bayes.scores.plan import ScoringPlan, Seeds
from cre_bayes.scores.tasks import Task
from cre_bayes.selection.critical import CriticalValues
from cre_bayes.selection.discover import Discovered, described
from cre_bayes.selection.plan import SearchPlan
from cre_bayes.selection.pool import Pool


@dataclass(frozen=True, repr=False, eq=False)
class PseudoOutcomes(Printable):
    """Each row's score, and the learner's draws. From `CausalRuleEnsemble.pseudo_outcomes`."""

    plan: ScoringPlan
    task: Task
    scored: ScoredStudy  # by the model of all the rows
    finder: ScoredStudy  # by the model that rules are proposed from, which is often the same

    def scores(self) -> pd.DataFrame:
        """Return the doubly robust scores, from the model of all the rows.

        Returns
        -------
        pandas.DataFrame
            As from `Result.scores`.
        """
        return tables.scores(keep_records(self.scored, [], self.task.study, ()))

    @cached_property
    def draws(self) -> xr.DataArray | None:
        """The learner's draws of each row's effect, by `chain`, `draw` and `row` of `scores`.

        They are on the study's scale. A learner without a posterior has None.
        """
        return idata.learner_draws(self.scored, kind_of(self.task.study.about.roles).scale.shown)

    @cached_property
    def idata(self) -> Any:
        """ArviZ's container of the learner's raw chains, or None if it has no posterior."""
        with one_thread_each():
            chains = trace_alone(self.scored, [], Runner.create(1, False))
            predictive = predict_outcomes(self.scored, Seeds.of(self.task.seed).predictive)
        parameters = parameters_of(self.scored.fitted.posterior)
        return chains and idata.of_learner(self.task.study.about, chains, predictive, parameters)

    def plot(self, *, ax: Any = None) -> Any:
        """Draw the learner's effects, which propose rules, beside the scores, which test them.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default there is a new figure.

        Returns
        -------
        matplotlib.axes.Axes
        """
        return step_plots.pseudo_outcomes(self.scored, ax)

    def _accounts(self) -> dict[str, Account]:
        with one_thread_each():
            return {
                "": step_words.pseudo_outcomes(self.scored, self.plan.describe(), self.scores())
            }


@dataclass(frozen=True, repr=False, eq=False)
class Candidates(Printable):
    """The rules that the trees proposed. From `CausalRuleEnsemble.propose`."""

    plan: SearchPlan
    pseudo: PseudoOutcomes
    critical: CriticalValues
    pool: Pool | None  # to select from; None without a modifier
    of_all_rows: Pool | None  # the trees' own, for the table of modifiers and the posterior
    extra: list[Rule]  # the user's own

    @property
    def rules(self) -> list[Rule]:
        """The candidates that passed the filters: the shortest first, and then the commonest."""
        return [] if self.pool is None else self.pool.proposals.alive

    def table(self) -> pd.DataFrame:
        """Tabulate every proposal, with those that passed the filters first.

        Returns
        -------
        pandas.DataFrame
            Each `rule`, its `length`, its `frequency` among the trees' nodes, and the filter that
            it was `dropped_by`, if any.
        """
        listed = [] if self.pool is None else described(self.pool.proposals, {})
        return tables.candidates(listed, {}).drop(columns="stability")

    def plot(self, *, ax: Any = None) -> Any:
        """Draw how often the commonest candidates were proposed.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default there is a new figure.

        Returns
        -------
        matplotlib.axes.Axes
        """
        return step_plots.candidates(self.table(), ax)

    def _accounts(self) -> dict[str, Account]:
        about = self.pseudo.task.study.about
        return {"": step_words.candidates(about, self.plan.describe(), self.table())}


@dataclass(frozen=True, repr=False, eq=False)
class Selection(Printable):
    """The rules that are to be tested. From `CausalRuleEnsemble.select`."""

    plan: SearchPlan
    candidates: Candidates
    discovered: Discovered

    @property
    def rules(self) -> list[Rule]:
        """The selected rules, the most stable first; under the split, with their rivals."""
        return list(self.discovered.rules)

    @property
    def paths(self) -> pd.DataFrame:
        """The stability paths: each rule's share of the votes, at each step as the bar falls."""
        paths = pd.DataFrame.from_dict(self.discovered.paths, orient="index", dtype=float)
        return paths.rename(columns=lambda step: step + 1).rename_axis(index="rule", columns="step")

    def table(self) -> pd.DataFrame:
        """Tabulate every rule that was considered, with those selected first.

        Returns
        -------
        pandas.DataFrame
            As from `Candidates.table`, with each rule's `stability`. A rule that came from refining
            another has a `frequency` of 0.
        """
        return tables.candidates(self.discovered.candidates, {})

    def plot(self, *, ax: Any = None) -> Any:
        """Draw the stability paths.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default there is a new figure.

        Returns
        -------
        matplotlib.axes.Axes
        """
        chosen = list(map(str, self.rules))
        return check_plots.paths(self.discovered.paths, chosen, self.plan.discovery.cutoff, ax)

    def _accounts(self) -> dict[str, Account]:
        about = self.candidates.pseudo.task.study.about
        return {"": step_words.selection(about, self.plan.describe(), self.table())}
