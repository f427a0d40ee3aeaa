"""Differences: the default scale, and the base of every other."""

from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from cre_bayes.data.columns.outcomes import Outcome
from cre_bayes.data.columns.profile import ColumnProfile
from cre_bayes.data.study import Study
from cre_bayes.inference.scored_study import ScoredStudy
from cre_bayes.posterior.shrunk import SHRUNK

# The columns of a table that hold effects. A standard error stays on the scale of the estimation.
EFFECT_COLUMNS = ["inside", "outside", "estimate", "lower", "upper", *SHRUNK]


@dataclass(frozen=True)
class ScaleWords:
    """What a report calls the effects on one scale."""

    name: str = "A difference"  # to begin a sentence
    short_name: str = "effect"
    average: str = "average"
    regression: str = "least squares on"
    estimand: str | None = None  # in place of ATE, ATT or ATO
    method: str = ""  # a sentence for the methods paragraph
    no_sensitivity: str | None = None  # why it has no sensitivity analysis
    # The effect's full name, by the outcome's family.
    effects: dict[str, str] = field(
        default_factory=lambda: {
            "continuous": "effect",
            "binary": "risk difference",
            "count": "rate difference per unit of {exposure}",
        }
    )


class Scale:
    """How two arms' expected outcomes are compared. This base takes their difference."""

    words: ClassVar[ScaleWords] = ScaleWords()
    scored: ClassVar[type[ScoredStudy]] = ScoredStudy
    multiplies: ClassVar[bool] = False  # whether estimates are logarithms, shown as ratios
    conflicts: ClassVar[dict[str, str]] = {}  # the options that it cannot take, and why
    without_event: ClassVar[str | None] = None  # the error, if it is only for censored times

    def outcome(self, read: Outcome, column: ColumnProfile) -> Outcome:
        """Return the outcome's family on this scale, or refuse the column."""
        return read

    def arranged(self, study: Study) -> Study:
        """Return the study ready for this scale, or refuse it."""
        return study

    def shown(self, values: Any) -> Any:
        """Turn estimates into what the user reads."""
        if not self.multiplies:
            return values
        with np.errstate(over="ignore"):
            return np.exp(values)

    def shown_table(self, table: pd.DataFrame) -> pd.DataFrame:
        names = table.columns.intersection(EFFECT_COLUMNS)
        return table.assign(**{name: self.shown(table[name]) for name in names})

    def as_risk_ratio(self, ratio: np.ndarray) -> np.ndarray:
        """Approximate the risk ratio that a shown ratio implies, if the outcome is common."""
        return ratio

    def treated_mean(self, control: Any, effect: Any) -> Any:
        """Apply a shown effect to the expected outcome without treatment."""
        return control + effect
