"""What `fit_policy` returns."""

import os
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from cre_bayes.analysis.decisions import PolicyFindings
from cre_bayes.data.columns.new_rows import encode_new
from cre_bayes.data.columns.variables import label
from cre_bayes.data.sources.frames import as_frame
from cre_bayes.exceptions import require_choice
from cre_bayes.formatting import as_text, formatted
from cre_bayes.report import files, html, policy, policy_plots, tables
from cre_bayes.results import saving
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
        """Draw "toc", "qini" or "quintiles", and return the axes."""
        require_choice("kind", kind, policy_plots.KINDS)
        return policy_plots.targeting(self.curves, self.quintiles, kind, self._unit, ax)

    def __repr__(self) -> str:
        return "\n\n".join(as_text(formatted(each)) for each in (self.areas, self.quintiles))


class Policy:
    """Whom to treat, and what that gains. From `CausalRuleEnsemble.fit_policy` or `load`."""

    def __init__(self, findings: PolicyFindings) -> None:
        self._found = findings

    def __repr__(self) -> str:
        return policy.printout(self._found)

    def _repr_html_(self) -> str:
        return html.policy_card(self._found)

    @property
    def rules(self) -> list[Rule]:
        """Those for whom one holds are treated. There are none if everyone is, or nobody."""
        return list(self._found.assignment.rules)

    @property
    def chance_positive(self) -> pd.Series:
        """The posterior chance that each gain in `summary` is above 0."""
        return policy.chance_positive(self._found)

    @property
    def settings(self) -> dict[str, object]:
        """The settings of the fit, with the `seed` that repeats it."""
        return self._found.settings | {"seed": self._found.seed}

    def assignments(self) -> pd.DataFrame:
        """The `arm` and the `share` of the population for each rule, and for everyone else."""
        return policy.assignments(self._found)

    def predict(self, data: Any) -> pd.Series:
        """Whether to treat each row; with three or more arms, the arm to give it."""
        frame, found = as_frame(data), self._found
        columns = encode_new((v for rule in self.rules for v in variables_of(rule)), frame)
        arms = found.assignment.of(columns, len(frame))
        if len(found.levels) <= 2:
            return pd.Series(arms > 0, frame.index, name="treat")
        return pd.Series(
            np.array(found.levels, object)[arms], frame.index, name="arm"
        ).infer_objects()

    def summary(self, interval: str = "posterior", level: float = 0.95) -> pd.DataFrame:
        """The held-out gain per person, net of cost, `over nobody` and `over everyone`.

        Each fifth of the rows is given the policy that the other four choose, so it is the gain of
        the procedure. A positive gain is good, also with `maximize=False`. `share` is the share
        whose treatment the policy changes. With several arms, everyone has the best single arm.
        """
        return policy.summary(self._found, interval, level)

    def targeting(self, level: float = 0.95, *, arm: Any = None) -> Targeting:
        """The TOC and Qini curves, their areas, and the benefit by quintile.

        With several arms they are for one `arm` against the control: by default the best one.
        """
        found, names = self._found, [label(each) for each in self._found.levels[1:]]
        if arm is not None:
            require_choice("arm", label(arm), names)
        own = found.arms[found.blanket - 1 if arm is None else names.index(label(arm))]
        return Targeting(*policy.targeting(own, level), policy.unit(found))  # type: ignore[call-arg,arg-type]

    def plot(self, kind: str = "gains", *, ax: Any = None) -> Any:
        """Draw "gains", or one of the plots of `targeting`; and return the axes."""
        require_choice("kind", kind, ("gains", *policy_plots.KINDS))
        if kind == "gains":
            return policy_plots.gains(self._found, ax)
        return self.targeting().plot(kind, ax=ax)

    def checks(self) -> pd.DataFrame:
        """Each `check` of the printout, with its `status` and `detail`."""
        return pd.DataFrame(policy.checks(self._found))

    def diagnostics(self) -> pd.DataFrame:
        """As `Result.diagnostics`."""
        return tables.diagnostics(self._found, [])

    def report(self, path: str | os.PathLike) -> None:
        """Write a self-contained HTML report."""
        files.write_whole(path, html.policy_report(self._found).encode())

    def export(self, path: str | os.PathLike, **options: Any) -> None:
        """Write `summary(**options)`, as `Result.export` does."""
        files.write_table(self.summary(**options).rename_axis("term"), path)

    def save(self, path: str | os.PathLike, *, rows: bool = True) -> None:
        """Write one file that `load` reads. It has no values by row, whatever `rows` is."""
        saving.write(saving.without_rows(self._found), path)
