"""Predictions from the reported rules alone."""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from cre_bayes._utils.formatting import LIMITS
from cre_bayes.data.cells import first_of_each, group
from cre_bayes.data.columns.new_rows import encode_new
from cre_bayes.inference.estimates import check_interval
from cre_bayes.posterior.unknown_values import Imputer
from cre_bayes.rules.rule import holds, undecided, variables_of

if TYPE_CHECKING:
    from cre_bayes.results.findings import Findings


def predictions(
    found: Findings, frame: pd.DataFrame, interval: str, level: float
) -> dict[str, np.ndarray]:
    check_interval(interval, level)
    rules = found.rules()
    columns = encode_new((variable for rule in rules for variable in variables_of(rule)), frame)
    # Rows that agree in which rules hold, and in which are undecided, get one answer.
    states = [each(rule, columns) for rule in rules for each in (holds, undecided)]
    pattern = group([np.ones(len(frame), bool), *states, *map(np.isnan, columns.values())])
    first = first_of_each(pattern)
    examples = {variable: values[first] for variable, values in columns.items()}

    distributions = (
        [] if found.averaging.term_sums is None else found.averaging.term_sums.distributions
    )
    imputer = Imputer.of(distributions, rules, np.ones(len(rules)))
    imputed = imputer.imputed(rules, examples, len(first))
    model = partial(_model, found, interval=interval, level=level)
    estimate, lower, upper = model(imputed.centre)
    for departure in imputed.departures if imputed.uncertain else []:
        version = imputed.centre.copy()
        version[imputed.uncertain] += departure
        _, own_lower, own_upper = model(version)
        lower = np.minimum(lower, own_lower)
        upper = np.maximum(upper, own_upper)
    values = found.shown(np.array([estimate, lower, upper]))
    return dict(zip(LIMITS, values[:, pattern], strict=True))


def _model(found: Findings, masks: np.ndarray, interval: str, level: float) -> np.ndarray:
    """Return the estimate and its limits for each column of `masks`, which has a row for each rule.

    Rows that both chose and measured the rules overstate them, so there the model is shrunk.
    """
    contrasts = np.column_stack([np.tile([0.0, 1.0], (masks.shape[1], 1)), masks.T])
    if (
        found.searched_all
        and found.averaging.has_shrunk_estimates
        and found.averaging.posterior is not None
    ):
        return (
            found.averaging.shrinkage["pruned"][0]
            .summary(found.averaging.posterior, contrasts, level)
            .T
        )
    direct = found.decomposition().estimates
    return np.vstack([contrasts @ direct.value, direct.limits(interval, level, contrasts)])
