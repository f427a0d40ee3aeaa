from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import cre_bayes as cb
from benchmarks.designs.indirect import PLANTED, panel
from cre_bayes.cli import main
from tests.helpers import model, near, quick_bcf, reloaded, texts


def draw(shape, rows=3_000, **more):
    return panel(np.random.default_rng(0), rows, shape, **more)


SMALL = draw("constant", 600)
TABLE = SMALL.table


def fit(table, **roles):
    return replace(SMALL, table=table).fit(model(search="all", max_depth=1), **roles)


@pytest.fixture(scope="module")
def plain():
    return fit(TABLE)


@pytest.fixture(scope="module")
def planted():
    drawn = draw("rules")
    return drawn, drawn.fit(model(quick_bcf(), search="all"), subgroups=["x2 = 1"])


def test_the_planted_rule_is_found_and_an_early_start_is_no_modifier(planted):
    drawn, result = planted
    assert texts(result.rules) == [PLANTED]
    for interval in ("posterior", "sandwich"):
        table = result.summary(interval).drop("baseline")
        assert all(
            near(table.iloc[i], true, within=0.37)
            for i, true in enumerate(drawn.truth(result.rules))
        )
    assert near(result.prespecified().iloc[0], 0, within=0.65)
    errors = [result.summary(each)["std_error"] for each in ("posterior", "sandwich")]
    np.testing.assert_allclose(*errors, rtol=0.25)


def test_the_event_study_holds_the_truth_and_is_saved_and_reported(planted, tmp_path):
    result = reloaded(planted[1], tmp_path)
    table = result.event_study()
    truth = np.where(table.index >= 0, 1.75 + 0.5 * table.index, 0)
    assert table.index.tolist() == list(range(-3, 4)) and table.loc[-1].tolist() == [0, 0, 0]
    assert ((table["lower"] <= truth) & (truth <= table["upper"])).all()
    assert "[passed] Earlier trends" in str(result) and str(result) == str(planted[1])
    result.report(tmp_path / "report.html")
    assert "event_study" in (tmp_path / "report.html").read_text()


def test_trends_that_already_differ_are_named():
    table = draw("constant").table
    table["y"] += 0.5 * table["t"] * table.groupby("id")["z"].transform("max")
    assert "[attention] Earlier trends" in str(fit(table))


def test_with_an_idle_covariate_it_is_the_mean_of_plain_differences_in_differences():
    table = draw("linear").table
    table = table[["id", "t", "z", "y"]].assign(idle=table["id"] % 2)
    y, z = (table.pivot(index="id", columns="t", values=name) for name in "yz")
    start, gaps = 5 - z.sum(axis=1), []
    for first in (1, 3):
        for t in range(first, 5):
            change = y[t] - y[first - 1]
            gaps += list(change[start == first] - change[start > t].mean())
    row = fit(table).summary().loc["ATE"]
    assert abs(row["estimate"] - np.mean(gaps)) < 0.01


