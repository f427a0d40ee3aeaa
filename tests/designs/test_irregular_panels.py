"""Panels as people keep them."""

import numpy as np
import pandas as pd
import pytest

import cre_bayes as cb
from benchmarks.designs.faults import analyse
from benchmarks.designs.messy import NEVER, PANEL, many_starts, tied_modifier, towns, treated
from cre_bayes.cli import main
from tests.helpers import model, near, reloaded, texts

pytestmark = pytest.mark.filterwarnings("ignore::cre_bayes.DataWarning")
RAW = towns(np.random.default_rng(0), 150)
TABLE = treated(RAW, 1 + RAW.t - RAW.start)


def fit(table, **roles):
    return analyse(model(search="all", max_depth=1), table, PANEL | roles)


@pytest.fixture(scope="module")
def plain():
    return fit(TABLE)


@pytest.mark.parametrize("never", [0, np.nan, np.inf, 9999])
def test_first_treated_periods_give_the_same_fit(plain, never):
    first = np.where(RAW.start == NEVER, never, 2000 + RAW.start)
    result = fit(TABLE.assign(t=TABLE.t + 2000, z=first))
    pd.testing.assert_frame_equal(result.summary(), plain.summary())
    assert result.cohorts().index.tolist() == [2003, 2005]


def test_first_treated_periods_may_be_dates_or_text(plain):
    dates = pd.Series(pd.date_range("2019-10", periods=7, freq="MS"))
    for periods in (dates, dates.dt.strftime("%b %Y")):
        table = TABLE.assign(t=periods[RAW.t].array, z=periods.reindex(RAW.start).array)
        pd.testing.assert_frame_equal(fit(table).event_study(), plain.event_study())


def test_a_covariate_recorded_once_is_carried_forward_but_never_back(plain):
    once = TABLE.assign(size=TABLE["size"].where(TABLE.t == 0))
    pd.testing.assert_frame_equal(fit(once).summary(), plain.summary())
    assert once["size"].isna().any()
    with pytest.warns(cb.DataWarning, match="'size' is recorded only after"):
        fit(TABLE.assign(size=TABLE["size"].where(TABLE.t == 6)))


def test_an_ever_treated_flag_is_set_aside_though_a_unit_leaves_before_its_start():
    leaver = RAW.town[RAW.start == 5].iloc[0]
    table = TABLE.assign(ever=RAW.start < NEVER)[(RAW.town != leaver) | (RAW.t < 3)]
    with pytest.warns(cb.DataWarning, match="'ever' only marks"):
        assert "ever" not in fit(table).modifiers().index


def test_starts_are_dated_before_rows_are_dropped():
    raw = towns(np.random.default_rng(1), 600)
    table = treated(raw, 1 + 2 * (raw.t - raw.start))
    table["y"] = table.y.mask((raw.t == raw.start) & (raw.town % 2 == 0))
    result = fit(table, drop_missing=True)
    assert near(result.event_study().loc[0], 1, within=0.4)
    assert "taken to start" not in str(result)


def by_hand(table, anticipation):
    """Each cohort's plain differences in differences, from its start on."""
    y = table.pivot(index="town", columns="t", values="y")
    start = table.t.where(table.z == 1).groupby(table.town).min().fillna(NEVER)
    gaps = {}
    for first in (3, 5):
        change = y.sub(y[first - 1 - anticipation], axis=0)
        gaps[first] = np.mean(
            [
                change.loc[start == first, t].mean()
                - change.loc[start > t + anticipation, t].mean()
                for t in range(first, 7)
            ]
        )
    return pd.Series(gaps)


