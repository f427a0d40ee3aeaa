import os
import signal

import numpy as np
import pandas as pd
import pytest

import cre_bayes as cb
from tests.helpers import ROLES, SHRUNK, fit, model, near, quick_bcf, texts

DATA = cb.datasets.simulate(effect=3, rows=4000, random_state=0).data.drop(
    columns=["x7", "x8", "x9", "x10"]
)


def write_ragged(folder):
    for i, (start, end) in enumerate([(0, 7), (7, 7), (7, 2500), (2500, 4000)]):
        DATA.iloc[start:end].to_parquet(folder / f"part-{i}.parquet")
    return folder


@pytest.mark.parametrize("learner", [quick_bcf(), "x"], ids=["bcf", "x"])
@pytest.mark.parametrize("clustered", [False, True])
def test_collapsed_and_uncollapsed_fits_agree(learner, clustered):
    data, roles = (DATA.assign(g=DATA.index % 40), {"cluster": "g"}) if clustered else (DATA, {})
    rows, cells = (fit(data, learner, {"collapse": flag}, **roles) for flag in (False, True))
    assert "collapsed" in str(cells)
    shared = rows.summary().index.intersection(cells.summary().index)
    assert len(shared) >= 4
    for interval in ("posterior", "sandwich"):
        a, b = rows.summary(interval).loc[shared], cells.summary(interval).loc[shared]
        assert ((a["estimate"] - b["estimate"]).abs() < 0.06).all()
        np.testing.assert_allclose(a["std_error"], b["std_error"], rtol=0.15)


@pytest.mark.parametrize("collapse", [False, True])
def test_parquet_and_dask_give_the_frames_result(tmp_path, collapse):
    import dask.dataframe as dd

    expected = fit(DATA, settings={"collapse": collapse}).summary()
    for source in (write_ragged(tmp_path), dd.read_parquet(tmp_path)):
        found = fit(source, settings={"collapse": collapse}).summary()
        pd.testing.assert_frame_equal(found.drop(columns=SHRUNK), expected.drop(columns=SHRUNK))
        # Partitions are summed in another order, and a rounding error can turn a Markov chain.
        pd.testing.assert_frame_equal(found[SHRUNK], expected[SHRUNK], atol=0.01)


def test_a_damaged_partition_is_named(tmp_path, no_sampling):
    (write_ragged(tmp_path) / "part-2.parquet").write_bytes(b"PAR1 and no more")
    with pytest.raises(cb.DataError, match=r"part-2\.parquet"):
        fit(tmp_path)


def test_the_synthetic_application_collapses_by_itself_and_finds_what_was_planted(tmp_path):
    study = cb.datasets.synthetic_air_pollution(
        400_000, zip_codes=1000, strength=5, folder=tmp_path, random_state=0
    )
    roles = {
        "outcome": "died",
        "treatment": "exposed",
        "cluster": "zip",
        "modifiers": study.individual,
    }
    result = model(quick_bcf(thin=2)).fit(study.data / "region=Midwest", **roles)
    assert "Gaussian working likelihood" in " ".join(str(result).split())
    for rule, effect in study.planted["Midwest"].items():
        assert near(result.summary().loc[str(rule)], effect, within=0.035)
    assert result.moran(study.adjacency).areas == 240


@pytest.mark.skipif(os.name == "nt", reason="sends a POSIX signal")
@pytest.mark.slow
def test_a_cluster_gives_the_same_result_even_if_a_worker_dies(tmp_path, unshared):
    from distributed import Client, LocalCluster, WorkerPlugin

    class DieOnce(WorkerPlugin):
        def transition(self, key, start, finish, **_):
            if finish == "executing" and len(list(marks.iterdir())) < 7:
                (marks / str(key)).touch()
                if len(list(marks.iterdir())) == 7:
                    os.kill(os.getpid(), signal.SIGKILL)

    (marks := tmp_path / "_marks").mkdir()
    analysis, folder = model(quick_bcf(thin=2, draws=40)), write_ragged(tmp_path)
    alone, by_level = analysis.fit(folder, **ROLES), model().fit_by(folder, by="x3", **ROLES)
    local = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    local["scheduler_kwargs"] = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=2, **local) as cluster, Client(cluster) as client:
        client.register_plugin(DieOnce())
        shared_out = analysis.fit(folder, **ROLES)
        assert len(list(marks.iterdir())) >= 7
        pd.testing.assert_frame_equal(
            model().fit_by(folder, by="x3", **ROLES).summary(), by_level.summary()
        )
    pd.testing.assert_frame_equal(shared_out.summary(), alone.summary(), check_exact=True)
    assert texts(shared_out.rules) == texts(alone.rules)