def test_two_periods_an_unbalanced_panel_and_a_coarser_cluster():
    table = draw("constant").table
    two = table[table["t"].isin([0, 1])]
    assert near(fit(two).summary().loc["ATE"], 1, within=0.48)
    with pytest.warns(cb.DataWarning, match="not seen in the period before|no earlier period"):
        gappy = fit(
            table.sample(frac=0.85, random_state=0).assign(state=table["id"] // 12), cluster="state"
        )
    assert near(gappy.summary().loc["ATE"], 1.6, within=0.37) and "50 clusters" in " ".join(
        str(gappy).split()
    )


def test_covariates_come_from_before_the_start(plain):
    moved = TABLE.assign(x6=TABLE["x6"] + 5 * TABLE["z"] * TABLE["y"])
    pd.testing.assert_frame_equal(fit(moved).summary(), plain.summary())


SPELLINGS = {
    "dates": pd.date_range("2020", periods=5, freq="MS"),
    "iso": ["2019-11-01", "2019-12-01", "2020-01-01", "2020-02-01", "2020-03-01"],
    "quarters": ["2019Q3", "2019Q4", "2020Q1", "2020Q2", "2020Q3"],
    "waves": [f"wave {k}" for k in range(8, 13)],
    "ordered": pd.Categorical(list("zyxwv"), list("zyxwv"), ordered=True),
}


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_periods_may_be_dates_or_text(plain, spelling):
    table = TABLE.assign(t=pd.Series(SPELLINGS[spelling]).take(TABLE["t"]).array)
    pd.testing.assert_frame_equal(fit(table).event_study(), plain.event_study())


STARTER = TABLE.loc[TABLE["z"] == 1, "id"].iloc[0]
REFUSED = {
    f"switches off again, in 1 units such as id = {STARTER} at t = 4": TABLE.assign(
        z=TABLE["z"].mask((TABLE["id"] == STARTER) & (TABLE["t"] == 4), 0)
    ),
    "several rows for id = 1 at t = 2": pd.concat([TABLE, TABLE.iloc[[7]]]),
    "order of the periods in 't' is unclear": TABLE.assign(
        t=np.take(["sowing", "weeding", "harvest", "market", "rest"], TABLE["t"])
    ),
    "not mark the group": TABLE.assign(z=TABLE["id"] % 2),
    "not yet treated": TABLE.assign(z=1 * (TABLE["t"] > 2)),
}


@pytest.mark.parametrize("message", REFUSED)
def test_a_table_that_is_no_such_panel_is_refused(no_sampling, message):
    with pytest.raises(cb.DataError, match=message):
        fit(REFUSED[message])


def test_a_subgroup_that_is_a_cohort_is_refused(no_sampling):
    exposure = TABLE.groupby("id")["z"].transform("sum")
    table = TABLE.assign(early=exposure.where(exposure > 0, 4 * (TABLE["id"] % 2)) > 3)
    with pytest.raises(cb.DataError, match="needs units with the same start"):
        fit(table, subgroups=["early = True"])


def test_other_roles_are_refused(no_sampling):
    for roles in ({"scale": "ratio"}, {"propensity": 0.5}, {"drop_missing": "adjust"}):
        with pytest.raises(ValueError, match=r"cannot have both .* and a panel"):
            fit(TABLE, **roles)


def test_units_treated_throughout_and_columns_that_mark_the_start_are_named(plain):
    always = TABLE[TABLE["id"] < 3].assign(id=lambda t: t["id"] + 1_000, z=1, y=99.0)
    table = pd.concat([TABLE, always]).assign(first=lambda t: t.groupby("id")["z"].transform("sum"))
    with pytest.warns(cb.DataWarning) as caught:
        row = fit(table).summary().loc["ATE"]
    said = " ".join(str(each.message) for each in caught)
    assert "3 units are treated from the first period" in said and "'first' only marks" in said
    assert row["estimate"] == pytest.approx(plain.summary().loc["ATE", "estimate"])


def test_the_command_line(tmp_path, capsys):
    TABLE.round(4).to_csv(path := tmp_path / "t.csv", index=False)
    flags = "--outcome y --treatment z --unit id --time t --learner t --max-depth 1 --search all"
    assert main(["fit", str(path), *flags.split(), "--seed", "0"]) == 0
    assert capsys.readouterr().out.strip() == str(fit(pd.read_csv(path)))


def test_the_minimum_wage_study_is_near_its_published_figures(shared):
    table = shared("mpdta").assign(z=lambda t: t.first_treated.between(1, t.year))
    roles = {"outcome": "lemp", "treatment": "z", "unit": "county", "time": "year"}
    found = model().fit_panel(table, **roles, covariates=["lpop"]).event_study()
    assert found["estimate"].loc[0:].tolist() == pytest.approx(
        [-0.02, -0.051, -0.137, -0.101], abs=0.02
    )
