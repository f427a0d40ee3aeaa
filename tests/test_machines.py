"""Users' machines as they are, and scikit-learn's habits."""

import os
import pickle
import shutil
import subprocess
import sys

import numpy as np
import openpyxl
import pandas as pd
import pytest
from sklearn.base import clone
from sklearn.ensemble import StackingRegressor
from sklearn.linear_model import Ridge
from sklearn.model_selection import GridSearchCV
from sklearn.neighbors import KNeighborsRegressor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from threadpoolctl import threadpool_info, threadpool_limits

import cre_bayes as cb
from cre_bayes._utils import compiling
from cre_bayes._utils.parallel import Runner
from cre_bayes.cli import main
from cre_bayes.data import limits
from tests.helpers import QUIET, ROLES, fit, quick_bcf

POSIX = pytest.mark.skipif(os.name == "nt", reason="needs POSIX limits and homes")
FIT = ["--outcome", "y", "--treatment", "z", "--learner", "t", "--seed", "0"]


def run(code, **environment):
    own = {k: v for k, v in os.environ.items() if "CACHE" not in k} | environment
    done = subprocess.run([sys.executable, "-c", code], env=own, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout


@POSIX
def test_without_a_home_caches_go_to_a_private_folder(tmp_path):
    (home := tmp_path / "a file").touch()
    code = """
import cre_bayes as cb
cb.CausalRuleEnsemble, cb.Backfit
import numba, pytensor
print(numba.config.CACHE_DIR, pytensor.config.compiledir, sep="\\n")
"""
    folders = run(code, HOME=str(home), TMPDIR=str(tmp_path)).splitlines()
    assert len(folders) == 2 and all(
        each.startswith(str(tmp_path / "cre_bayes-")) for each in folders
    )


@pytest.mark.parametrize(
    ("line", "file"),
    [("0::/job/step", "job/memory.max"), ("4:memory:/job", "memory/memory.limit_in_bytes")],
)
def test_the_limit_of_a_group_above_this_one_counts(tmp_path, line, file):
    for name, text in {"proc/self/cgroup": line, f"sys/fs/cgroup/{file}": "123456\n"}.items():
        (tmp_path / name).parent.mkdir(parents=True)
        (tmp_path / name).write_text(text)
    assert list(limits._cgroup_limits(tmp_path)) == [123_456]


@POSIX
def test_ulimit_counts():
    code = """
import resource
from cre_bayes.data.limits import installed_memory
resource.setrlimit(resource.RLIMIT_DATA, (2 * 10**9, 2 * 10**9))
print(installed_memory())
"""
    assert 0 < int(run(code)) < 2e9


def test_what_is_printed_fits_a_windows_console(result):
    for shown in (result, result.sensitivity([1, 2]), result.heterogeneity, result.checks()):
        assert str(shown).encode("cp1252").decode("cp1252") == str(shown)


def test_a_client_without_workers_is_announced_and_n_jobs_opts_out():
    from distributed import Client, LocalCluster

    local = {"processes": False, "dashboard_address": None}
    with LocalCluster(n_workers=0, **local) as cluster, Client(cluster) as client:
        assert Runner.create(-1, False).client is None
        with pytest.warns(UserWarning, match="Waiting for the Dask cluster.*n_jobs"):
            assert Runner.create(None, False).client is client


def test_nested_settings_can_be_set():
    model = cb.CausalRuleEnsemble().set_params(discovery__cutoff=0.8, learner__chains=2)
    settings = clone(model).get_params()
    assert (settings["discovery__cutoff"], settings["learner__chains"]) == (0.8, 2)
    assert model.set_params(discovery__pfer=1).discovery == cb.Discovery(cutoff=0.8, pfer=1)
    with pytest.raises(ValueError, match=r"'cutoff'.*got 'cut'"):
        model.set_params(discovery__cut=0.8)


@pytest.mark.parametrize(
    "model",
    [
        GridSearchCV(make_pipeline(StandardScaler(), Ridge()), {"ridge__alpha": [1]}, cv=2),
        make_pipeline(StandardScaler(), GridSearchCV(Ridge(), {"alpha": [1]}, cv=2)),
        StackingRegressor([("ridge", Ridge())], Ridge(), cv=2),
    ],
    ids=["search", "pipeline", "stack"],
)
def test_wrapped_models_get_the_weights(study, model):
    heavy = np.arange(400) % 2
    data = study.data.head(400).assign(w=1 + 99.0 * heavy, y=lambda t: 10.0 * t["z"] * heavy)
    roles = ROLES | QUIET | {"weights": "w", "propensity": 0.5}
    assert cb.TLearner(model).estimate(data, **roles).cate.mean() == pytest.approx(9.9, abs=0.3)
    unweighted = GridSearchCV(KNeighborsRegressor(), {"n_neighbors": [3]})
    with pytest.raises(ValueError, match="KNeighborsRegressor takes no sample_weight"):
        cb.TLearner(unweighted).estimate(data, **roles)


def test_an_error_carries_its_options_and_users_text_is_left_alone(tmp_path, capsys):
    (path := tmp_path / "t.csv").write_text("y,`header` decimal=\n1,01/02/2024\n")
    with pytest.raises(cb.DataError, match="dayfirst=True or dayfirst=False") as caught:
        cb.read_table(path)
    assert pickle.loads(pickle.dumps(caught.value)).args[0].parts == caught.value.args[0].parts
    assert main(["fit", str(path), *FIT]) == 2
    said = capsys.readouterr().err
    assert "'`header` decimal='" in said and "--dayfirst or --no-dayfirst" in said


def test_a_control_character_is_exported_and_a_failed_output_keeps_the_fit(
    study, tmp_path, capsys, monkeypatch
):
    study.data.rename(columns={"x1": "x\v1"}).to_csv(path := tmp_path / "t.csv", index=False)
    monkeypatch.setattr(cb.Result, "report", lambda *_: 1 / 0)
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    outputs = ["--export", str(tmp_path / "t.xlsx"), "--report", str(tmp_path / "r.html")]
    assert main(["fit", str(path), *FIT, *outputs]) == 2
    terms = [row[0] for row in openpyxl.load_workbook(tmp_path / "t.xlsx").active.values]
    assert any("x_x000B_1" in term for term in terms)
    (kept,) = tmp_path.glob("cre_bayes-*/result.cre")
    assert str(kept) in capsys.readouterr().err and len(cb.load(kept).rules) == len(terms) - 3


def thread_counts(_=None):
    return {each["num_threads"] for each in threadpool_info()}


def test_every_task_has_one_thread_and_the_users_setting_comes_back():
    with threadpool_limits(2):
        before = thread_counts()
        assert Runner(2).map(thread_counts, range(8), "") == [{1}] * 8
        assert thread_counts() == before


def test_the_number_of_threads_moves_no_digit(study):
    def answers(threads):
        with threadpool_limits(threads):
            result = fit(study.data, quick_bcf(), {"n_jobs": threads, "search": "all"})
            return result.summary(), result.modifiers(), result.rule_posterior().rules

    for one, two in zip(answers(1), answers(2), strict=True):
        pd.testing.assert_frame_equal(one, two, check_exact=True)


def test_a_change_to_a_kernel_that_another_calls_is_compiled_and_announced_once(tmp_path):
    package = tmp_path / "cre_bayes"
    package.mkdir()
    (package / "__init__.py").touch()
    shutil.copy(compiling.__file__, package)
    header = "from cre_bayes.compiling import compiled\n"
    outer = "from cre_bayes.inner import inner\n@compiled\ndef outer(): return inner()"
    (package / "outer.py").write_text(header + outer)

    def call():
        code = "from cre_bayes.outer import outer; print(outer())"
        command = [sys.executable, "-B", "-c", code]
        done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True)
        return int(done.stdout), done.stderr.count("This happens once")

    (package / "inner.py").write_text(header + "@compiled\ndef inner(): return 1")
    assert [call(), call()] == [(1, 1), (1, 0)]
    (package / "inner.py").write_text(header + "@compiled\ndef inner(): return 2")
    assert call() == (2, 1)
