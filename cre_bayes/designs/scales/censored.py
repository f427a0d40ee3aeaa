"""The scales that only censored times have. Their scores are made in `designs/survival/`."""

from typing import ClassVar

import numpy as np

from cre_bayes._utils.exceptions import option
from cre_bayes.designs.scales.difference import Scale, ScaleWords
from cre_bayes.designs.scales.ratio import Ratio
from cre_bayes.diagnostics.e_values import of_common_hazards

_NAME_THE_EVENT = " is for censored times: name the column that says whose event was seen in "


class Risk(Scale):
    """Differences in the risk of an event by a horizon."""

    without_event: ClassVar[str | None] = (
        option("scale", "risk")
        + _NAME_THE_EVENT
        + option("event")
        + ". For a yes or no, "
        + option("scale", "difference")
        + " gives the risk difference."
    )


class Hazard(Ratio):
    """Hazard ratios, as in Cox's model."""

    words = ScaleWords(
        name="A hazard ratio",
        short_name="hazard ratio",
        average="overall",
        regression="Cox's model, adjusted by",
        estimand="Overall",
        method="Each hazard ratio is that of Cox's (1972) model within its group, weighted by the "
        "propensity scores and adjusted for the covariates' prediction of the martingale residuals "
        "(Lu and Tsiatis 2008; Ye, Shao and Yi 2024). Modifiers were sought on the scale of "
        "conditional log hazards.",
        no_sensitivity="it bounds means, so fit with scale='ratio' and a horizon for one, or use "
        "`e_values`",
        effects={"continuous": "hazard ratio"},
    )
    without_event: ClassVar[str | None] = (
        option("scale", "hazard")
        + _NAME_THE_EVENT
        + option("event")
        + ". For a yes or no, or a count, "
        + option("scale", "ratio")
        + " is the nearest."
    )

    def as_risk_ratio(self, ratio: np.ndarray) -> np.ndarray:
        return of_common_hazards(ratio)
