"""The class that users call: its settings, its four steps, and the ways to take them in one go."""

from collections.abc import Hashable, Iterable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any, Self

from sklearn.base import BaseEstimator

from cre_bayes import algorithm
from cre_bayes._utils.exceptions import require_between, require_choice, require_whole
from cre_bayes._utils.parallel import Runner, root_seed
from cre_bayes.data.columns.declaring import taking
from cre_bayes.data.columns.roles import Roles
from cre_bayes.data.sources.partitions import Source
from cre_bayes.designs import as_panel
from cre_bayes.diagnostics.warning import warn_of_verdicts
from cre_bayes.policy.analysis import Aim, analyse_policy
from cre_bayes.results.findings import Findings
from cre_bayes.results.groups import GroupResults
from cre_bayes.results.policy import Policy
from cre_bayes.results.repeats import Repeats, repeated
from cre_bayes.results.result import Result
from cre_bayes.results.step_order import require_halves, require_step
from cre_bayes.results.steps import Candidates, PseudoOutcomes, Selection
from cre_bayes.rules.settings import Discovery
from cre_bayes.scores.learners.base import Learner
from cre_bayes.scores.plan import HALF, ScoringPlan, as_learner
from cre_bayes.scores.tasks import Task, Tasks
from cre_bayes.selection.own_rules import fixed_rules
from cre_bayes.selection.plan import SearchPlan
from cre_bayes.selection.searches import SEARCHES, FixedRules

DISCOVERY = "discovery__"


