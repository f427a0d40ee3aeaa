"""`counts`, `event_value` and a list as the `cluster` give what the plain table would."""

import numpy as np
import pandas as pd
import pytest

import cre_bayes as cb
from cre_bayes._utils.parallel import Runner
from cre_bayes.cli.arguments import parsed
from cre_bayes.data.columns.roles import Roles
from cre_bayes.data.sources.partitions import Source
from cre_bayes.data.splitting import Split
from cre_bayes.designs import read
from tests import layouts as kept
from tests.helpers import QUIET, ROLES, fit, quick_fit, quick_model, reloaded
from tests.layouts import HAZARD

TALLY, CLASSES, RELAPSES = kept.tally(1_000), kept.classes(), kept.relapses()
FOLLOWED = kept.followed(300)[0]


def encoded(table, cells=False, **roles):
    checked = read(Source.of(table), Roles(**ROLES | roles), Runner())
    return checked.study(Split(0.5, 0), cells, Runner())


def assert_same(first, second):
    assert first.arrays.keys() == second.arrays.keys()
    for name, values in first.arrays.items():
        np.testing.assert_allclose(values, second.arrays[name], rtol=1e-12, err_msg=name)
    np.testing.assert_equal(first.record.arrays, second.record.arrays)


def expanded(tally):
    return tally.loc[tally.index.repeat(tally.w)].drop(columns="w")


def test_counts_give_the_answer_of_the_expanded_table(tmp_path):
    result = reloaded(quick_fit(TALLY, counts="w"), tmp_path)
    pd.testing.assert_frame_equal(result.summary(), quick_fit(expanded(TALLY)).summary())
    assert "1,000 rows" in str(result)


@pytest.mark.parametrize(
    ("table", "roles"),
    [
        (FOLLOWED, HAZARD),
        (CLASSES, {"cluster": ["a", "b"]}),
        (CLASSES, {"cluster": "a", "weights": "bmi"}),
        (CLASSES.assign(y=CLASSES.y.mask(CLASSES.age > 75)), {"drop_missing": "adjust"}),
        (kept.flares(), {"exposure": "t", "scale": "ratio"}),
    ],
)
def test_counts_go_with_other_roles(table, roles):
    tally = table.assign(w=table.index % 3)
    assert_same(
        encoded(tally, counts="w", **roles), encoded(expanded(tally), as_meant="y", **roles)
    )


def test_a_tally_is_expanded_a_partition_at_a_time(monkeypatch, tmp_path):
    whole = encoded(expanded(TALLY), cells=True)
    TALLY[:30].to_parquet(tmp_path / "a.parquet")
    TALLY[30:].to_parquet(tmp_path / "b.parquet")
    monkeypatch.setattr("cre_bayes.data.sources.tallies.PARTITION_ROWS", 170)
    assert_same(encoded(tmp_path, cells=True, counts="w"), whole)


def test_a_list_as_the_cluster_is_a_label_for_each(tmp_path):
    labelled = CLASSES.assign(b=CLASSES.a + "/" + CLASSES.b.astype(str))
    CLASSES.to_parquet(tmp_path / "t.parquet")
    assert_same(encoded(tmp_path, cluster=["a", "b"]), encoded(labelled, cluster="b"))
    assert_same(encoded(labelled, cluster=["b"]), encoded(labelled, cluster="b"))


def test_the_outer_part_of_a_cluster_is_a_category_even_if_it_is_numbered():
    numbered = CLASSES.assign(a=pd.factorize(CLASSES.a)[0])
    study = encoded(numbered, cluster=["a", "b"])
    (school,) = (each for each in study.about.variables if each.name == "a")
    assert school.kind == "category"
    assert sorted(np.unique(study.columns[school])) == sorted(numbered.a.unique())


def test_later_questions_know_joined_sites_and_counts():
    table = CLASSES.assign(z=CLASSES.index % 2, w=1 + CLASSES.index % 3)
    roles = {"cluster": ["a", "b"], "counts": "w", "propensity": 0.5}
    posterior = quick_fit(table, **roles).rule_posterior()
    people = expanded(table).assign(**{"a/b": lambda t: t.a + "/" + t.b.astype(str)})
    pd.testing.assert_frame_equal(
        posterior.average(table), posterior.average(people.drop(columns="b"))
    )
    alone = quick_model().learner.estimate(table, **ROLES | QUIET | roles)
    assert alone.cate.index.equals(people.index)


