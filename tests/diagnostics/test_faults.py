"""Faults that the table shows are named, their twins pass, and the remedies work."""

import numpy as np
import pytest

from benchmarks.designs import messy as messy_designs
from benchmarks.designs.faults import FAULTS, analyse
from benchmarks.designs.messy import MENDED, MESSY
from tests.helpers import model, near

pytestmark = pytest.mark.filterwarnings(
    "ignore::cre_bayes.DataWarning", "ignore::cre_bayes.OverlapWarning"
)


def fit(table, roles):
    return analyse(model(search="all"), table, roles)


def said(result):
    return " ".join(str(result).split())


@pytest.mark.parametrize("present", [True, False])
@pytest.mark.parametrize("fault", MESSY, ids=lambda each: each.__name__)
def test_a_fault_is_named_only_if_it_is_there(fault, present):
    assert (MESSY[fault] in said(fit(*fault(np.random.default_rng(0), present)))) == present


@pytest.mark.parametrize("design", MENDED, ids=lambda each: each.__name__)
def test_the_estimate_is_right(design):
    assert near(fit(*design(np.random.default_rng(0))).summary().loc["ATE"], 1, within=0.35)


@pytest.mark.parametrize(
    ("fault", "remedy"),
    [
        (messy_designs.regions_start_together, {"cluster": "region"}),
        (messy_designs.schools_assigned, {"cluster": "school"}),
        (messy_designs.heavy_rows, {"target": "overlap"}),
    ],
)
def test_the_remedy_works(fault, remedy):
    table, roles = fault(np.random.default_rng(0), True)
    assert MESSY[fault] not in said(fit(table, roles | remedy))


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("fault", FAULTS, ids=lambda fault: fault.__name__)
def test_a_fault_of_the_design_is_named_and_its_twin_is_left_alone(fault):
    for present in (True, False):
        result = analyse(model(search="all"), *fault(np.random.default_rng(0), present))
        said = " ".join(str(result).split())
        assert (FAULTS[fault] in said) == present
        assert "Treat nobody:" not in said
