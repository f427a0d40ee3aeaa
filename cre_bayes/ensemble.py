"""The class that users call."""

from collections.abc import Hashable, Iterable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

from sklearn.base import BaseEstimator

from cre_bayes.analysis.algorithm import analyse
from cre_bayes.analysis.decisions import analyse_policy
from cre_bayes.analysis.findings import Findings
from cre_bayes.analysis.plan import Plan, as_learner
from cre_bayes.analysis.warning import warn_of_data, warn_of_fit
from cre_bayes.checks.convergence import convergence_problem
from cre_bayes.data.columns.levels import arms_of, levels_of
from cre_bayes.data.columns.roles import Roles
from cre_bayes.data.prepare import Table
from cre_bayes.data.sources.partitions import Source
from cre_bayes.data.study import Study
from cre_bayes.exceptions import (
    DataError,
    option,
    require_between,
    require_choice,
    require_whole,
)
from cre_bayes.kinds.several_arms import comparisons
from cre_bayes.learners.base import Learner
from cre_bayes.parallel import Runner, root_seed, spawn
from cre_bayes.results.groups import GroupResults
from cre_bayes.results.policy import Policy
from cre_bayes.results.repeats import Repeats, tally
from cre_bayes.results.result import Result
from cre_bayes.results.saving import without_rows
from cre_bayes.rules.settings import Discovery
from cre_bayes.threads import one_thread_each


