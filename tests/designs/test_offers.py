"""How an instrument is read, and groups that it does not move."""

import numpy as np
import pandas as pd
import pytest

import cre_bayes as cb
from benchmarks.designs import messy as messy_designs
from benchmarks.designs.faults import analyse
from cre_bayes.cli import main
from tests.helpers import model, quick_fit

pytestmark = pytest.mark.filterwarnings(
    "ignore::cre_bayes.DataWarning", "ignore::cre_bayes.OverlapWarning"
)


def fit(table, roles):
    return analyse(model(search="all"), table, roles)


def said(result):
    return " ".join(str(result).split())


def test_a_group_without_compliers_is_in_no_rule_and_gets_no_interval():
    table, roles = messy_designs.no_compliers(np.random.default_rng(1), True)
    result = fit(table, roles)
    assert [rule.variables for rule in result.rules] == [("v",)]
    rows = pd.DataFrame({"u": [-1, 1.5], "v": 1.0, "g": "a"})
    with pytest.warns(cb.DataWarning, match="1 rows get no interval"):
        assert result.predict_interval(rows)["lower"].isna().tolist() == [False, True]
    curve = result.curve("u")["estimate"]
    assert curve.loc[1:].isna().all() and curve.loc[:0].notna().all()


OFFERS, _ = messy_designs.refusers_leave(np.random.default_rng(0))
OFFERS = OFFERS.dropna().head(500)


def test_a_named_subgroup_that_never_takes_the_treatment_is_refused(no_sampling):
    table = OFFERS.assign(z=OFFERS.z * (OFFERS.g != "a"))
    with pytest.raises(cb.DataError, match="needs compliers"):
        fit(table, {"instrument": "o", "subgroups": ["g = a"]})


@pytest.mark.parametrize(
    ("labels", "roles"),
    [
        (("Not invited", "Invited"), {}),
        (("usual care", "letter"), {}),
        (("no reminder", "reminder"), {}),
        (("B", "A"), {"offered": "A"}),
        ((2, 1), {"offered": 1}),
    ],
)
def test_the_offer_is_read_from_its_label_or_named(labels, roles):
    result = quick_fit(OFFERS.assign(o=np.take(labels, OFFERS.o)), instrument="o", **roles)
    assert result.first_stage()["estimate"].iloc[0] > 0.4
    assert f"{OFFERS.o.sum()} offered" in said(result)


def test_other_labels_are_asked_about_and_the_flag_works(tmp_path, capsys):
    OFFERS.assign(o=np.take(["B", "A"], OFFERS.o)).to_csv(tmp_path / "t.csv", index=False)
    command = [
        "fit",
        str(tmp_path / "t.csv"),
        *["--outcome", "y", "--treatment", "z", "--instrument", "o"],
    ]
    assert main(command) == 2 and "--offered 'B'" in capsys.readouterr().err
    assert main([*command, "--offered", "A", "--learner", "t"]) == 0


def test_an_amount_taken_is_refused_with_a_warning_against_recoding(no_sampling):
    with pytest.raises(cb.DataError, match="breaks the exclusion restriction"):
        fit(OFFERS.assign(z=OFFERS.z * (1 + (OFFERS.u > 0))), {"instrument": "o"})
