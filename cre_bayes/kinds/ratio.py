"""Risk and rate ratios. Their estimating equation is in `inference/ratios.py`."""

from typing import Any

import numpy as np

from cre_bayes.data import limits
from cre_bayes.data.study import Study
from cre_bayes.exceptions import DataError, option
from cre_bayes.kinds.two_arms import TwoArms


class Ratio(TwoArms):
    multiplies = True
    no_sensitivity = "its bounds are for differences, so fit without scale='ratio'"
    average = "overall"
    differs = differs_from_elsewhere = "is multiplied by"
    regression = "a log-linear model of"
    table_lead = "Ratios, with the standard errors of their logarithms:"

    def check(self, study: Study) -> None:
        assert study.events is not None
        events = np.round(np.bincount(study.arm, study.events))
        if events.min() < 2 * limits.MIN_EVENTS:
            raise DataError(
                f"One arm has {events.min():.0f} events in {study.about.roles.outcome!r}, and a ratio "
                f"needs {2 * limits.MIN_EVENTS} in each. Leave out " + option("scale") + ": the "
                "intervals of a difference hold with few events."
            )
        super().check(study)

    def shown(self, values: Any) -> Any:
        with np.errstate(over="ignore"):
            return np.exp(values)

    def combined(self, first: Any, second: Any) -> Any:
        return first * second

    @property
    def effect_name(self) -> str:
        return "risk ratio" if self.about.family == "binary" else "rate ratio"

    def gap(self, size: float) -> str:
        return f"factor of about {np.exp(min(size, 50)):.3g}"
