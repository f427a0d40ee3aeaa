import os
import pickle
import signal
import subprocess
import sys

import numpy as np
import psutil
import pytest

import cre_bayes as cb
from cre_bayes.scores.bart import compat, run, schedule
from tests.helpers import QUIET, ROLES, covariates, fit, near, quick_bcf

SMALL = cb.datasets.simulate(effect=5, rows=300, random_state=0)
PGBART = {"sampler": "pgbart", "tune": 20, "draws": 15, "trees": 8, "chains": 2}


def draws(learner, data=SMALL.data, **options):
    return learner.estimate(data, **ROLES, **QUIET | options).draws.to_numpy()


# With a smaller forest and less warm-up, PyMC-BART explains only about half of the effect.
@pytest.mark.parametrize(
    "settings", [{}, PGBART | {"effect_trees": 10, "tune": 60}], ids=["backfit", "pgbart"]
)
@pytest.mark.slow
def test_one_seed_repeats_for_any_n_jobs_and_streams_differ(unshared, settings):
    learner, before = quick_bcf(**settings), set(psutil.Process().children(recursive=True))
    first = draws(learner, n_jobs=1)
    np.testing.assert_array_equal(first, draws(learner, n_jobs=2))
    assert not np.allclose(first[0], first[1])
    assert not np.allclose(first, draws(learner, random_state=1))
    assert np.mean((first.mean(axis=(0, 1)) - SMALL.effect) ** 2) < SMALL.effect.var() / 2
    assert set(psutil.Process().children(recursive=True)) <= before


@pytest.mark.slow
def test_causal_bart_runs_on_pgbart_with_awkward_covariates():
    data = SMALL.data.assign(
        g=np.resize(list("abc"), 300), m=np.resize([0.5, np.nan, 2.5, 1.0], 300)
    )
    data["y"] += 4 * data["z"]
    found = cb.CausalBART(**PGBART).estimate(data, **ROLES, **QUIET)
    assert found.sampler == "pgbart"
    assert abs(found.cate.mean() - 4 - SMALL.effect.mean()) < 1.5
    assert found.idata.sample_stats["variable_inclusion"].sel(covariate="(treatment)").mean() > 0.5


@pytest.mark.parametrize("settings", [{}, PGBART | {"chains": 1}], ids=["backfit", "pgbart"])
@pytest.mark.slow
def test_counts_give_rate_differences_under_either_sampler(settings):
    rng = np.random.default_rng(0)
    data = SMALL.data[["x1", "x2", "z"]].assign(years=rng.uniform(1, 5, 300))
    data["y"] = rng.poisson(data["years"] * (1 + data["x1"] + 2 * data["z"]))
    result = fit(data, quick_bcf(**settings, effect_trees=4), exposure="years")
    assert result.sampler == settings.get("sampler", "backfit")
    assert "rate difference" in str(result)
    assert near(result.summary().loc["ATE"], 2, within=0.37)


def test_overdispersion_is_learned_and_widens_the_posterior():
    rng, spreads = np.random.default_rng(0), []
    data = cb.datasets.simulate(rows=1_500, random_state=0).data[["x1", "z"]].assign(years=3.0)
    for dispersion in (0.7, 1e6):
        mean = 3 * (1 + data["x1"] + data["z"]) * rng.gamma(dispersion, 1 / dispersion, 1_500)
        found = quick_bcf().estimate(
            data.assign(y=rng.poisson(mean)), **ROLES, exposure="years", **QUIET
        )
        learned = found._fitted.posterior.dispersion.mean()
        assert learned == pytest.approx(0.7, abs=0.1) if dispersion < 1 else learned > 20
        spreads.append(float(found.idata.posterior["ate"].std()))
    assert spreads[0] > 2 * spreads[1]


@pytest.fixture
def rounds(monkeypatch):
    """The warm-up, draws and thinning that each chain was asked for."""
    asked, extend = [], run._extend
    monkeypatch.setattr(run, "_extend", lambda *given: asked.append(given[:3]) or extend(*given))
    return asked


