"""Predictions for rows that were not in the study."""

import warnings

import numpy as np
import pytest

import cre_bayes as cb
from benchmarks.designs.faults import analyse
from benchmarks.designs.messy import people
from tests.helpers import quick_model, trial

pytestmark = pytest.mark.filterwarnings(
    "ignore::cre_bayes.DataWarning", "ignore::cre_bayes.OverlapWarning"
)


def fit(table, roles):
    return analyse(quick_model(search="all"), table, roles)


def test_rows_beyond_the_study_are_warned_of_and_rows_like_it_are_not():
    rng = np.random.default_rng(0)
    table = people(rng, 600)
    result = fit(trial(table, table.u), {})
    for predict in (result.predict, result.rule_posterior().predict):
        with pytest.warns(cb.DataWarning, match="'u' lies well outside"):
            predict(table.head(1).assign(u=5.0))
        with warnings.catch_warnings():
            warnings.simplefilter("error")
            predict(people(rng, 5_000))