@pytest.mark.parametrize("anticipation", [0, 1])
def test_cohorts_are_plain_differences_in_differences_and_average_to_the_overall(anticipation):
    table = TABLE.assign(y=TABLE.y - 0.2 * RAW.t * RAW["size"] + (RAW.t == RAW.start - 1))
    twins = pd.concat([table.assign(idle=0), table.assign(idle=1, town=table.town + 150)])
    twins["pair"] = twins.town % 150
    result = fit(twins, covariates=["idle"], cluster="pair", anticipation=anticipation)
    cohorts = result.cohorts()
    assert list(cohorts) == ["units", "estimate", "lower", "upper"]
    np.testing.assert_allclose(cohorts["estimate"], by_hand(table, anticipation), atol=0.04)
    assert cohorts["units"].tolist() == [2 * (RAW.start == first).sum() // 7 for first in (3, 5)]
    overall = np.average(cohorts["estimate"], weights=cohorts["units"] * [4, 2])
    assert overall == pytest.approx(result.summary().loc["ATE", "estimate"])
    assert result.event_study().loc[-1 - anticipation].tolist() == [0, 0, 0]
    assert ("anticipation=1" in " ".join(result.checks()["detail"])) == (anticipation == 0)


def test_merging_periods_changes_neither_estimates_nor_their_intervals(plain, monkeypatch):
    monkeypatch.setattr("cre_bayes.designs.panel.stacking.MERGED_FROM", 0)
    merged = fit(TABLE)
    assert len(merged.scores()) < 0.6 * len(plain.scores())
    np.testing.assert_allclose(merged.event_study(), plain.event_study(), atol=0.08)
    np.testing.assert_allclose(merged.cohorts(), plain.cohorts(), atol=0.05)


def test_many_starts_make_few_cells_and_lone_units_get_no_interval():
    table, _ = many_starts(np.random.default_rng(0))
    result = fit(table)
    assert near(result.summary().loc["ATE"], 1, within=0.4) and len(result.scores()) < len(table)
    cohorts = result.cohorts()
    assert (cohorts["lower"].isna() == (cohorts["units"] < 3)).all()


def test_a_modifier_tied_to_the_start_gets_no_bound_curve_or_interval(tmp_path):
    table, _ = tied_modifier(np.random.default_rng(0), True)
    result = reloaded(fit(table), tmp_path)
    assert "No bound" in str(result) and "Each cohort's own effect" in str(result)
    assert result.curve("coast").isna().all().all()
    assert result.rule_posterior().spread.isna().all()
    for predict in (result.predict_interval, result.rule_posterior().predict):
        with pytest.warns(cb.DataWarning, match="get no interval"):
            assert predict(table.head())["upper"].isna().all()
    result.report(tmp_path / "report.html")


def test_a_confirmed_rule_is_not_denied_by_the_posterior():
    raw = towns(np.random.default_rng(2), 50, [*range(3, 15), *[NEVER] * 8], 18)
    result = fit(treated(raw.assign(y=raw.y - 0.2 * raw.t * raw["size"]), 1 + 4 * raw.coast))
    posterior = result.rule_posterior()
    assert texts(result.rules) == ["coast = 1"] and posterior.probability > 0.95
    assert 1.5 < posterior.spread["estimate"] < 2.5


DAYS = pd.to_timedelta(365 * RAW.t + np.random.default_rng(0).integers(0, 30, len(RAW)), "D")
REFUSED = {
    "Repeated cross-sections.*not covered": pd.concat([TABLE] * 3),
    "only one row.*not covered": TABLE.assign(town=TABLE.index),
    "not seen at common times": TABLE.assign(t=pd.Timestamp("2015") + DAYS),
    "were put in the order 0, 2, 5, 80": TABLE.assign(t=np.take([80, 90, 95, 98, 0, 2, 5], RAW.t)),
    "first treated period, written as in the time column": TABLE.assign(z=RAW.t % 3),
    "in the unit column 'town'": TABLE.assign(town=TABLE.town.mask(TABLE.index == 3)),
}


@pytest.mark.parametrize("message", REFUSED)
def test_a_table_that_is_not_covered_is_refused_for_its_real_cause(no_sampling, message):
    with pytest.raises(cb.DataError, match=message):
        fit(REFUSED[message])


def test_too_large_a_panel_is_refused_before_it_is_stacked(monkeypatch):
    monkeypatch.setattr("cre_bayes.data.limits.installed_memory", lambda: 9e6)
    table = many_starts(np.random.default_rng(0))[0]
    table = table.sample(frac=0.9, random_state=0)  # with gaps, few periods can be merged
    monkeypatch.setattr(
        "cre_bayes.designs.panel.stacking._cells", lambda *_: pytest.fail("stacked")
    )
    with pytest.raises(cb.DataError, match="Use longer periods"):
        fit(table)


def test_one_period_after_the_start_raises_no_flag():
    assert "Data" not in set(fit(TABLE[TABLE.t <= 3]).checks()["check"])


def test_the_advice_on_anticipation_works_from_the_command_line(tmp_path, capsys):
    TABLE.assign(y=TABLE.y + 2 * (RAW.t == RAW.start - 1)).to_csv(tmp_path / "t.csv", index=False)
    flags = "--outcome y --treatment z --unit town --time t --learner t --seed 0 --anticipation 1"
    assert main(["fit", str(tmp_path / "t.csv"), *flags.split()]) == 0
    assert "[passed] Earlier trends" in capsys.readouterr().out
