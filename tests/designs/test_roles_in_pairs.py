"""Each kind of study, with each role that it takes."""

import numpy as np
import pytest

from benchmarks.designs.faults import PAIRS, analyse, paired
from tests.helpers import model, near


@pytest.mark.parametrize(("kind", "role"), PAIRS)
@pytest.mark.slow
def test_each_pair_of_roles_finds_a_known_truth(kind, role):
    table, roles, truth = paired(np.random.default_rng(0), kind, role)
    row = analyse(model(search="all"), table, roles).summary().iloc[0]
    if "ratio" in kind:
        row["estimate"], truth = np.log(row["estimate"]), np.log(truth)
    assert near(row, truth, within=0.13) and row["std_error"] < 0.25