class CausalRuleEnsemble(BaseEstimator):
    """Finds who responds differently to a treatment, as short rules with honest intervals.

    Parameters
    ----------
    learner : {"bcf", "bart", "aipw", "s", "t", "x"} or Learner
        What estimates each row's effect.
    inference_learner : optional
        Another learner for the model of all the rows, which every interval and test comes from.
        `learner` then only proposes rules, or chooses a policy.
    search : {"split", "all"}
        "split" finds rules on one half of the rows and measures them on the other. "all" does both
        on every row, with estimates, intervals and tests that allow for the search. Choose before
        seeing either result.
    max_depth : int
        The most conditions in a rule.
    discovery_share : float
        The share of rows, or of clusters, on which the split discovers rules.
    discovery : Discovery, optional
        The finer settings of rule discovery.
    significance : float
        The most chance of reporting any false rule, over all that are tested. 1 keeps them all.
    scores : {"corrected", "plugin"}
        Doubly robust scores, or the learner's effects as they are, for inference. "plugin" is
        the paper's method, and its intervals cover far less often than they claim.
    covariance : {"HC3", "HC0"}
        The sandwich; with clusters, CR3 or CR0.
    clip : float, optional
        Estimated propensity scores stay this far from 0 and 1. The default falls as rows grow.
    collapse : "auto" or bool
        Whether rows that differ only in their outcome are merged into cells. "auto" does so from
        50,000 rows, if that halves them.
    random_state : int, optional
        Fixes everything. Without it a seed is drawn, and the result records it.
    n_jobs : int, optional
        Threads. By default there is one for each core, or an active Dask client does the work;
        giving a number keeps it on this machine. It never changes a result.
    progressbar : bool

    Examples
    --------
    >>> import cre_bayes as cb
    >>> study = cb.datasets.simulate(effect=5, random_state=0)
    >>> model = cb.CausalRuleEnsemble(learner="t", max_depth=2, random_state=0)
    >>> sorted(map(str, model.fit(study.data, outcome="y", treatment="z").rules))
    ['x1 = 1 & x2 = 0', 'x5 = 1 & x6 = 0']
    """

    def __init__(
        self,
        learner: str | Learner = "bcf",
        *,
        inference_learner: str | Learner | None = None,
        search: str = "split",
        max_depth: int = 3,
        discovery_share: float = 0.5,
        discovery: Discovery | None = None,
        significance: float = 0.05,
        scores: str = "corrected",
        covariance: str = "HC3",
        clip: float | None = None,
        collapse: bool | str = "auto",
        random_state: Any = None,
        n_jobs: int | None = None,
        progressbar: bool = True,
    ) -> None:
        self.learner, self.inference_learner = learner, inference_learner
        self.search = search
        self.max_depth, self.discovery_share, self.discovery = max_depth, discovery_share, discovery
        self.significance, self.scores, self.covariance = significance, scores, covariance
        self.clip, self.collapse = clip, collapse
        self.random_state, self.n_jobs, self.progressbar = random_state, n_jobs, progressbar

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        """As in scikit-learn, with the settings of discovery as `discovery__cutoff` and so on."""
        own = super().get_params(deep)
        if deep and isinstance(discovery := self.discovery or Discovery(), Discovery):
            own |= {f"discovery__{name}": value for name, value in vars(discovery).items()}
        return own

    def set_params(self, **params: Any) -> "CausalRuleEnsemble":
        """As in scikit-learn. A `Discovery` is replaced, and a learner's name becomes a learner."""
        prefix = "discovery__"
        own = {k.removeprefix(prefix): params.pop(k) for k in list(params) if k.startswith(prefix)}
        for name in own:
            require_choice("A setting of discovery", name, vars(Discovery()))
        if own:
            params["discovery"] = replace(
                params.get("discovery", self.discovery) or Discovery(), **own
            )
        for name in ("learner", "inference_learner"):
            if any(key.startswith(f"{name}__") for key in params):
                params[name] = as_learner(name, params.get(name, getattr(self, name)))
        return super().set_params(**params)

    def fit(
        self,
        data: Any,
        *,
        outcome: Hashable,
        treatment: Hashable,
        covariates: Any = None,
        modifiers: Any = None,
        propensity: Hashable | float | None = None,
        cluster: Hashable | None = None,
        weights: Hashable | None = None,
        exposure: Hashable | None = None,
        pseudo_outcome: Hashable | None = None,
        target: str = "ate",
        treated: Any = None,
        drop_missing: bool | str = False,
        subgroups: Iterable[str] | None = None,
        scale: str = "difference",
        event: Hashable | None = None,
        horizon: float | None = None,
        continuous: bool = False,
        instrument: Hashable | None = None,
    ) -> Result:
        """Analyse a study. Neither `data` nor this object is changed.

        Parameters
        ----------
        data : table or path
            A pandas, Polars, Arrow or Dask table, or a Parquet file or folder.
        outcome, treatment : column names
        covariates : column names, optional
            What to adjust for. By default, every column with no other role.
        modifiers : column names, optional
            What rules may mention. By default, the covariates.
        propensity : column name or float, optional
            Known chances of treatment, as in a trial. They are never clipped.
        cluster : column name, optional
            Rows of a cluster are split, resampled and counted together.
        weights : column name, optional
            Survey weights.
        exposure : column name, optional
            Time at risk. The outcome is then a count, and effects are rate differences.
        pseudo_outcome : column name, optional
            One's own scores, in place of a learner's. Intervals hold only if they are unbiased
            and independent from row to row, as doubly robust scores are.
        target : {"ate", "att", "overlap"}
            Whose average effect: everyone's, the treated's, or that of rows weighted by e(1 - e).
        treated : optional
            The treated level, unless the treatment is 0/1, True/False or yes/no.
        drop_missing : bool or "adjust"
            Leave out rows with no outcome, treatment or other special role, with a warning.
            "adjust" keeps those that lack only the outcome, and models who is missing.
        subgroups : list of str, optional
            Subgroups named in advance, written as rules print: `"age > 50 & sex = F"`. See
            `Result.prespecified`.
        scale : {"difference", "ratio"}
            "ratio" gives risk or rate ratios, for a binary outcome or a count. Rules then multiply.
        event : column name, optional
            1 where the outcome is the time of an event, and 0 where it is the time of censoring.
        horizon : float, optional
            With `event`: effects are differences in the mean time survived up to this time.
        continuous : bool
            Whether the treatment is a dose. Effects are then slopes, for one unit of it.
        instrument : column name, optional
            A binary instrument, such as the offer of a treatment that not all take. Effects are
            then those in compliers, and `propensity` is the instrument's chance.

        Returns
        -------
        Result
        """
        roles = Roles(
            outcome=outcome,
            treatment=treatment,
            covariates=covariates,
            modifiers=modifiers,
            propensity=propensity,
            cluster=cluster,
            weights=weights,
            exposure=exposure,
            pseudo_outcome=pseudo_outcome,
            target=target,
            treated=treated,
            drop_missing=drop_missing,
            subgroups=subgroups,
            scale=scale,
            event=event,
            horizon=horizon,
            continuous=continuous,
            instrument=instrument,
        )
        return self._fit(data, roles)

    def fit_panel(
        self,
        data: Any,
        *,
        outcome: Hashable,
        treatment: Hashable,
        unit: Hashable,
        time: Hashable,
        **roles: Any,
    ) -> Result:
        """Estimate effects on the treated in a long table, by differences in differences.

        Parameters
        ----------
        data, outcome
            As for `fit`, with one row for each unit and period in which it is seen.
        treatment : column name
            0 before a unit's start, and 1 from then on.
        unit, time : column names
        **roles
            `covariates`, `modifiers`, `cluster`, `weights`, `treated`, `subgroups` and
            `drop_missing`, as for `fit`. The cluster is the unit, unless a coarser one is given.

        Returns
        -------
        Result
        """
        if unit is None or time is None:
            raise TypeError("unit and time must each name a column.")
        if roles.get("target", "att") != "att":
            raise ValueError(
                "A panel gives effects on the treated. Leave out " + option("target") + "."
            )
        roles |= {
            "target": "att",
            "cluster": unit if roles.get("cluster") is None else roles["cluster"],
        }
        given = Roles(outcome=outcome, treatment=treatment, unit=unit, time=time, **roles)
        return self._fit(data, given)

    def _fit(self, data: Any, roles: Roles) -> Result:
        plan, seed, runner = self._start()
        study = plan.prepare(Table.check(Source.of(data), roles, runner), seed, runner)
        warn_of_data(study, depth=4)
        found = _analyse(plan, (study, seed), runner)
        warn_of_fit(found, depth=4)
        return Result(found)

    def fit_by(self, data: Any, *, by: Hashable, **roles: Any) -> GroupResults:
        """One analysis for each level of the column `by`. Other arguments are as for `fit`.

        Every level is checked before any is sampled.
        """
        (plan, seed, runner), source, given = self._start(), Source.of(data), _two_arms(roles)
        levels, work = levels_of(source, by, given, runner), []
        for (level, text), own in zip(levels.items(), spawn(seed, len(levels)), strict=True):
            try:
                table = Table.check(source.where(by, text), given.without(by), runner)
                work.append((plan.prepare(table, own, runner), own))
            except DataError as error:
                raise DataError(f"Where {by} = {level}: " + error.args[0]) from error
            warn_of_data(work[-1][0], f"Where {by} = {level}: ")
        found = dict(zip(levels, runner.map_analyses(partial(_analyse, plan), work), strict=True))
        for level, each in found.items():
            warn_of_fit(each, f"Where {by} = {level}: ")
        return GroupResults(by, found)

    def fit_arms(
        self, data: Any, *, outcome: Hashable, treatment: Hashable, control: Any, **roles: Any
    ) -> GroupResults:
        """Compare each arm with the level `control`, for the same population: all the rows.

        The arms share `significance` equally. Other arguments are as for `fit`, but a known
        `propensity` is a mapping from each arm to its chance or its column; or one number, the
        chance of each arm but the control.
        """
        if control is None:
            raise TypeError("control must be a level of the treatment.")
        given = replace(
            _two_arms(roles | {"outcome": outcome, "treatment": treatment}), control=control
        )
        (plan, seed, runner), source = self._start(), Source.of(data)
        study = plan.prepare(Table.check(source, given, runner), seed, runner)
        warn_of_data(study)
        with one_thread_each():
            pairs = comparisons(study, plan.propensity_model, plan.clip, spawn(seed, 2)[1], runner)
        if plan.significance < 1:
            plan = replace(plan, significance=plan.significance / len(pairs))
        found = runner.map_analyses(partial(_analyse, plan), [(pair, seed) for pair in pairs])
        for each in found:
            warn_of_fit(each, f"For {treatment} = {each.about.treated}: ")
        levels = arms_of(source, treatment, study.about.arms[1:], runner)
        return GroupResults(treatment, dict(zip(levels, found, strict=True)))

    def fit_policy(
        self,
        data: Any,
        *,
        outcome: Hashable,
        treatment: Hashable,
        cost: float | Hashable | Mapping = 0,
        budget: float | None = None,
        maximize: bool = True,
        **roles: Any,
    ) -> Policy:
        """Choose whom to treat on every row, and measure the gain by cross-validation.

        `search` has no part in it, and a rule has at most two conditions.

        Parameters
        ----------
        data, outcome, treatment
            As for `fit`.
        cost : number or column name
            Of one treatment, in the outcome's units. For several arms, it may be a mapping from
            each arm to its own.
        budget : float, optional
            The largest share of the population that may be treated.
        maximize : bool
            False if less of the outcome is better, as with deaths.
        **roles
            As for `fit`; `modifiers` are what the policy may use. For several arms, give `control`
            as for `fit_arms`.

        Returns
        -------
        Policy
        """
        require_choice("maximize", maximize, (True, False))
        if budget is not None:
            require_between("budget", budget, 0, 1)
        given = Roles(
            outcome=outcome, treatment=treatment, cost=0 if cost is None else cost, **roles
        )
        (plan, seed, runner), source = self._start(), Source.of(data)
        plan = replace(plan, search="split")
        study = plan.prepare(Table.check(source, given, runner), seed, runner)
        warn_of_data(study)
        levels = arms_of(source, treatment, study.about.arms, runner) if study.about.arms else []
        with one_thread_each():
            found = analyse_policy(plan, study, levels, budget, maximize, seed, runner)
        warn_of_fit(found)
        return Policy(found)

    def repeat(self, data: Any, *, splits: int = 20, **roles: Any) -> Repeats:
        """Repeat the analysis over many honest splits, to see which rules and variables recur.

        Other arguments are as for `fit`.
        """
        require_whole("splits", splits, 2)
        plan, seed, runner = self._start()
        table, seeds = Table.check(Source.of(data), _two_arms(roles), runner), spawn(seed, splits)
        study = plan.prepare(table, seeds[0], runner)
        warn_of_data(study)
        found = runner.map_analyses(partial(_analyse_split, plan, table), seeds)
        warn_of_fit(next((each for each in found if convergence_problem(each.chains)), found[0]))
        return tally(found, study)

    def _start(self) -> tuple[Plan, int, Runner]:
        settings = self.get_params(deep=False)
        runner = Runner.create(settings.pop("n_jobs"), settings.pop("progressbar"))
        seed = root_seed(settings.pop("random_state"))
        return Plan.of(**settings), seed, runner


def _two_arms(roles: dict[str, Any]) -> Roles:
    for name, method in (
        ("control", "fit_arms"),
        ("cost", "fit_policy"),
        ("unit", "fit_panel"),
        ("time", "fit_panel"),
    ):
        if name in roles:
            raise TypeError(option(name) + f" is for `{method}`.")
    return Roles(**roles)


def _analyse(plan: Plan, work: tuple[Study, int], runner: Runner) -> Findings:
    with one_thread_each():
        return analyse(plan, *work, runner)


def _analyse_split(plan: Plan, table: Table, seed: int, runner: Runner) -> Findings:
    return without_rows(_analyse(plan, (plan.prepare(table, seed, runner), seed), runner))