def test_a_saved_result_reads_its_table_again_by_the_same_roles(tmp_path):
    table = CLASSES.assign(y=np.where(CLASSES.y > 0, "well", "ill"), w=1 + CLASSES.index % 2)
    roles = {"cluster": ["a", "b"], "counts": "w", "event_value": "ill", "as_meant": ["y"]}
    result = quick_fit(table, propensity=0.5, **roles)
    saved = reloaded(result, tmp_path)
    assert saved._found.about.roles == result._found.about.roles
    assert "a/b (80 clusters)" in str(saved)
    second = saved.validate(table.assign(a=table.a + "x", bmi=table.bmi + 0.01), learner="t")
    assert "1,440 rows" in str(second)


@pytest.fixture(scope="module")
def first():
    return quick_fit(expanded(TALLY), propensity=0.5, scale="ratio")


def validated(first, table, **layout):
    return first.validate(table, learner=quick_model().learner, progressbar=False, **layout)


def test_a_second_study_may_be_kept_in_another_way(first):
    second = kept.tally(1_000, seed=1)
    with pytest.raises(cb.DataError, match="counts='w'"):
        validated(first, second)
    found = validated(first, second.eval("y = y + 1"), counts="w", event_value=2)
    pd.testing.assert_frame_equal(found.summary(), validated(first, expanded(second)).summary())


def test_a_second_study_may_be_as_meant_or_have_clusters(first):
    copies = kept.joined().eval("y = y > 140")
    with pytest.raises(cb.DataError, match="repeated"):
        validated(first, copies)
    assert len(validated(first, copies, as_meant="y").scores()) == len(copies)
    assert "400 clusters" in str(validated(first, copies, cluster="barcode"))
    with pytest.raises(cb.DataError, match="no column 'yy'"):
        validated(first, copies, as_meant="yy")
    with pytest.raises(TypeError, match="takes no 'scale'"):
        validated(first, copies, scale="odds")


@pytest.mark.parametrize(
    ("levels", "value"),
    [((1, 0), 0), ((1, 2), "2"), ((True, False), 0), (("lost", "dead"), "dead")],
)
def test_the_events_value_can_be_named(levels, value):
    table = FOLLOWED.assign(died=np.array(levels)[FOLLOWED.died])
    assert_same(encoded(table, event_value=value, **HAZARD), encoded(FOLLOWED, **HAZARD))


@pytest.mark.parametrize(
    ("table", "roles", "message"),
    [
        (TALLY.eval("w = w / 2"), {"counts": "w"}, "'w' must hold whole numbers.*weights"),
        (TALLY.eval("w = -w"), {"counts": "w"}, "'w' must hold whole numbers from 0"),
        (TALLY.eval("w = w * 1e9"), {"counts": "w"}, "'w' adds up to"),
        (TALLY.eval("w = 0"), {"counts": "w"}, "too few rows: 0"),
        (TALLY.assign(w=TALLY.w.shift()), {"counts": "w"}, "1 in the counts column 'w'"),
        (CLASSES, {"cluster": ["a", "c"]}, "no column 'c'"),
        (CLASSES.assign(b=CLASSES.b.shift()), {"cluster": ["a", "b"]}, "1 in the cluster column"),
        (CLASSES, {"as_meant": ["yy"]}, "no column 'yy'"),
        (CLASSES, {"event_value": 1}, "two values, and 'y' has more"),
        (RELAPSES, {"event_value": 2}, "'y' is never '2'"),
        (FOLLOWED, HAZARD | {"event_value": 2}, "'died'.*none is '2'"),
        (FOLLOWED.eval("died = died + 1"), HAZARD, "'died'.*event_value='2'"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_value_is_refused_before_sampling(no_sampling, table, roles, message):
    with pytest.raises(cb.DataError, match=message):
        fit(table, "bcf", **roles)


@pytest.mark.parametrize(
    ("words", "cluster"),
    [("t.csv --cluster a b", ["a", "b"]), ("--cluster a t.csv", ["a"]), ("t.csv", None)],
)
def test_the_clusters_flag_takes_several_columns_but_not_the_file(words, cluster):
    options = parsed(f"fit --outcome y --treatment z {words}".split())
    assert (options.file.name, options.cluster) == ("t.csv", cluster)


def test_a_clusters_column_is_not_taken_for_a_file_that_another_flag_took(capsys):
    words = "fit --outcome y --treatment z --cluster a b --as-meant y t.csv"
    with pytest.raises(SystemExit):
        parsed(words.split())
    assert "required: file" in capsys.readouterr().err