def test_default_chains_thin_until_they_have_mixed_whatever_n_jobs(unshared, rounds):
    found = cb.BCF().estimate(SMALL.data, **ROLES, **QUIET, n_jobs=2)
    assert found.draws.shape == (4, 500, 300)
    assert [thin for *_, thin in rounds[::4]] == [2 ** (k + 1) for k in range(len(rounds) // 4)]
    assert len(rounds) > 4
    r_hat, ess, *_ = compat.chain_statistics(found.idata.posterior["sigma"].to_numpy())
    assert r_hat <= 1.01 and ess >= 400
    np.testing.assert_array_equal(found.draws, draws(cb.BCF(), n_jobs=1))


@pytest.mark.parametrize(
    ("settings", "expected"),
    [({"tune": 3}, (3, 9, 12)), ({"thin": 1}, (100, 9, 1)), ({"tune": 0, "thin": 5}, (0, 9, 5))],
)
def test_an_explicit_schedule_is_obeyed(rounds, settings, expected):
    assert draws(cb.BCF(chains=1, draws=9, **settings)).shape == (1, 9, 300)
    assert rounds == [expected]


def test_chains_that_never_mix_stop_at_the_budget():
    stuck = np.arange(4.0)[None, :, None] + np.random.default_rng(0).normal(size=(1, 4, 500))
    budget = schedule.NO_WARNING.budget
    assert not schedule.is_enough(lambda: (stuck, stuck), budget / 2)
    assert schedule.is_enough(lambda: (stuck, stuck), budget / 1.9)


@pytest.mark.slow
def test_a_default_fit_stops_once_its_answer_is_settled_and_a_strict_one_once_it_has_mixed(rounds):
    settings = {"search": "all"}
    quick = fit(SMALL.data, cb.BCF(), settings)
    taken, verdict = len(rounds), quick.checks().set_index("check").loc["Convergence"]
    assert verdict["status"] == "passed" and "of its error" in verdict["detail"]
    strict = fit(SMALL.data, cb.BCF(strict=True), settings)
    assert len(rounds) > 2 * taken
    raw, (first, second) = strict.diagnostics(), (r.summary().loc["ATE"] for r in (quick, strict))
    assert raw["r_hat"].max() <= 1.01 and raw["ess_bulk"].min() >= 400
    assert abs(first["estimate"] - second["estimate"]) < 0.02


@pytest.mark.slow
def test_the_stated_monte_carlo_error_is_the_spread_over_seeds():
    learner = cb.BCF(tune=20, draws=16, thin=2)
    fits = [fit(SMALL.data, learner, {"search": "all", "random_state": i}) for i in range(10)]
    ate = np.array([each.summary("sandwich").iloc[0, :2] for each in fits])
    stated = [
        each._found.chains["inference"].monte_carlo_errors["the average effect"] for each in fits
    ]
    assert 0.5 < ate[:, 0].std(ddof=1) / ate[:, 1].mean() / np.mean(stated) < 2


def test_the_warning_names_the_number_that_could_change(monkeypatch):
    monkeypatch.setattr("cre_bayes.diagnostics.convergence.MAX_MONTE_CARLO_ERROR", 0.001)
    with pytest.warns(cb.ConvergenceWarning, match=r"would move the .* by about 0\.\d\d of its st"):
        fit(SMALL.data, cb.BCF(tune=5, draws=8))


def test_strict_chains_that_have_not_mixed_are_warned_of():
    with pytest.warns(cb.ConvergenceWarning, match=r"limit 1\.01"):
        fit(SMALL.data, quick_bcf(strict=True, draws=40))


def test_an_outcome_that_is_far_from_linear_gets_more_trees():
    x, rng = covariates(1_000)
    data = x.assign(z=x.index % 2, y=x["u"] + 0.1 * rng.normal(size=1_000))
    curved = data.assign(y=data["y"] + np.sin(6 * x["u"] * x["v"]))
    models = [cb.BCF().model(each, **ROLES, propensity=0.5) for each in (data, curved)]
    assert [each["prognostic"].owner.op.m for each in models] == [40, 200]


def test_the_priors_can_be_set():
    model = cb.BCF(effect_depth_prior=(0.25, 3), effect_scale=0.5).model(SMALL.data, **ROLES)
    op = model["effect"].owner.op
    assert (op.alpha, op.beta, op.Y.std()) == pytest.approx((0.25, 3, 0.5))
    assert draws(quick_bcf(effect_scale=1e-4)).std() < 0.01 < 1 < draws(quick_bcf()).std()
    for wrong in ({"depth_prior": (1.2, 2)}, {"effect_depth_prior": 0.5}, {"scale": 0}):
        with pytest.raises(ValueError, match=f"^{next(iter(wrong))} must be"):
            draws(cb.BCF(**wrong))


@pytest.mark.parametrize("learner", [quick_bcf(), cb.CausalBART(tune=20, draws=20), cb.TLearner()])
def test_an_estimate_pickles(learner):
    found = learner.estimate(SMALL.data, **ROLES, **QUIET)
    again = pickle.loads(pickle.dumps(found))
    assert again.cate.equals(found.cate)
    if found.sampler:
        assert again.draws.equals(found.draws)
        assert again.predict(SMALL.data).equals(found.predict(SMALL.data))


def test_idata_is_written_to_netcdf(tmp_path):
    for found in (fit(SMALL.data, quick_bcf()), quick_bcf().estimate(SMALL.data, **ROLES, **QUIET)):
        found.idata.to_netcdf(path := str(tmp_path / f"{type(found).__name__}.nc"))
        assert (
            compat.arviz().from_netcdf(path).posterior["ate"].equals(found.idata.posterior["ate"])
        )


def test_draws_are_equivariant_to_shift_and_scale():
    moved = SMALL.data.assign(y=64 * SMALL.data["y"] + 1024)
    short = quick_bcf(tune=5, draws=10)
    np.testing.assert_allclose(draws(short, moved), 64 * draws(short), rtol=1e-4, atol=1e-3)


SCRIPT = """
import cre_bayes as cb, cre_bayes._utils.progress as progress
progress.Bar.show = lambda self, done: done and self._label == "Sampling" and print(flush=True)
data = cb.datasets.simulate(rows=300, random_state=0).data
cb.BCF(sampler={!r}, tune=10**7).estimate(data, outcome="y", treatment="z")
"""


@pytest.mark.skipif(os.name == "nt", reason="sends a POSIX signal")
@pytest.mark.parametrize("sampler", ["backfit", "pgbart"])
@pytest.mark.slow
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