class CausalRuleEnsemble(BaseEstimator):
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

    def __init__(
        self,
        learner: str | Learner = "bcf",
        *,
        inference_learner: str | Learner | None = None,
        search: str = "all",
        max_depth: int = 3,
        discovery_share: float | None = None,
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
        self.learner = learner
        self.inference_learner = inference_learner
        self.search = search
        self.max_depth = max_depth
        self.discovery_share = discovery_share
        self.discovery = discovery
        self.significance = significance
        self.scores = scores
        self.covariance = covariance
        self.clip = clip
        self.collapse = collapse
        self.random_state = random_state
        self.n_jobs = n_jobs
        self.progressbar = progressbar

    @taking(Roles, "fit")
    def fit(self, data: Any, **roles: Any) -> Result:
        """Analyse a study, by the four steps in turn. Neither `data` nor this object is changed.

        Parameters
        ----------
        data : table or path
            A pandas, Polars, Arrow or Dask table, or a Parquet file or folder.
        **roles : dict
            The roles of the table's columns.

        Returns
        -------
        Result
        """
        return self._fit_one(data, Roles.of(roles))

    @taking(Roles, "fit", "fit_panel", "fit_arms")
    def pseudo_outcomes(self, data: Any, **roles: Any) -> Any:
        """Take step 1, which does all the sampling: fit the learner, and score each row.

        `unit` and `time` make the study a panel, and `control` one of several arms.

        Parameters
        ----------
        data : table or path
            As for `fit`.
        **roles : dict
            The roles of the table's columns.

        Returns
        -------
        PseudoOutcomes
            With `control`, a dictionary of one for each other arm.
        """
        given = Roles.of(roles, "fit_panel", "fit_arms")
        if given.given("unit") or given.given("time"):
            given = as_panel(given, roles.get("target"))
        tasks = self._tasks(data)
        score = partial(algorithm.pseudo_outcomes, tasks.plan, runner=tasks.runner)
        if given.control is None:
            return score(tasks.one(given))
        return {arm: score(task) for arm, task in tasks.by_arm(given).items()}

    def propose(self, pseudo: PseudoOutcomes, extra: Iterable[Any] | None = ()) -> Candidates:
        """Take step 2: grow trees on the learner's effects, and filter their rules.

        Parameters
        ----------
        pseudo : PseudoOutcomes
            From any model. Its learners and its seed stand, whatever this model's are.
        extra : list of str or Rule, optional
            Rules of your own, written as rules print. They join the pool, and face the same vote
            and the same test as the others.

        Returns
        -------
        Candidates
        """
        require_step("propose", pseudo, PseudoOutcomes)
        if self._splits():
            require_halves(pseudo, self.discovery_share)
        return algorithm.propose(self._search_plan(), pseudo, () if extra is None else extra)

    def select(self, candidates: Candidates) -> Selection:
        """Take step 3: choose a few of the candidates, by stability selection.

        Parameters
        ----------
        candidates : Candidates
            From any model. This one gives `significance`, and the settings of `Discovery` from
            `selector` on.

        Returns
        -------
        Selection
        """
        require_step("select", candidates, Candidates)
        return algorithm.select(self._search_plan(), candidates)

    def estimate(
        self, selection: Selection | PseudoOutcomes, rules: Iterable[Any] | None = None
    ) -> Result:
        """Take step 4: estimate and test the rules, and check the fit.

        Parameters
        ----------
        selection : Selection or PseudoOutcomes
            From any model. This one gives `significance` and `covariance`.
        rules : list of str or Rule, optional
            With pseudo-outcomes: rules that were fixed **before** these rows were seen. They are
            measured together on every row, and all are reported, with no allowance for a search.

        Returns
        -------
        Result
        """
        require_step("estimate", selection, Selection if rules is None else PseudoOutcomes)
        plan = self._search_plan()
        if isinstance(selection, PseudoOutcomes):
            assert rules is not None
            plan = replace(plan, search=FixedRules(fixed_rules(rules, selection.scored)))
            selection = algorithm.select(plan, algorithm.propose(plan, selection))
        found = algorithm.estimate(plan, selection, self._runner())
        warn_of_verdicts(found.judged(), selection.candidates.pseudo.task.prefix)
        return Result(found)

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
            As for `fit`; one that a panel cannot take is refused. The cluster is the unit, unless a
            coarser one is given.

        Returns
        -------
        Result
        """
        named = {"outcome": outcome, "treatment": treatment, "unit": unit, "time": time}
        given = Roles.of(roles | named | {"anticipation": anticipation}, "fit_panel")
        return self._fit_one(data, as_panel(given, roles.get("target")))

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
        return GroupResults(by, self._analyse(self._tasks(data).by_level(by, Roles.of(roles))))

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
        named = {"outcome": outcome, "treatment": treatment, "control": control}
        tasks = self._tasks(data).by_arm(Roles.of(roles | named, "fit_arms"))
        return GroupResults(treatment, self._analyse(tasks))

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
        named = {"outcome": outcome, "treatment": treatment, "maximize": maximize}
        named["cost"] = 0 if cost is None else cost
        given = Roles.of(roles | named, "fit_arms", "fit_policy", "fit_panel")
        aim = Aim(budget, not given.counts_events if maximize is None else maximize)

        tasks = self._tasks(data, split=True)
        task = tasks.one(given)
        search = self._search_plan(split=True)
        found = analyse_policy(tasks.plan, search, task, tasks.arms(task.study), aim, tasks.runner)
        warn_of_verdicts(found.judged())
        return Policy(found)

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
        tasks = self._tasks(data, split=True)
        return repeated(tasks, self._search_plan(split=True), Roles.of(roles), splits)

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        """Return the settings, as scikit-learn does.

        Parameters
        ----------
        deep : bool, default True
            Whether to add those of the learners and of discovery, such as `discovery__cutoff`.

        Returns
        -------
        dict
        """
        params = super().get_params(deep)
        discovery = Discovery() if self.discovery is None else self.discovery
        if deep and isinstance(discovery, Discovery):
            params |= {DISCOVERY + name: value for name, value in vars(discovery).items()}
        return params

    def set_params(self, **params: Any) -> Self:
        """Change some settings, as scikit-learn does.

        Parameters
        ----------
        **params : dict
            Any that `get_params` lists. A `Discovery` is replaced and not changed, and a learner's
            name becomes a learner if one of its settings is given.

        Returns
        -------
        CausalRuleEnsemble
            This object.
        """
        keys = [key for key in params if key.startswith(DISCOVERY)]
        changes = {key.removeprefix(DISCOVERY): params.pop(key) for key in keys}
        for name in changes:
            require_choice("A setting of discovery", name, vars(Discovery()))
        if changes:
            old = params.get("discovery", self.discovery)
            params["discovery"] = Discovery(**changes) if old is None else replace(old, **changes)
        for name in ("learner", "inference_learner"):
            if any(key.startswith(f"{name}__") for key in params):
                params[name] = as_learner(name, params.get(name, getattr(self, name)))
        return super().set_params(**params)

    def _fit_one(self, data: Any, roles: Roles) -> Result:
        tasks = self._tasks(data)
        pseudo = algorithm.pseudo_outcomes(tasks.plan, tasks.one(roles), tasks.runner)
        return self.estimate(self.select(self.propose(pseudo)))

    def _analyse(self, tasks: dict[Any, Task]) -> dict[Any, Findings]:
        analyse = partial(algorithm.analyse, self._scoring_plan(), self._search_plan())
        found = self._runner().map_analyses(analyse, list(tasks.values()))
        for task, each in zip(tasks.values(), found, strict=True):
            warn_of_verdicts(each.judged(), task.prefix)
        return dict(zip(tasks, found, strict=True))

    def _tasks(self, data: Any, split: bool = False) -> Tasks:
        runner = self._runner()
        seed = root_seed(self.random_state)
        self._search_plan()  # a bad setting of a later step must not wait for the sampling
        return Tasks(self._scoring_plan(split), Source.of(data), seed, runner)

    def _runner(self) -> Runner:
        return Runner.create(self.n_jobs, self.progressbar)

    def _splits(self) -> bool:
        require_choice("search", self.search, SEARCHES)
        return self.search == "split" or self.discovery_share is not None

    def _scoring_plan(self, split: bool = False) -> ScoringPlan:
        learner = for_inference = as_learner("learner", self.learner)
        if self.inference_learner is not None:
            for_inference = as_learner("inference_learner", self.inference_learner)
        share = self.discovery_share
        if share is None and (split or self._splits()):
            share = HALF
        return ScoringPlan(learner, for_inference, share, self.scores, self.clip, self.collapse)

    def _search_plan(self, split: bool = False) -> SearchPlan:
        search = SEARCHES["split" if self._splits() or split else "all"]
        discovery = Discovery() if self.discovery is None else self.discovery
        return SearchPlan(search, self.max_depth, discovery, self.significance, self.covariance)
