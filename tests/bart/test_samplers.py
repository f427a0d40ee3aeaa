import os
import signal
import subprocess
import sys

import numpy as np
import psutil
import pytest

import cre_bayes as cb
from tests.helpers import QUIET, ROLES, fit, near, quick_bcf

SMALL = cb.datasets.simulate(effect=5, rows=300, random_state=0)
PGBART = {"sampler": "pgbart", "tune": 20, "draws": 15, "trees": 8, "chains": 2}


def draws(learner, data=SMALL.data, **options):
    return learner.estimate(data, **ROLES, **QUIET | options).draws.to_numpy()


@pytest.mark.parametrize("settings", [{}, PGBART | {"effect_trees": 5}], ids=["backfit", "pgbart"])
def test_one_seed_repeats_for_any_n_jobs_and_streams_differ(settings):
    learner, before = quick_bcf(**settings), set(psutil.Process().children(recursive=True))
    first = draws(learner, n_jobs=1)
    np.testing.assert_array_equal(first, draws(learner, n_jobs=2))
    assert not np.allclose(first[0], first[1])
    assert not np.allclose(first, draws(learner, random_state=1))
    assert np.mean((first.mean(axis=(0, 1)) - SMALL.effect) ** 2) < SMALL.effect.var() / 2
    assert set(psutil.Process().children(recursive=True)) <= before


def test_causal_bart_runs_on_pgbart_with_awkward_covariates():
    data = SMALL.data.assign(
        g=np.resize(list("abc"), 300), m=np.resize([0.5, np.nan, 2.5, 1.0], 300)
    )
    data["y"] += 4 * data["z"]
    found = cb.CausalBART(**PGBART).estimate(data, **ROLES, **QUIET)
    assert found.sampler == "pgbart"
    assert abs(found.cate.mean() - 4 - SMALL.effect.mean()) < 1.5
    assert found.idata.sample_stats["variable_inclusion"].sel(covariate="(treatment)").mean() > 0.5


def test_counts_go_to_poisson_bart_and_give_rate_differences():
    rng = np.random.default_rng(0)
    data = SMALL.data[["x1", "x2", "z"]].assign(years=rng.uniform(1, 5, 300))
    data["y"] = rng.poisson(data["years"] * (1 + data["x1"] + 2 * data["z"]))
    result = fit(data, cb.BCF(**PGBART | {"sampler": "auto", "effect_trees": 4}), exposure="years")
    assert result.sampler == "pgbart"
    assert "rate difference" in str(result)
    assert near(result.summary().loc["ATE"], 2)
    with pytest.raises(ValueError, match="not conjugate"):
        fit(data, cb.BCF(sampler="backfit"), exposure="years")


def test_draws_are_equivariant_to_shift_and_scale():
    moved = SMALL.data.assign(y=64 * SMALL.data["y"] + 1024)
    short = quick_bcf(tune=5, draws=10)
    np.testing.assert_allclose(draws(short, moved), 64 * draws(short), rtol=1e-4, atol=1e-3)


def test_users_can_sample_the_model_themselves():
    import pymc as pm
    from pymc_bart.bart import BARTRV

    with cb.BCF(trees=7).model(SMALL.data, **ROLES, random_state=0) as model:
        assert isinstance(model["effect"].owner.op, BARTRV)
        assert len(cb.Backfit().chain.forests[0].nodes) == 7
        idata = pm.sample(
            100,
            tune=100,
            chains=2,
            cores=1,
            step=cb.Backfit(thin=4),
            random_seed=0,
            progressbar=False,
        )
    effect = idata.posterior["effect"].mean(["chain", "draw"]) * SMALL.data["y"].std()
    assert cb.datasets.score_effects(effect, SMALL.effect)["rmse"] < 1


SCRIPT = """
import cre_bayes as cb, cre_bayes.progress as progress
progress.Bar.show = lambda self, done: done and self._label == "Sampling" and print(flush=True)
data = cb.datasets.simulate(rows=300, random_state=0).data
cb.BCF(sampler={!r}, tune=10**7).estimate(data, outcome="y", treatment="z")
"""


@pytest.mark.skipif(os.name == "nt", reason="sends a POSIX signal")
@pytest.mark.parametrize("sampler", ["backfit", "pgbart"])
def test_ctrl_c_stops_an_unguarded_script_and_leaves_no_process(sampler):
    preamble = "import signal; signal.signal(signal.SIGINT, signal.default_int_handler)"
    command = [sys.executable, "-c", preamble + SCRIPT.format(sampler)]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as script:
        try:
            script.stdout.readline()
            children = psutil.Process(script.pid).children()
            script.send_signal(signal.SIGINT)
            assert b"KeyboardInterrupt" in script.communicate(timeout=120)[1]
        finally:
            script.kill()
    assert not any(child.is_running() for child in children)
