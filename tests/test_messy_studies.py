"""Faults that the table shows are named, their twins pass, and the remedies work."""

import warnings

import numpy as np
import pandas as pd
import pytest

import cre_bayes as cb
from benchmarks.designs import messy as messy_designs
from benchmarks.designs.faults import analyse
from benchmarks.designs.messy import MENDED, MESSY, people
from cre_bayes.cli import main
from tests.helpers import ROLES, covariates, model, near, texts, trial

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
    result = fit(OFFERS.assign(o=np.take(labels, OFFERS.o)), {"instrument": "o"} | roles)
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


def test_the_advice_on_a_coded_outcome_works_from_the_command_line(tmp_path, capsys):
    table = trial(covariates(400)[0], 1)
    table.assign(y=table.y.mask(table.index % 9 == 0, -99)).to_csv(tmp_path / "t.csv", index=False)
    command = [
        "fit",
        str(tmp_path / "t.csv"),
        *["--outcome", "y", "--treatment", "z", "--learner", "t"],
    ]
    with warnings.catch_warnings():
        warnings.simplefilter("always")
        assert main(command) == 0
    assert "--missing -99, and fit with --drop-missing 'adjust'" in capsys.readouterr().err
    assert main([*command, "--missing", "-99", "--drop-missing", "adjust"]) == 0
    assert "code for no answer" not in " ".join(capsys.readouterr().out.split())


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


def test_a_policy_that_loses_on_held_out_rows_says_so_first():
    lost = 0
    for seed in range(6):
        x = covariates(800, seed)[0]
        policy = model().fit_policy(trial(x, 0.5 + 0.6 * x.u, seed), **ROLES, propensity=0.5)
        loses = bool(policy.rules) and policy.summary().loc["over everyone", "estimate"] <= 0
        assert str(policy).split("\n\n")[1].startswith("On held-out rows") == loses
        lost += loses
    assert lost


def graded(seed, levels, gains, rows=600):
    rng = np.random.default_rng(seed)
    x = pd.DataFrame({"g": rng.choice(levels, rows), "u": rng.normal(size=rows)})
    return trial(x, 3 * x.g.isin(gains), seed)


def replicates(first, second):
    result = first.validate(second, progressbar=False)
    assert texts(result.rules) == texts(first.rules) != []
    return near(result.summary().iloc[2].abs(), 3, within=0.6) and "1 replicated" in said(result)


def test_validation_keeps_the_first_order_of_levels():
    order = ["low", "mid", "high"]
    old, new = (graded(seed, order, ["high"]) for seed in (0, 1))
    first = fit(old.assign(g=pd.Categorical(old.g, order, ordered=True)), {})
    assert replicates(first, new)
    assert replicates(first, new.assign(g=pd.Categorical(new.g, order[::-1], ordered=True)))
    with pytest.raises(cb.DataError, match=r"'top'.*place in its order"):
        first.validate(new.assign(g=new.g.replace("mid", "top")))


@pytest.mark.parametrize(
    ("old", "new", "gains"),
    [("ABCDEFGH", "ABDEFGHI", "ABC"), (["a", "a "], ["a", "a "], ["a "]), ("ab", "abc", "b")],
)
def test_validation_applies_the_rule_and_not_its_text(old, new, gains):
    first = fit(graded(0, list(old), list(gains)), {})
    assert replicates(first, graded(1, list(new), list(gains)))


def test_validation_keeps_the_first_columns_and_level(tmp_path):
    def both(seed):
        north, south = (graded(seed + i, ["a", "b"], ["b"]) for i in range(2))
        parts = [north.assign(region="north"), south.assign(region="south", y=-south.y)]
        return pd.concat([each.sort_values("z").assign(id=range(600)) for each in parts])

    model(search="all").fit_by(both(0), by="region", **ROLES).save(tmp_path / "by.cre")
    first = cb.load(tmp_path / "by.cre")["north"]
    assert replicates(first, both(2)) and replicates(first, both(2).drop(columns="id"))


def test_validation_notices_the_first_study_among_the_new_rows():
    table = graded(0, ["a", "b"], ["b"], 1_800)
    first = fit(table[:600], {})
    assert "were already in the first study" in said(first.validate(table[400:]))
    assert "already" not in said(first.validate(table[600:]))
    few_values = table.assign(u=table.u > 0, y=table.y > 1)
    assert "already" not in said(fit(few_values[:600], {}).validate(few_values[600:]))
