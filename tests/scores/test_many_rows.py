"""On many rows a small misfit is a large bias, so the outcome model changes."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import cre_bayes as cb
from cre_bayes.scores.bart.binning import MAX_BINS, Binning
from tests.helpers import QUIET, ROLES, fit

SHORT = {"chains": 1, "tune": 40, "draws": 40, "thin": 2}


def study(rows, seed=0):
    """A curve, a corner and a product confound. Returns the scores of the true models too."""
    rng = np.random.default_rng(seed)
    x = pd.DataFrame(rng.normal(size=(rows, 5)), columns=list("abcde"))
    bend = x.eval("0.5 * sin(1.5 * a) + 0.9 * ((b > 0.4) & (c > -0.6)) + 0.3 * d * e - 0.3")
    chance = expit(1.2 * bend.to_numpy(float))
    z = rng.binomial(1, chance)
    noise = rng.normal(size=rows)
    oracle = 1 + (z - chance) / (chance * (1 - chance)) * noise
    return x.assign(z=z, y=2 * bend + z + noise), oracle


def test_the_estimate_is_close_to_that_of_the_true_models():
    table, oracle = study(40_000)
    ate = fit(table, cb.BCF(**SHORT), modifiers=["a"]).summary().loc["ATE"]
    error = oracle.std() / np.sqrt(len(table))
    assert ate["estimate"] == pytest.approx(oracle.mean(), abs=0.6 * error)
    assert ate["std_error"] == pytest.approx(error, rel=0.1)


def test_so_is_a_doses_slope_and_the_bias_check_is_quiet():
    table, _ = study(30_000)
    level = (table["d"] * table["e"] + np.sin(1.5 * table["a"])).to_numpy()
    luck, noise = np.random.default_rng(1).normal(size=(2, len(table)))
    table = table.assign(z=level + luck, y=2 * level + 0.5 * (level + luck) + noise)
    result = fit(table, cb.BCF(**SHORT), modifiers=["a"], continuous=True)
    oracle = 0.5 + luck @ noise / (luck @ luck)
    slope = result.summary().loc["ATE", "estimate"]
    assert slope == pytest.approx(oracle, abs=0.6 / np.sqrt(len(table)))
    assert result.checks().set_index("check").loc["Bias", "status"] == "passed"


def test_new_rows_get_the_score_that_the_forest_was_fitted_to():
    table, _ = study(11_000)
    table["y"] = (table["y"] > 1).astype(int)  # so that the effect depends on the prognosis
    found = cb.BCF(**SHORT).estimate(table, **ROLES, **QUIET)
    fitted = found.draws.mean(("chain", "draw")).to_numpy()
    np.testing.assert_allclose(found.predict(table.head(200)), fitted[:200], atol=1e-4)


def test_a_few_columns_hold_the_curve():
    table, _ = study(21_000)
    model = cb.BCF().model(table.assign(p=0.5), **ROLES, propensity="p", smooth=True)
    design = model["slopes_design"].get_value()
    curve = table["d"] * table["e"] + np.sin(1.5 * table["a"])
    left = np.linalg.lstsq(np.column_stack([design, table["z"], 1 - table["z"]]), curve)[1]
    assert design.shape[1] < 30
    assert left.item() < 0.05 * len(table) * curve.var()


@pytest.mark.parametrize(("rows", "outermost"), [(5_000, 20), (50_000, 25), (500_000, 32)])
def test_the_outermost_bins_hold_few_rows_however_many_there_are(rows, outermost):
    x = np.random.default_rng(rows).lognormal(size=(rows, 1))
    sizes = np.bincount(Binning.learn(x, np.array([False])).apply(x).codes[0])
    assert len(sizes) == MAX_BINS
    assert sizes[[0, -1]] == pytest.approx(outermost, abs=2)
    assert sizes.max() < 1.06 * rows / MAX_BINS
