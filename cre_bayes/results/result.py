"""What a fit returns."""

import os
from collections.abc import Hashable, Iterable
from functools import cached_property
from typing import Any

import pandas as pd

from cre_bayes.analysis import validation
from cre_bayes.analysis.findings import Findings, require_recent
from cre_bayes.analysis.warning import warn_of_data, warn_of_fit
from cre_bayes.checks.heterogeneity import Heterogeneity
from cre_bayes.checks.overlap import Overlap
from cre_bayes.checks.records import Records
from cre_bayes.checks.spatial import Moran, residual_autocorrelation
from cre_bayes.data.sources.frames import as_frame
from cre_bayes.exceptions import require_between, require_choice
from cre_bayes.inference.averaging.posterior import PRIOR_PROBABILITY
from cre_bayes.kinds import instrument
from cre_bayes.parallel import Runner
from cre_bayes.report import files, html, idata, plots, sensitivity, tables, text
from cre_bayes.report.verdicts import verdicts
from cre_bayes.results import saving
from cre_bayes.results.averaging import RulePosterior
from cre_bayes.rules.rule import Rule, design_of


class Result:
    """The findings of one analysis, from `CausalRuleEnsemble.fit` or `load`.

    The model is `effect(x) = baseline + Σ alpha r(x) = ATE + Σ alpha (r(x) - share)`. With
    `scale="ratio"` it is `baseline × Π alpha^r(x)`: every estimate and limit is a ratio, and a
    `std_error` is that of its logarithm.
    """

    def __init__(self, findings: Findings) -> None:
        self._found = findings

    def __repr__(self) -> str:
        return text.printout(self._found)

    def _repr_html_(self) -> str:
        return html.card(self._found)

    @property
    def rules(self) -> list[Rule]:
        """The reported rules: those that passed the significance filter."""
        return self._found.rules()

    @property
    def discovered_rules(self) -> list[Rule]:
        """Every rule tested: those selected, and under the split their rivals."""
        return list(self._found.discovered.rules)

    @property
    def candidates(self) -> pd.DataFrame:
        """Each candidate `rule`, its `length`, `frequency`, `stability` and `dropped_by` step."""
        return tables.candidates(self._found)

    @property
    def heterogeneity(self) -> Heterogeneity:
        """The test of whether effects vary at all."""
        return self._found.heterogeneity

    @property
    def sampler(self) -> str | None:
        """Which sampler ran, "backfit" or "pgbart": for inference, if the learners differ."""
        return next((each.sampler for each in reversed(self._found.chains.values())), None)

    @property
    def settings(self) -> dict[str, object]:
        """The settings of the fit, with the `seed` that repeats it."""
        return self._found.settings | {"seed": self._found.seed}

    @cached_property
    def idata(self) -> Any:
        """ArviZ's own container.

        `posterior` holds `sigma`, and the bootstrap's direct `ate`, `baseline` and `alpha`.
        Judge convergence by `diagnostics`, or by the groups `raw_discovery` and `raw_inference`.
        """
        return idata.to_idata(self._found)

    def summary(
        self, interval: str = "posterior", level: float = 0.95, pruned: bool = True
    ) -> pd.DataFrame:
        """The ATE, the baseline and each rule's alpha.

        `estimate` is the direct estimate, and `shrunk` the posterior mean. With `search="all"`,
        the limits and p-values allow for the search; `std_error` is the ordinary one.

        Parameters
        ----------
        interval : {"posterior", "sandwich"}
        level : float
        pruned : bool
            False gives the fit before the significance filter. Under the split, its intervals
            have the stated coverage even where effects are weak.
        """
        return tables.summary(self._found, interval, level, pruned)

    def subgroups(self, level: float = 0.95) -> pd.DataFrame:
        """Each rule's own average effect, with simultaneous intervals.

        Beside it stand the expected outcome in each arm, and the effect `outside` the rule. All
        are from the rows that measured the rules.
        """
        return tables.subgroups(self._found, level)

    def prespecified(self, interval: str = "posterior", level: float = 0.95) -> pd.DataFrame:
        """The subgroups that `fit` was given, each measured alone on every row.

        `inside` and `outside` are average effects; the other columns are of their difference.
        The p-values are not adjusted for there being several subgroups.
        """
        return tables.prespecified(self._found, interval, level)

    def modifiers(self, level: float = 0.95) -> pd.DataFrame:
        """Each variable's best one-condition `rule` on every row, strongest first.

        The `estimate` is the difference that the rule makes alone. Its interval and `p_value`
        allow for the search over all variables; the estimate itself leans to the large side.
        """
        return tables.modifiers(self._found, level)

    def rule_posterior(
        self, *, prior_probability: float = PRIOR_PROBABILITY, size: float | None = None
    ) -> RulePosterior:
        """The average over all sets of rules, from every row, whether or not any is confirmed.

        Parameters
        ----------
        prior_probability : float
            The prior chance that the effect varies at all.
        size : float, optional
            The standard deviation that one rule is likely to give the effects, or the logarithms
            of ratios: half the difference between two equal groups. By default it is a fifth of
            the outcome's unexplained standard deviation, or of the overall risk if that is less.
        """
        require_recent(sums := self._found.term_sums, "posterior over rules")
        assert sums is not None
        size = sums.size if size is None else size
        require_between("prior_probability", prior_probability, 0, 1, inclusive=False)
        require_between("size", size, 0, float("inf"), inclusive=False)
        usual = (prior_probability, size) == (PRIOR_PROBABILITY, sums.size) and self._found.averaged
        posterior = usual or self._found.posterior(float(prior_probability), float(size))
        return RulePosterior(self._found, posterior)

    def curve(self, variable: Hashable, level: float = 0.95) -> pd.DataFrame:
        """The average effect along one covariate on every row, with a simultaneous band.

        A number gets a natural cubic spline; levels, and up to ten values, each get their mean.
        Rows where the covariate is missing come last, under NaN. A spline's band covers the best
        smooth curve, and so misses the true effect near a step: `modifiers` measures those.
        """
        return tables.curve(self._found, self._found.curve(variable), level)

    def event_study(self, level: float = 0.95) -> pd.DataFrame:
        """A panel's effect by periods since the start, in a simultaneous band.

        Period -1 is what the others are measured against. Earlier ones should be near 0.
        """
        return tables.event_study(self._found, level)

    def first_stage(self) -> pd.DataFrame:
        """The instrument's effect on uptake: overall, and inside and outside each rule."""
        return instrument.first_stage(self._instrumented())

    def compliers(self) -> pd.DataFrame:
        """Each covariate's mean in `everyone` and in `compliers`, and their standardised gap."""
        return instrument.compliers(self._instrumented())

    def validate(self, data: Any, *, learner: Any = None, progressbar: bool = True) -> "Result":
        """Measure the reported rules on a new study with the same columns, as named in advance.

        The new result's `summary` fits them together, and `prespecified` each alone. Its `checks`
        say whether each replicated, and its `plot` shows both studies.

        Parameters
        ----------
        data : table or path
            Rows that had no part in this result.
        learner : optional
            By default, this result's for inference.
        progressbar : bool
        """
        runner = Runner.create(None, progressbar)
        plan, study = validation.prepare(self._found, data, learner, runner)
        warn_of_data(study)
        found = validation.validate(self._found, plan, study, runner)
        warn_of_fit(found)
        return Result(found)

    def predict(self, data: Any) -> pd.Series:
        """Predict each row's effect from the reported rules.

        Under the split it follows the `estimate` column of `summary`, and with `search="all"` the
        `shrunk` column.

        Parameters
        ----------
        data : table
            Only the columns that the rules mention are needed.

        Returns
        -------
        pandas.Series
        """
        return self.predict_interval(data)["estimate"].rename("effect")

    def predict_interval(
        self, data: Any, interval: str = "posterior", level: float = 0.95
    ) -> pd.DataFrame:
        """Predict each row's effect from the reported rules, with an interval.

        This is the uncertainty of an average effect among like rows, not of one person's effect.

        Parameters
        ----------
        data : table
            Only the columns that the rules mention are needed.
        interval : {"posterior", "sandwich"}, default "posterior"
            With `search="all"`, either gives the credible interval of the shrunk effect.
        level : float, default 0.95

        Returns
        -------
        pandas.DataFrame
            With the columns `estimate`, `lower` and `upper`.
        """
        frame = as_frame(data)
        columns = tables.predictions(self._found, design_of(self.rules, frame), interval, level)
        return pd.DataFrame(columns, index=frame.index)

    def diagnostics(self) -> pd.DataFrame:
        """`r_hat`, `ess_bulk`, `ess_tail` and `mcse_mean` of the raw chains.

        "inference" is the model of all the rows, and "discovery" the one that proposed the rules:
        under `search="all"` they are the same. A learner without a posterior has no rows.
        """
        return tables.diagnostics(self._found, self._found.labels())

    def checks(self) -> pd.DataFrame:
        """Each `check`, with its `status` and `detail`."""
        return pd.DataFrame(verdicts(self._found))

    def overlap(self) -> pd.DataFrame:
        """By arm: rows, effective rows, and the scores' range and counts extreme and clipped."""
        return tables.overlap(self._overlap())

    def balance(self) -> pd.DataFrame:
        """Standardised differences between the arms, `before` and `after` weighting."""
        return tables.balance(self._overlap())

    def scores(self) -> pd.DataFrame:
        """What inference was given, for each row used (or each cell), in the table's order.

        The score is `weighted_score / weight`. For an ATE without weights, `weight` is 1. Scores
        come from the model of all the rows. With `search="all"`, `half` is only the split behind
        `heterogeneity.slope`.
        """
        return tables.scores(self._records())

    def sensitivity(
        self, lambdas: Iterable[float] = (1, 1.1, 1.25, 1.5, 2, 3), level: float = 0.95
    ) -> sensitivity.Sensitivity:
        """Bounds under the marginal sensitivity model.

        Parameters
        ----------
        lambdas : numbers of at least 1
            The most that a hidden confounder multiplies or divides anyone's odds of treatment by.
        level : float
        """
        sensitivity.require_binary_confounding(self._found)
        return sensitivity.analyse(self._found, self._residuals(), lambdas, level)

    def moran(self, adjacency: Any, areas: Any = None, *, ids: Any = None) -> Moran:
        """Moran's I of the outcome model's residuals, averaged by area.

        Parameters
        ----------
        adjacency : matrix, pandas.DataFrame or libpysal weights
            A table is aligned by the labels of its rows and of its columns.
        areas : array-like, optional
            The area of each row used in the fit. By default, its cluster.
        ids : array-like, optional
            The area of each row of a matrix. By default the areas as `sorted` orders them, or, if
            the matrix has more rows than that, the areas are taken as its row numbers.
        """
        return residual_autocorrelation(self._residuals(), self._found.about, adjacency, areas, ids)

    def plot(self, kind: str = "journal", *, ax: Any = None, variable: Hashable = None) -> Any:
        """Draw one plot.

        Parameters
        ----------
        kind : str
            "journal" is the subgroup forest plot that journals print, and "forest" the paper's
            figure. They, "subgroups", "posterior", "intervals", "curve", "doses", "event_study",
            "stability",
            "steps", "overlap", "balance" and "inclusion" return their Matplotlib axes. So does
            "survival", with a pair of axes for each subgroup. "trace", "rank" and "ppc" are
            ArviZ's, for the model of all the rows, and return their figure.
        ax : matplotlib.axes.Axes, optional
        variable : column name, optional
            For "curve". By default, the first of `modifiers`.
        """
        return plots.draw(self._found, kind, ax, variable)

    def report(self, path: str | os.PathLike) -> None:
        """Write a self-contained HTML report."""
        files.write_whole(path, html.report(self._found).encode())

    def export(self, path: str | os.PathLike, *, table: str = "summary", **options: Any) -> None:
        """Write a table as .csv, .tsv, .xlsx, .tex or .md, with no text read as a command.

        Parameters
        ----------
        path : path
        table : {"summary", "subgroups", "prespecified", "modifiers"}
        **options
            For the method of that name.
        """
        require_choice("table", table, ("summary", "subgroups", "prespecified", "modifiers"))
        files.write_table(getattr(self, table)(**options).rename_axis("term"), path)

    def save(self, path: str | os.PathLike, *, rows: bool = True) -> None:
        """Write one file that `load` reads. A failed write leaves any old file whole.

        Parameters
        ----------
        path : path
        rows : bool
            False leaves out every row-level value, for confidential data. `scores`,
            `sensitivity`, `moran` and the predictive check then cannot be used after loading.
        """
        saving.write(self._found if rows else saving.without_rows(self._found), path)

    def _instrumented(self) -> Findings:
        if self._found.first_stage is None:
            raise ValueError("This is for a fit with `instrument`.")
        return self._found

    def _overlap(self) -> Overlap:
        if self._found.overlap is None:
            raise ValueError("A fit of a dose, or with pseudo_outcome, has no propensity scores.")
        return self._found.overlap

    def _records(self) -> Records:
        if self._found.records is None:
            raise ValueError(
                "This needs row-level values, and the result was saved with rows=False."
            )
        return self._found.records

    def _residuals(self) -> Records:
        if self._found.settings["scores"] != "corrected":
            raise ValueError("This needs corrected scores: fit without pseudo_outcome or 'plugin'.")
        return self._records()
