"""What `fit_policy` returns."""

import os
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from cre_bayes._utils.exceptions import require_choice
from cre_bayes._utils.formatting import as_text, formatted
from cre_bayes.data.columns.new_rows import encode_new
from cre_bayes.data.sources.frames import as_frame
from cre_bayes.data.variables import label
from cre_bayes.io import writing
from cre_bayes.io.saving.withholding import without_sites
from cre_bayes.policy import plots, words
from cre_bayes.policy.findings import PolicyFindings
from cre_bayes.policy.page import policy_report
from cre_bayes.posterior.new_rows import warn_of_range, warn_of_undecided
from cre_bayes.report import tables
from cre_bayes.report.account import Account
from cre_bayes.results.base import Saveable, verdict_table
from cre_bayes.rules.rule import Rule, variables_of


@dataclass(frozen=True, repr=False)
class Targeting:
    """How well two rankings find those who benefit, on held-out rows. From `Policy.targeting`.

    Each table is indexed first by `ranking`: "learner", by each row's predicted benefit, or
    "rules", by its rule's. Both are made on one half of the rows, and judged on the other. A
    benefit is the effect less the cost, signed so that more is better.

    Attributes
    ----------
    curves : pandas.DataFrame
        For each top `share`: `toc`, how much more it benefits than everyone; and `qini`, the gain
        per person from treating it alone. Each has a simultaneous band.
    areas : pandas.DataFrame
        The AUTOC and the Qini coefficient, with two-sided tests against a useless ranking.
    quintiles : pandas.DataFrame
        The mean benefit in each fifth, best first.
    """

    curves: pd.DataFrame
    areas: pd.DataFrame
    quintiles: pd.DataFrame
    _unit: str = field(default="")

    def plot(self, kind: str = "toc", *, ax: Any = None) -> Any:
        """Draw how well each ranking targets.

        Parameters
        ----------
        kind : {"toc", "qini", "quintiles"}, default "toc"
            Which plot.
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default there is a new figure.

        Returns
        -------
        matplotlib.axes.Axes
        """
        require_choice("kind", kind, plots.KINDS)
        return plots.targeting(self.curves, self.quintiles, kind, self._unit, ax)

    def __repr__(self) -> str:
        return "\n\n".join(as_text(formatted(each)) for each in (self.areas, self.quintiles))


class Policy(Saveable):
    """Whom to treat, and what that gains. From `CausalRuleEnsemble.fit_policy` or `load`."""

    def __init__(self, findings: PolicyFindings) -> None:
        self._found = findings

    @property
    def rules(self) -> list[Rule]:
        """The rules for whom to treat. There are none if everyone is to be treated, or nobody."""
        return list(self._found.assignment.rules)

    @property
    def chance_positive(self) -> pd.Series:
        """The posterior probability that each gain in `summary` is above 0."""
        return words.chance_positive(self._found)

    @property
    def settings(self) -> dict[str, object]:
        """The settings of the fit, with the `seed` that repeats it."""
        return self._found.settings | {"seed": self._found.seed}

    def assignments(self) -> pd.DataFrame:
        """Tabulate who gets what.

        Returns
        -------
        pandas.DataFrame
            The `arm` and the `share` of the population for each rule, and for everyone else.
        """
        return words.assignments(self._found)

    def predict(self, data: Any) -> pd.Series:
        """Apply the policy to a table.

        Parameters
        ----------
        data : table
            Only the columns that the rules mention are needed.

        Returns
        -------
        pandas.Series
            Whether to treat each row; with three or more arms, the arm to give it.
        """
        frame = as_frame(data)
        found = self._found
        columns = encode_new((v for rule in self.rules for v in variables_of(rule)), frame)
        warn_of_range(found, frame)
        warn_of_undecided(self.rules, columns)
        arms = found.assignment.of(columns, len(frame))
        if len(found.levels) <= 2:
            return pd.Series(arms > 0, frame.index, name="treat")
        return pd.Series(
            np.array(found.levels, object)[arms], frame.index, name="arm"
        ).infer_objects()

    def summary(self, interval: str = "posterior", level: float = 0.95) -> pd.DataFrame:
        """Tabulate the held-out gain per person, net of cost, over treating nobody and everyone.

        Each fifth of the rows is given the policy that the other four choose, so it is the gain of
        the procedure. With several arms, everyone has the best single arm. Under a budget, a
        third row has the gain of its rules over treating the same share at random.

        Parameters
        ----------
        interval : {"posterior", "sandwich"}, default "posterior"
            The posterior-propagated Bayesian bootstrap, or the sandwich.
        level : float, default 0.95
            The confidence level.

        Returns
        -------
        pandas.DataFrame
            A positive gain is good, also with `maximize=False`. `share` is the share whose
            treatment the policy changes.
        """
        return words.summary(self._found, interval, level)

    def targeting(self, level: float = 0.95, *, arm: Any = None) -> Targeting:
        """Measure how well the learner and the rules rank those who benefit.

        Parameters
        ----------
        level : float, default 0.95
            The confidence level.
        arm : level of the treatment, optional
            With several arms, the one to compare with the control. By default, the best.

        Returns
        -------
        Targeting
        """
        found = self._found
        names = [label(each) for each in self._found.levels[1:]]
        if arm is not None:
            require_choice("arm", label(arm), names)
        own = found.arms[found.blanket - 1 if arm is None else names.index(label(arm))]
        curves, areas, quintiles = words.targeting(own, level)
        return Targeting(curves, areas, quintiles, words.unit(found))

    def plot(self, kind: str = "gains", *, ax: Any = None) -> Any:
        """Draw the gains, or one of the plots of `targeting`.

        Parameters
        ----------
        kind : {"gains", "toc", "qini", "quintiles"}, default "gains"
            Which plot.
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default there is a new figure.

        Returns
        -------
        matplotlib.axes.Axes
        """
        require_choice("kind", kind, ("gains", *plots.KINDS))
        if kind == "gains":
            return plots.gains(self._found, ax)
        return self.targeting().plot(kind, ax=ax)

    def checks(self) -> pd.DataFrame:
        """List the checks and their verdicts.

        Returns
        -------
        pandas.DataFrame
            Each `check`, its `status` ("passed", "note" or "attention") and the `detail`.
        """
        return verdict_table(words.account(self._found))

    def diagnostics(self) -> pd.DataFrame:
        """Tabulate ArviZ's convergence diagnostics of the raw chains.

        Returns
        -------
        pandas.DataFrame
            As from `Result.diagnostics`.
        """
        return tables.diagnostics(self._found, [])

    def export(self, path: str | os.PathLike, **options: Any) -> None:
        """Write `summary` to a file, with no text read as a command.

        Parameters
        ----------
        path : str or path
            A .csv, .tsv, .xlsx, .docx, .tex, .md or .html file.
        **options : dict
            For `summary`.
        """
        table = self.summary(**options).rename_axis("term")
        writing.write_table(table, path, options.get("level", 0.95))

    def _accounts(self) -> dict[str, Account]:
        return {"": words.account(self._found)}

    def _page(self) -> str:
        return policy_report(self._found)

    def _saved(self, rows: bool) -> PolicyFindings:
        return without_sites(replace(self._found, account=words.account(self._found)))
