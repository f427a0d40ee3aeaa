"""Whatever a message advises works: each option that it names is tried."""

import re
import warnings

import numpy as np
import pytest

from benchmarks.designs.faults import analyse
from cre_bayes._utils.exceptions import Option
from tests.helpers import covariates, model, trial

X, RNG = covariates(400)
DATA = trial(X, 1)
APART = DATA.assign(z=1 * (X["u"] + 0.15 * RNG.normal(size=400) > 0))
TIMES = DATA.assign(y=RNG.exponential(size=400), died=X.index % 3 > 0)
GAPS = DATA["y"].mask(X.index % 9 == 0)
SITES = DATA.assign(site=X.index // 8, z=np.where(X.index < 16, 0, X.index % 3))
# A table and its roles; and the value for each option that is named without one.
CASES = {
    "no outcome": (DATA.assign(y=GAPS), {}, {}),
    "no outcome, with an instrument": (DATA.assign(y=GAPS, o=DATA.z), {"instrument": "o"}, {}),
    "no time": (TIMES.assign(y=GAPS.abs()), {"event": "died", "horizon": 1}, {}),
    "labels": (DATA.assign(z=np.where(DATA.z, "new", "old")), {}, {}),
    "a dose": (DATA.assign(z=X.index % 3), {}, {"control": 0}),
    "no horizon": (TIMES, {"event": "died"}, {}),
    "a late horizon": (TIMES, {"event": "died", "horizon": 50}, {}),
    "no event column": (TIMES, {"horizon": 1}, {"event": "died"}),
    "a continuous ratio": (DATA, {"scale": "ratio"}, {"scale": "difference"}),
    "few events": (DATA.assign(y=X.index < 12), {"scale": "ratio"}, {"scale": "difference"}),
    "wrong chances": (DATA, {"propensity": 0.2}, {"propensity": None}),
    "poor overlap": (APART, {}, {"covariates": ["a", "v"]}),
    "poor overlap of arms": (
        APART.assign(z=APART.z * (1 + X.a)),
        {"control": 0},
        {"covariates": ["b"]},
    ),
    "poor overlap in a policy": (APART, {"cost": 0}, {"covariates": ["a"]}),
    "sites that lack an arm": (
        SITES,
        {"control": 0, "cluster": "site", "covariates": ["u", "site"]},
        {"covariates": ["u"], "propensity": {0: 1 / 3, 1: 1 / 3, 2: 1 / 3}},
    ),
}


def complaints(table, roles):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            analyse(model(max_depth=1), table, roles)
        except ValueError as error:
            return [error]
    return [each.message for each in caught]


@pytest.mark.parametrize("case", CASES)
@pytest.mark.slow
def test_each_option_that_a_message_names_can_be_followed(case):
    table, roles, values = CASES[case]
    said = complaints(table, roles)
    named = {
        p for each in said for p in getattr(each.args[0], "parts", []) if isinstance(p, Option)
    }
    assert named
    assert {p.name for p in named} >= set(re.findall(r"(\w+)=\S", " ".join(map(str, said))))
    for advice in named:
        value = values[advice.name] if advice.value is None else advice.value
        left = complaints(table, roles | {advice.name: value})
        assert not any(isinstance(each, ValueError) for each in left)
        assert set(map(str, left)) != set(map(str, said))
