"""A table in another layout is asked about before any sampling, and each remedy works."""

import numpy as np
import pandas as pd
import pytest

import cre_bayes as cb
from benchmarks.designs import real
from cre_bayes._utils.exceptions import Option
from cre_bayes._utils.parallel import Runner
from cre_bayes.data.columns.roles import Roles
from cre_bayes.data.sources.partitions import Source
from cre_bayes.data.splitting import Split
from cre_bayes.designs import read
from tests import layouts as kept
from tests.conftest import SHARED
from tests.helpers import ROLES, fit, near, quick_fit, quick_model
from tests.layouts import HAZARD

RATES = {"exposure": "t", "scale": "ratio"}
JOINED, FLARES, IMPUTED, CLASSES = kept.joined(), kept.flares(), kept.imputed(), kept.classes()
START_STOP, TALLY, RELAPSES = kept.start_stop(), kept.tally(), kept.relapses()
FOLLOWED, RNG = kept.followed()
COPIES = f"{len(JOINED) - 400:,} of {len(JOINED):,} rows are copies"


def checked(table, **roles):
    return read(Source.of(table), Roles(**ROLES | roles), Runner())


def advice(table, **roles):
    """The options to which the error gives a value."""
    with pytest.raises(cb.DataError) as caught:
        checked(table, **roles)
    options = (part for part in caught.value.args[0].parts if isinstance(part, Option))
    return {each.name: each.value for each in options if each.value is not None}


def shuffled(table):
    return table.sample(frac=1, random_state=0)


def any_of(values, table):
    return np.random.default_rng(1).choice(values, len(table))


def lifetimes(time, last, **columns):
    """A study of some times, each censored at its last."""
    table = kept.patients(len(time))[0].drop(columns="age")
    return table.assign(y=np.minimum(time, last), died=1 * (time <= last), **columns)


def tallied(table):
    return table.groupby(list(table)).size().reset_index(name="w")


def progressing(lost, unseen=None):
    """Deaths that follow a progression, whose time is `unseen` in those who were lost before it."""
    rng = np.random.default_rng(3)
    first, then, last = rng.exponential([[8], [6], [14 / lost]], (3, 800))
    seen = np.where(first < last, first, last if unseen is None else unseen)
    return lifetimes(first + then, last, t1=seen)


def steep(seed):
    rng = np.random.default_rng(seed)
    return lifetimes(10 * rng.weibull(8, 400), rng.uniform(0, 30, 400))


MONTHLY = kept.flagged("gone", rows=3_000, seen=(360, 360)).eval("y = ceil(y / 30)")
TOTALS = TALLY.eval("y = y * w").groupby(["age", "sex", "z"], as_index=False).sum()
COUNTS = {"counts": "w"}

