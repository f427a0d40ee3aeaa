import numpy as np
import pandas as pd
import pytest
from scipy import stats

import cre_bayes as cb
from benchmarks.designs.indirect import PLANTED, instrument
from cre_bayes.cli import main
from tests.helpers import fit, model, near, quick_bcf, reloaded, texts


def draw(shape, rows=3_000, seed=0, **more):
    return instrument(np.random.default_rng(seed), rows, shape, **more)


@pytest.fixture(scope="module")
def planted():
    drawn = draw("rules")
    return drawn, drawn.fit(model(quick_bcf(), search="all"), subgroups=["x2 = 1"])


def test_the_rule_on_the_effect_is_found_and_the_one_on_uptake_is_not(planted):
    drawn, result = planted
    assert texts(result.rules) == [PLANTED]
    table = result.summary().drop("baseline")
    assert all(
        near(table.iloc[i], true, within=0.3) for i, true in enumerate(drawn.truth(result.rules))
    )
    assert near(result.prespecified().iloc[0], 0, within=0.77)
    assert result.rule_posterior().variables.index[0] == "x3"


def test_the_first_stage_and_who_complies(planted):
    stage, who = planted[1].first_stage(), planted[1].compliers()
    for name, true in {"all rows": 0.55, "inside x2 = 1": 0.75, "outside x2 = 1": 0.35}.items():
        assert near(stage.loc[name], true, within=0.049)
    assert who.loc["x2 = 1", "compliers"] == pytest.approx(0.75 / 1.1, abs=0.05)
    assert "effect in compliers" in str(planted[1])


def test_it_is_saved_and_reported(planted, tmp_path):
    again = reloaded(planted[1], tmp_path)
    assert str(again) == str(planted[1])
    again.report(tmp_path / "report.html")
    assert "Who complies" in (tmp_path / "report.html").read_text()


@pytest.mark.parametrize("search", ["split", "all"])
def test_shares_are_of_the_compliers(search):
    table = draw("constant", 6_000).table
    table["y"] += 2 * table["z"] * table["x2"]
    result = fit(table, settings={"search": search}, instrument="offered")
    assert result.summary().loc["x2 = 1", "share"] == pytest.approx(0.75 / 1.1, abs=0.04)


class Nothing(cb.Learner):
    def potential_outcomes(self, x, treatment, outcome, weight, new_x, seed):
        return np.zeros((2, len(new_x)))


def test_the_limits_are_those_that_the_anderson_rubin_test_does_not_reject():
    table = draw("constant", strength=0.25).table.assign(y=lambda t: t.y - t.y.mean())
    chance = table["offered"].mean()
    result = fit(table, Nothing(), {"covariance": "HC0"}, instrument="offered", propensity=chance)
    contrast = (table["offered"] - chance) / (chance * (1 - chance))
    row = result.summary("sandwich").loc["ATE"]
    assert row["estimate"] == pytest.approx(contrast @ table.y / (contrast @ table.z))
    t = [
        stats.ttest_1samp(contrast * (table.y - b * table.z), 0).statistic
        for b in (row.lower, row.upper)
    ]
    assert t == pytest.approx([1.96, -1.96], abs=0.01)
    assert row["p_value"] == pytest.approx(
        stats.ttest_1samp(contrast * table.y, 0).pvalue, abs=0.005
    )


def test_an_instrument_that_moves_no_one_gives_no_limits_and_says_why(tmp_path):
    with pytest.warns(cb.OverlapWarning, match="That is weak"):
        result = draw("constant", 1_000, strength=0).fit(model())
    for interval in ("posterior", "sandwich"):
        assert result.summary(interval).loc["ATE", ["lower", "upper"]].tolist() == [-np.inf, np.inf]
    assert not result.rules and "-inf to inf" in " ".join(str(result).split())
    reloaded(result, tmp_path).report(tmp_path / "report.html")


@pytest.mark.parametrize("learner", ["t", quick_bcf()], ids=["t", "bcf"])
def test_noncompliance_may_be_one_sided(learner):
    table = draw("constant").table
    table = table.assign(z=table.z * table.offered, y=table.y - table.z * (1 - table.offered))
    result = fit(table, learner, instrument="offered")
    assert near(result.summary().loc["ATE"], 1, within=0.23) and near(
        result.first_stage().iloc[0], 0.65, within=0.041
    )


def test_swapping_the_instruments_levels_changes_nothing():
    table = draw("constant", 1_000).table
    first, second = (
        fit(table.assign(offered=coded), Nothing(), instrument="offered", propensity=0.5)
        for coded in (table.offered, np.where(table.offered, "letter", "none"))
    )
    pd.testing.assert_series_equal(*(r.summary("sandwich").loc["ATE"] for r in (first, second)))


def test_what_it_cannot_do_is_refused_before_sampling(no_sampling):
    table = draw("constant", 300).table
    with pytest.raises(cb.DataError, match="instrument 'x4' must have two values"):
        fit(table, instrument="x4")
    for roles in (
        {"scale": "ratio"},
        {"continuous": True},
        {"target": "att"},
    ):
        with pytest.raises(ValueError, match=r"cannot have both .* and `instrument`: \w+"):
            fit(table, instrument="offered", **roles)
    with pytest.raises(ValueError, match="make the offer to"):
        model().fit_policy(table, outcome="y", treatment="z", instrument="offered")


def test_the_command_line(tmp_path, capsys):
    draw("constant", 500).table.round(4).to_csv(path := tmp_path / "t.csv", index=False)
    flags = "--outcome y --treatment z --instrument offered --learner t --max-depth 2 --seed 0"
    assert main(["fit", str(path), *flags.split()]) == 0
    assert capsys.readouterr().out.strip() == str(fit(pd.read_csv(path), instrument="offered"))
