"""The ways to fit a study: each names the roles of its columns, and starts a run."""

from collections.abc import Hashable, Iterable, Mapping
from dataclasses import replace
from typing import Any

from cre_bayes._utils.exceptions import option, require_between, require_whole
from cre_bayes.data.columns.roles import Roles
from cre_bayes.policy.analysis import Aim
from cre_bayes.results.groups import GroupResults
from cre_bayes.results.policy import Policy
from cre_bayes.results.repeats import Repeats, tally
from cre_bayes.results.result import Result
from cre_bayes.scores.settings import Settings


class CausalRuleEnsemble(Settings):
    """Finds who responds differently to a treatment, as short rules with honest intervals.

    Parameters
    ----------
    learner : {"bcf", "bart", "aipw", "s", "t", "x"} or Learner, default "bcf"
        What estimates each row's conditional average treatment effect (CATE).
    inference_learner : str or Learner, optional
        Another learner for the model of all the rows, which every interval and test comes from.
        `learner` then only proposes rules, or chooses a policy.
    search : {"all", "split"}, default "all"
        "all" finds and measures rules on every row, with intervals and tests that allow for the
        search. "split", the paper's method, finds them on one half of the rows and measures them on
        the other. Choose before seeing either result.
    max_depth : int, default 3
        The most conditions in a rule.
    discovery_share : float, optional
        The share of rows, or of clusters, on which the split discovers rules: by default half.
        Giving it asks for the split.
    discovery : Discovery, optional
        The finer settings of rule discovery.
    significance : float, default 0.05
        The family-wise error rate: the most probability of reporting any false rule. 1 keeps all.
    scores : {"corrected", "plugin"}, default "corrected"
        Doubly robust scores, or the learner's effects as they are, for inference. "plugin" is the
        paper's method, and its intervals cover far less often than they claim.
    covariance : {"HC3", "HC0"}, default "HC3"
        The sandwich; with clusters, CR3 or CR0.
    clip : float, optional
        Estimated propensity scores stay this far from 0 and 1. The default falls as rows grow.
    collapse : "auto" or bool, default "auto"
        Whether rows that differ only in their outcome are merged into cells. "auto" does so from
        50,000 rows, if that halves them.
    random_state : int, optional
        Fixes everything. Without it a seed is drawn, and the result records it.
    n_jobs : int, optional
        Threads. By default there is one for each core, or an active Dask client does the work;
        giving a number keeps it on this machine. It never changes a result.
    progressbar : bool, default True
        Whether to show progress.

    Examples
    --------
    >>> import cre_bayes as cb
    >>> study = cb.datasets.simulate(effect=5, random_state=0)
    >>> model = cb.CausalRuleEnsemble(learner="t", max_depth=2, random_state=0)
    >>> sorted(map(str, model.fit(study.data, outcome="y", treatment="z").rules))
    ['x1 = 1 & x2 = 0', 'x5 = 1 & x6 = 0']
    """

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
        offered: Any = None,
        maximize: bool | None = None,
    ) -> Result:
        """Analyse a study. Neither `data` nor this object is changed.

        Parameters
        ----------
        data : table or path
            A pandas, Polars, Arrow or Dask table, or a Parquet file or folder.
        outcome, treatment : column name
            The outcome and the treatment.
        covariates : column names, optional
            What to adjust for. By default, every column with no other role.
        modifiers : column names, optional
            What rules may mention. By default, the covariates.
        propensity : column name or float, optional
            Known probabilities of treatment, as in a trial. They are never clipped.
        cluster : column name, optional
            Rows of a cluster are split, resampled and counted together.
        weights : column name, optional
            Survey weights.
        exposure : column name, optional
            Time at risk. The outcome is then a count, and effects are rate differences.
        pseudo_outcome : column name, optional
            One's own scores, in place of a learner's. Intervals hold only if they are unbiased
            and independent from row to row, as doubly robust scores are. A model's predictions,
            which lack the outcome's noise, only propose the rules: the learner then makes scores.
        target : {"ate", "att", "overlap"}, default "ate"
            Whose average effect: everyone's, the treated's, or that of rows weighted by e(1 - e).
        treated : level of the treatment, optional
            The treated level, unless the treatment is 0/1, True/False or yes/no.
        drop_missing : bool or "adjust", default False
            Leave out rows with no outcome, treatment or other special role, with a warning.
            "adjust" keeps those that lack only the outcome, and models who is missing.
        subgroups : list of str, optional
            Subgroups named in advance, written as rules print: `"age > 50 & sex = F"`. A bare
            covariate stands for each of its levels, or for its thirds. See `Result.subgroup_table`.
        scale : {"difference", "ratio", "odds", "risk", "hazard"}, default "difference"
            "ratio" compares risks, rates or mean amounts, and "odds" the odds of a yes. With
            `event`, "hazard" gives hazard ratios; and "risk", "ratio" and "odds" compare the risks
            by the horizon. On a scale of ratios, rules multiply.
        event : column name, optional
            1 where the outcome is the time of an event, and 0 where it is the time of censoring.
        horizon : float, optional
            With `event`: by default, effects are differences in restricted mean survival time
            (RMST) up to it. A hazard ratio needs none.
        continuous : bool, default False
            Whether the treatment is a dose. Effects are then slopes, for one unit of it.
        instrument : column name, optional
            A binary instrument, such as the offer of a treatment that not all take. Effects are
            then those in compliers (the LATE), and `propensity` is the instrument's.
        offered : level of the instrument, optional
            The level that is the offer, unless the labels make that plain, as 0/1 or "invited" and
            "not invited" do.
        maximize : bool, optional
            Whether more of what the effect measures is better: of the outcome, of the time
            survived, or of the risk or hazard of the `event`. Plots, reports, `benefits` and the
            number needed to treat follow it. Without it, no figure says which arm it favours.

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
            offered=offered,
            maximize=maximize,
        )
        return Result(self._run().one(data, roles))

    def fit_panel(
        self,
        data: Any,
        *,
        outcome: Hashable,
        treatment: Hashable,
        unit: Hashable,
        time: Hashable,
        anticipation: int = 0,
        **roles: Any,
    ) -> Result:
        """Estimate effects on the treated in a long table, by differences in differences.

        Parameters
        ----------
        data : table or path
            With one row for each unit and period in which it is seen.
        outcome : column name
            The outcome in that period.
        treatment : column name
            0 before a unit's start, and 1 from then on. Or each unit's first treated period, with
            0, a missing value or infinity for never.
        unit, time : column name
            Which unit and which period a row is of.
        anticipation : int, default 0
            Units may respond so many periods before their start. Changes are then measured from
            before that, and such units are no controls.
        **roles : dict
            `covariates`, `modifiers`, `cluster`, `weights`, `treated`, `subgroups`, `maximize` and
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
            "anticipation": anticipation,
            "target": "att",
            "cluster": unit if roles.get("cluster") is None else roles["cluster"],
        }
        given = Roles(outcome=outcome, treatment=treatment, unit=unit, time=time, **roles)
        return Result(self._run().one(data, given))

    def fit_by(self, data: Any, *, by: Hashable, **roles: Any) -> GroupResults:
        """Analyse each level of a column apart. Every level is checked before any is sampled.

        Parameters
        ----------
        data : table or path
            As for `fit`.
        by : column name
            The column whose levels are analysed.
        **roles : dict
            As for `fit`.

        Returns
        -------
        GroupResults
        """
        return GroupResults(by, self._run().by_level(data, by, _two_arms(roles)))

    def fit_arms(
        self, data: Any, *, outcome: Hashable, treatment: Hashable, control: Any, **roles: Any
    ) -> GroupResults:
        """Compare each of several arms with a control, for the same population: all the rows.

        The arms share `significance` equally.

        Parameters
        ----------
        data : table or path
            As for `fit`.
        outcome, treatment : column name
            The outcome and the treatment.
        control : level of the treatment
            The arm that the others are compared with.
        **roles : dict
            As for `fit`. A known `propensity` is a mapping from each arm to its probability or its
            column; or one number, the probability of each arm but the control.

        Returns
        -------
        GroupResults
        """
        if control is None:
            raise TypeError("control must be a level of the treatment.")
        given = _two_arms(roles | {"outcome": outcome, "treatment": treatment})
        return GroupResults(treatment, self._run().by_arm(data, replace(given, control=control)))

    def fit_policy(
        self,
        data: Any,
        *,
        outcome: Hashable,
        treatment: Hashable,
        cost: float | Hashable | Mapping = 0,
        budget: float | None = None,
        maximize: bool | None = None,
        **roles: Any,
    ) -> Policy:
        """Choose whom to treat on every row, and measure the gain by cross-validation.

        `search` has no part in it, and a rule has at most two conditions.

        Parameters
        ----------
        data : table or path
            As for `fit`.
        outcome, treatment : column name
            The outcome and the treatment.
        cost : float, column name or mapping, default 0
            The cost of one treatment, in the outcome's units. A mapping gives each arm its own.
        budget : float, optional
            The largest share of the population that may be treated.
        maximize : bool, optional
            False if less of the outcome is better, as with deaths. By default more is better, but
            for the risk of an `event`.
        **roles : dict
            As for `fit`; `modifiers` are what the policy may use. For several arms, give `control`
            as for `fit_arms`.

        Returns
        -------
        Policy
        """
        if budget is not None:
            require_between("budget", budget, 0, 1)
        roles |= {"cost": 0 if cost is None else cost, "maximize": maximize}
        given = Roles(outcome=outcome, treatment=treatment, **roles)
        if maximize is None:
            maximize = not given.counts_events
        return Policy(self._run().policy(data, given, Aim(budget, maximize)))

    def repeat(self, data: Any, *, splits: int = 20, **roles: Any) -> Repeats:
        """Repeat the analysis over many honest splits, to see which rules and variables recur.

        It splits whatever `search` is.

        Parameters
        ----------
        data : table or path
            As for `fit`.
        splits : int, default 20
            How many.
        **roles : dict
            As for `fit`.

        Returns
        -------
        Repeats
        """
        require_whole("splits", splits, 2)
        return tally(*self._run().repeated(data, _two_arms(roles), splits))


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