# The table, its roles, and what the error must say.
ASKED = {
    "a flag by name": (kept.flagged("CNSR"), HAZARD | {"event": "CNSR"}, "'CNSR'.*censoring flag"),
    "a flag when all close at once": (
        kept.flagged("died2", seen=(500, 500)),
        HAZARD | {"event": "died2"},
        "censoring flag.*ends at 500",
    ),
    "a flag after the least follow-up": (
        kept.flagged("status", seen=(250, 900)),
        HAZARD | {"event": "status"},
        "censoring flag.*many rows end before",
    ),
    "competing risks": (kept.competing(), HAZARD, "'died'.*competing risks.*too high.*lifelines"),
    "a competing risk as censoring": (kept.competing(), HAZARD | {"event_value": 1}, "competing"),
    "start-stop": (START_STOP, HAZARD | {"cluster": "id"}, "start-stop.*'begin'.*coxph"),
    "start-stop, shuffled": (shuffled(START_STOP), HAZARD | {"covariates": "bmi"}, "start-stop"),
    "start-stop with no ID": (START_STOP.drop(columns="id"), HAZARD, "start-stop"),
    "start-stop with no start": (START_STOP.drop(columns="begin"), HAZARD, "last row of each 'id'"),
    "start and length": (START_STOP.eval("y = y - begin"), HAZARD, "start-stop"),
    "late entry": (kept.entering_late(), HAZARD, "'age'.*late entry.*entry_col"),
    "late entry, unlisted": (kept.entering_late(), HAZARD | {"covariates": "bmi"}, "late entry"),
    "1 and 2": (RELAPSES.eval("y = y + 1"), {"scale": "ratio"}, "'y' is always 1 or 2"),
    "a logarithm": (FLARES.eval("t = log(t)"), RATES, "'t'.*logarithm.*whole numbers"),
    "a rounded one": (FLARES.eval("t = log(t)").round(2), RATES, "logarithm.*grows in step"),
    "a join": (JOINED, {}, f"{COPIES}.*'barcode'"),
    "a join with no ID": (shuffled(JOINED).drop(columns="barcode"), {}, f"{COPIES}.*covariates"),
    "a join of a yes or no": (JOINED.eval("y = y > 140"), {"covariates": "sex"}, COPIES),
    "a join that brings a column": (
        JOINED.drop(columns="barcode").assign(batch=any_of(range(40), JOINED)),
        {},
        COPIES,
    ),
    "a join within sites": (
        JOINED.assign(site=JOINED.barcode.str[-1]),
        {"cluster": "site"},
        COPIES,
    ),
    "imputations": (IMPUTED, {}, "4 imputations of 200 people.*'m'.*Rubin"),
    "imputations by cluster": (shuffled(IMPUTED), {"cluster": "id"}, "imputations"),
    "imputations with no number": (IMPUTED.drop(columns="m"), {"cluster": "id"}, "imputations"),
    "imputed covariates": (kept.imputed(column="bmi"), {"cluster": "id"}, "imputations"),
    "an imputed yes or no": (
        IMPUTED.eval("y = y > 140").rename(columns={"m": "_mi_m"}),
        {"cluster": "id"},
        "imputations.*'_mi_m'",
    ),
    "reused labels": (CLASSES, {"cluster": "b"}, "'b'.*reused in each 'a'"),
    "many reused labels": (
        kept.classes(6, 14).rename(columns={"a": "site"}),
        {"cluster": "b"},
        "reused in each 'site'",
    ),
    "labels up to a last": (
        CLASSES.assign(z=any_of(2, CLASSES))[CLASSES.b <= 2 + CLASSES.index // 48 % 3],
        {"cluster": "b"},
        "reused in each 'a'.*first few",
    ),
    "a tally": (TALLY, {"weights": "w"}, "'w'.*tally.*counts='w'"),
    "a tally with no role": (TALLY.rename(columns={"w": "Freq"}), {}, "tally.*counts='Freq'"),
    "a tally with shares": (TALLY.eval("share = w / 3000"), {"weights": "w"}, "tally"),
    "a tally with a neutral name": (TALLY, {}, "tally.*counts='w'"),
    "a numbered one": (TALLY.reset_index(), {}, "tally.*counts='w'"),
    "a flag in whole months": (MONTHLY, HAZARD | {"event": "gone"}, "censoring flag.*ends at 12"),
    "an age at entry, with no censoring": (
        kept.entering_late().query("died == 1").rename(columns={"age": "a"}),
        HAZARD,
        "'a'.*late entry",
    ),
}


@pytest.mark.parametrize("case", ASKED)
def test_it_is_asked_about_before_any_sampling(no_sampling, case):
    table, roles, message = ASKED[case]
    with pytest.raises(cb.DataError, match=message):
        fit(table, "bcf", **roles)


@pytest.mark.parametrize("case", [case for case in ASKED if case != "competing risks"])
def test_a_table_that_is_as_meant_is_taken_whole(case):
    table, roles, _ = ASKED[case]
    for _ in range(2):  # imputations, taken as meant, are still copies
        try:
            checked(table, **roles)
        except cb.DataError:
            roles = roles | {"as_meant": advice(table, **roles)["as_meant"]}
    assert checked(table, **roles).arms.sum() == len(table)


@pytest.mark.parametrize(
    ("table", "column", "message"),
    [
        (TOTALS, "y", "a total or a mean"),
        (TOTALS.eval("y = y / w"), "y", "a total or a mean"),
        (TALLY.reset_index(), "index", "'index'.*the tally's rows"),
        (kept.tally(300).eval("share = w / 3"), "share", "'share'.*the tally's rows"),
    ],
)
def test_counts_need_a_plain_tally(table, column, message):
    with pytest.raises(cb.DataError, match=message):
        checked(table, **COUNTS)
    assert checked(table, **COUNTS, as_meant=column).arms.sum() == table.w.sum()


def test_totals_can_be_two_rows_and_means_can_be_weighted():
    both = pd.concat([TOTALS.assign(w=TOTALS.y, y=1), TOTALS.assign(w=TOTALS.w - TOTALS.y, y=0)])
    assert checked(both, **COUNTS).arms.sum() == 3_000
    means = pd.concat([TOTALS, TOTALS.eval("age = age + 20")]).eval("y = y / w")
    assert checked(means, weights=advice(means, **COUNTS)["weights"]).arms.sum() == len(means)


def test_a_flag_in_a_tally_is_judged_by_its_people():
    table = tallied(MONTHLY[["sex", "z", "y", "gone"]])
    assert advice(table, **HAZARD | COUNTS | {"event": "gone"})["event_value"] == "0"


def test_a_tallys_row_numbers_can_be_left_out():
    assert checked(TALLY.reset_index(), covariates=["age", "sex"], **COUNTS).arms.sum() == 3_000


def binary(rows, columns):
    flags = np.random.default_rng(2).integers(0, 2, (rows, columns + 2))
    return pd.DataFrame(flags, columns=[*"abcdefghijkl"[:columns], "z", "y"])


def stepped_wedge():
    table = kept.classes(12, 13)
    return table.assign(z=1 * (table.b > table.index // 156 + 1))


MEASURED = kept.measured(1_200)[0]
DAYS = pd.Timestamp("2023-06-30") + pd.to_timedelta(any_of(90, FOLLOWED), unit="D")
YEARS = RNG.uniform(1, 5, len(FLARES)).round(2)
PROGRESSION = np.minimum(FOLLOWED.y, RNG.exponential(300, len(FOLLOWED)).round())
ALIKE = {
    "rows that are the same by chance": (binary(1_500, 3), {}),
    "a few that are": (binary(1_500, 11), {}),
    "whole survey weights": (
        MEASURED.assign(n=any_of(range(200, 900), MEASURED)),
        {"weights": "n"},
    ),
    "those with a yes or no": (
        binary(600, 4).assign(n=any_of([1, 2, 3], range(600))),
        {"weights": "n"},
    ),
    "the means of groups": (
        MEASURED.groupby(["age", "sex", "z"]).y.agg(y="mean", n="size").reset_index(),
        {"weights": "n"},
    ),
    "a date of censoring": (FOLLOWED.assign(censor_date=DAYS), HAZARD),
    "an event named uncensored": (
        FOLLOWED.rename(columns={"died": "uncensored"}),
        HAZARD | {"event": "uncensored"},
    ),
    "one named cens that the times bear out": (
        kept.followed(seen=(500, 500))[0].rename(columns={"died": "cens"}),
        HAZARD | {"event": "cens"},
    ),
    "CDISC's reasons for censoring": (
        FOLLOWED.assign(CNSR=(1 - FOLLOWED.died) * any_of([1, 2], FOLLOWED)).drop(columns="died"),
        HAZARD | {"event": "CNSR", "event_value": 0},
    ),
    "an age at entry below every time": (
        FOLLOWED.eval("y = y + 90").rename(columns={"age": "age_at_entry"}),
        HAZARD,
    ),
    "a time to progression": (FOLLOWED.assign(pfs=PROGRESSION), HAZARD | {"covariates": "bmi"}),
    "one with little censoring": (progressing(0.025), HAZARD),
    "one that is missing if unseen": (progressing(0.025, np.nan), HAZARD),
    "one with no censoring": (progressing(1e-9), HAZARD),
    "the years completed": (FOLLOWED.eval("y = y / 100").eval("k = floor(y)"), HAZARD),
    "a last visit": (FOLLOWED.eval("last_visit = y - age / 4"), HAZARD),
    "events after a latent period": (
        lifetimes(30 + RNG.exponential(20, 800), RNG.exponential(150, 800)),
        HAZARD,
    ),
    "matched pairs": (
        MEASURED.assign(
            pair=MEASURED.index // 2, y=MEASURED.index % 2, age=any_of(9_000, MEASURED)
        ).drop(columns=["bmi", "sex"]),
        {},
    ),
    "a time on treatment": (FOLLOWED.eval("on = y * bmi / 50"), HAZARD | {"covariates": "bmi"}),
    "a stay in hospital": (
        kept.followed(seen=(500, 500))[0].assign(stay=lambda t: np.minimum(t.y, t.age - 39)),
        HAZARD,
    ),
    "an outcome that follows from few covariates": (
        MEASURED.drop(columns="bmi").eval("y = age + z / 2"),
        {},
    ),
    "two eyes": (FOLLOWED.assign(id=FOLLOWED.index // 2), HAZARD | {"cluster": "id"}),
    "1 or 2, as a difference": (RELAPSES.eval("y = y + 1"), {}),
    "a few person-years": (FLARES.assign(t=YEARS, y=RNG.poisson(0.6 * YEARS)), RATES),
    "a rate that rises with them": (FLARES.assign(t=YEARS, y=RNG.poisson(YEARS**2)), RATES),
    "an exposure named offset": (
        FLARES.eval("offset = t / 365").drop(columns="t"),
        RATES | {"exposure": "offset"},
    ),
    "clinics that serve every insurer": (
        MEASURED.assign(clinic=MEASURED.index % 45, insurer=any_of(list("abcd"), MEASURED)),
        {"cluster": "clinic"},
    ),
    "a stepped wedge": (stepped_wedge(), {"cluster": "a"}),
    "schools treated by grade": (CLASSES, {"cluster": "a"}),
    "a dose that restates the arm": (
        MEASURED.assign(site=MEASURED.index % 6, dose=MEASURED.z * any_of([5, 10], MEASURED)),
        {"cluster": "site"},
    ),
    "visits": (kept.visits(lambda own, rng: rng.normal(own)), {"cluster": "id"}),
    "weights at visits, in whole kilograms": (
        kept.visits(lambda own, rng: rng.normal(80 + 12 * own, 0.4).round()),
        {"cluster": "id"},
    ),
    "costs at visits, mostly none": (
        kept.visits(lambda own, rng: rng.normal(own - 1).clip(0).round(2)),
        {"cluster": "id"},
    ),
    "a lasting yes or no": (
        kept.visits(lambda own, rng: rng.normal(own, 0.3) > 0),
        {"cluster": "id"},
    ),
    "copies that the cluster counts as one": (JOINED, {"cluster": "barcode"}),
    "a column of lists with no role": (MEASURED.assign(l=[[1]] * 1_200), {"covariates": "bmi"}),
}


@pytest.mark.parametrize("case", ALIKE)
def test_a_look_alike_is_taken_without_a_word(case):
    table, roles = ALIKE[case]
    taken = checked(table, **roles)
    assert taken.arms.sum() == len(table)
    assert [each for each in taken.schema.notices if "few clusters" not in each] == []


def test_a_steep_hazard_is_no_censoring_flag():
    for seed in range(25):
        assert checked(steep(seed), **HAZARD).arms.sum() == 400


REAL = real.ROLES | {
    "colon": {"outcome": "time", "treatment": "rx", "control": "Obs", **HAZARD, "event": "status"},
    "indomethacin": {"outcome": "outcome", "treatment": "rx", "cluster": "site", "scale": "ratio"},
    "star": {"cluster": "school"},
    "solvd": HAZARD,
    "actg175": {},
    "birthweight": {},
}


@pytest.mark.skipif(not SHARED.is_dir(), reason="the folder of real studies is absent")
@pytest.mark.parametrize("name", REAL)
def test_a_real_study_is_not_asked_about(name):
    table = real.load(name, SHARED)
    assert checked(table, **REAL[name]).arms.sum() == len(table)


def test_people_with_no_earnings_are_no_copies():
    table = cb.datasets.load_nsw("cps")
    assert checked(table, outcome="re78", treatment="treat").arms.sum() == len(table)


def test_copies_are_found_across_files_and_among_more_rows_than_are_sampled(tmp_path):
    people = kept.measured(20_000)[0].assign(u=np.arange(20_000) / 7)
    for part in "ab":
        people.to_parquet(tmp_path / f"{part}.parquet")
    with pytest.raises(cb.DataError, match="20,000 of 40,000 rows are copies"):
        checked(tmp_path)


def overall(table, **roles):
    return quick_fit(table, propensity=0.5, **roles).summary().iloc[0]


def remedy(name, table, **roles):
    return roles | {name: advice(table, **roles)[name]}


def test_naming_the_event_gives_the_hazard_ratio():
    table = kept.flagged("CNSR")
    assert near(
        overall(table, **remedy("event_value", table, event="CNSR", scale="hazard")), 0.6, 0.1
    )


@pytest.mark.parametrize("scale", ["ratio", "odds"])
def test_naming_the_yes_gives_the_ratio_of_zeros_and_ones(scale):
    table = RELAPSES.eval("y = y + 1")
    found = overall(table, **remedy("event_value", table, scale=scale))
    pd.testing.assert_series_equal(found, overall(RELAPSES, scale=scale))


def test_the_exponential_gives_the_rate_ratio():
    assert near(overall(FLARES.eval("t = exp(log(t))"), **RATES), 0.7, 0.07)


def test_the_time_since_entry_gives_the_hazard_ratio():
    result = quick_fit(kept.entering_late().eval("y = y - age"), **HAZARD)
    assert near(result.summary().iloc[0], 1.5, 0.2)


def test_copies_as_a_cluster_have_about_the_error_of_one_row_each():
    each = overall(JOINED.drop_duplicates().drop(columns="barcode"))
    clustered = overall(JOINED, **remedy("cluster", JOINED))
    assert 0.95 < clustered["std_error"] / each["std_error"] < 1.25


def test_combined_labels_have_the_error_of_the_classes_means():
    means = CLASSES.groupby(["a", "b"])[["z", "y"]].mean().groupby("z").y
    error = np.sqrt((means.var() / means.size()).sum())
    found = overall(CLASSES, **remedy("cluster", CLASSES, cluster="b"))
    assert found["std_error"] == pytest.approx(error, rel=0.25)


def test_schools_that_were_treated_whole_are_the_cluster():
    table = CLASSES.assign(z=CLASSES.index // 48 % 2).rename(columns={"a": "school"})
    assert len(checked(table, **remedy("cluster", table, cluster="b")).schema.clusters.levels) == 20


def test_a_tallys_weights_can_be_its_counts():
    assert checked(TALLY, counts=advice(TALLY, weights="w")["counts"]).arms.sum() == 3_000


def test_each_imputation_can_be_fitted_apart():
    table = IMPUTED.query("m <= 2").drop(columns="id")
    results = quick_model().fit_by(table, by="m", propensity=0.5, **ROLES)
    assert [len(each.scores()) for each in results.values()] == [200, 200]


def test_one_row_for_each_person_undoes_start_stop_rows():
    last = START_STOP.groupby("id").last().drop(columns="begin")
    assert checked(last, **HAZARD).arms.sum() == 400


def test_a_competing_event_is_censored_only_on_request():
    table = kept.competing()
    study = checked(table, **HAZARD | advice(table, **HAZARD)).study(Split(0.5, 0), False, Runner())
    assert study.events.sum() == (table.died == 1).sum()
    assert checked(table.eval("died = died > 0"), **HAZARD).arms.sum() == len(table)


def test_the_logarithm_of_years_is_named_for_what_it_is():
    with pytest.raises(cb.DataError, match=r"logarithm.*negative"):
        checked(FLARES.eval("t = log(t / 365)"), **RATES)
