"""A posterior from elsewhere."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from sklearn.linear_model import LogisticRegression

import cre_bayes as cb
from tests.helpers import ROLES, SPLIT, covariates, fit, model, near, reloaded, texts

X, RNG = covariates(600)
Z = RNG.permutation(600) % 2
CONTROL = 2 * X["u"].to_numpy()
EFFECT = 1 + 2.0 * X["a"].to_numpy()
DATA = X.assign(z=Z, y=CONTROL + Z * EFFECT + RNG.standard_normal(600))
NOISE = DATA["y"].to_numpy() - CONTROL - Z * EFFECT
WOBBLE = 0.05 * RNG.standard_normal((2, 2, 40, 1))
ARMS = {"control": CONTROL + WOBBLE[0], "treated": CONTROL + EFFECT + WOBBLE[1]}
# The error of the best possible estimate: the noise, and the sampling of the rows' effects.
LEAST_ERROR = np.sqrt((4 + EFFECT.var()) / 600)


def scores(data=DATA, **draws):
    return model(cb.Draws(**draws)).pseudo_outcomes(data, **ROLES, propensity=0.5).scores()


@pytest.fixture(scope="module")
def result():
    return fit(DATA, cb.Draws(**ARMS), propensity=0.5)


def test_draws_give_rules_and_a_result_that_saves_without_them(result, tmp_path):
    assert texts(result.rules) == ["a = 1"]
    assert near(result.summary().loc["a = 1"], 2, within=0.4)
    assert "a posterior that was supplied (2 × 40 draws)" in " ".join(str(result).split())
    again = reloaded(result, tmp_path)
    assert again.settings["learner"] == "Draws(control=..., treated=...)"
    pd.testing.assert_frame_equal(again.summary(), result.summary())
    raw = (ARMS["treated"] - ARMS["control"]).mean(axis=2)
    np.testing.assert_allclose(again.idata["raw_inference"]["ate"], raw)


@pytest.mark.parametrize("kind", ["ppc", "inclusion"])
def test_a_question_that_draws_cannot_answer_says_so(result, kind):
    with pytest.raises(ValueError, match=r"Draws lack|forests of BCF"):
        result.plot(kind)


def test_held_out_draws_give_the_textbook_scores():
    control, treated = (each.mean(axis=(0, 1)) for each in ARMS.values())
    y = DATA["y"].to_numpy()
    textbook = treated - control + 2 * np.where(Z, y - treated, control - y)
    np.testing.assert_allclose(scores(**ARMS, held_out=True)["weighted_score"], textbook)


@pytest.mark.parametrize("form", ["arms", "effect"])
def test_draws_that_reproduce_the_outcomes_do_not_narrow_the_interval(form):
    control, treated = ARMS["control"] + (1 - Z) * NOISE, ARMS["treated"] + Z * NOISE
    given = {"control": control, "treated": treated}
    error = scores(**given if form == "arms" else {"effect": treated - control})[
        "weighted_score"
    ].sem()
    assert 0.95 < error / LEAST_ERROR < 1.1


def test_every_layout_gives_the_same_scores():
    labelled = {
        name: xr.DataArray(values, dims=["chain", "draw", "row"]).stack(sample=["chain", "draw"])
        for name, values in ARMS.items()
    }
    flat = {name: values.reshape(80, 600) for name, values in ARMS.items()}
    plain = scores(**ARMS, held_out=True)["weighted_score"]
    for given in (labelled, flat):
        np.testing.assert_allclose(scores(**given, held_out=True)["weighted_score"], plain)


def test_draws_may_have_the_rows_that_are_dropped_or_lack_them():
    gaps = DATA.assign(y=DATA["y"].mask(DATA.index < 9))
    ensemble = [
        model(cb.Draws(**{k: v[..., start:] for k, v in ARMS.items()}, held_out=True))
        for start in (0, 9)
    ]
    whole, kept = (
        e.pseudo_outcomes(gaps, **ROLES, propensity=0.5, drop_missing=True) for e in ensemble
    )
    pd.testing.assert_frame_equal(whole.scores(), kept.scores())
    np.testing.assert_allclose(whole.draws, (ARMS["treated"] - ARMS["control"])[..., 9:])


def test_a_risk_ratio_from_draws_of_risks():
    rng = np.random.default_rng(1)
    x = covariates(4_000)[0].assign(z=rng.integers(0, 2, 4_000))
    risks = np.array([0.2 + 0.1 * x["u"], (0.2 + 0.1 * x["u"]) * (1 + 1.5 * x["a"])])
    x["y"] = rng.binomial(1, risks[x["z"], np.arange(4_000)])
    control, treated = risks[:, None] * rng.normal(1, 0.02, (2, 30, 1))
    learner = cb.Draws(control=control, treated=treated, propensity_model=LogisticRegression())
    found = fit(x, learner, scale="ratio").subgroups().loc["a = 1"]
    assert near(found, 2.5, within=0.4)
    assert abs(found["outside"] - 1) < 0.2


ORDER = RNG.permutation(600)
LABELLED = xr.DataArray(ARMS["treated"], {"row": ORDER}, ["chain", "draw", "row"])
WRONG = {
    "Put the rows last": {"effect": ARMS["treated"][0].T},
    "with the table's 600 rows": {"effect": ARMS["treated"][..., :500]},
    "Give at least 20": {"effect": ARMS["treated"][0, :5]},
    "same draws of both": {"control": ARMS["control"], "treated": ARMS["treated"][0]},
    "together, or `effect` alone": {"control": ARMS["control"]},
    "in 1 rows, first in row 7": {"effect": np.where(np.arange(600) == 7, np.nan, ARMS["treated"])},
    "labels in another order": {"effect": LABELLED},
    "seem to be in another order": {k: v[..., ORDER] for k, v in ARMS.items()},
    "rows of Draws follow neither": {"effect": (EFFECT + WOBBLE[0])[..., ORDER]},
    "in its own units": {k: v + 5 for k, v in ARMS.items()},
    "arms exchanged": {"control": ARMS["treated"], "treated": ARMS["control"]},
    "Every draw is the same": {"effect": np.tile(EFFECT, (50, 1))},
    "array of numbers": {"effect": {"tau": [1, 2]}},
}


@pytest.mark.parametrize("message", WRONG)
def test_draws_that_cannot_be_of_this_table_are_refused(message):
    with pytest.raises(ValueError, match=message):
        scores(**WRONG[message])


def test_a_split_and_other_kinds_of_study_are_refused(no_sampling):
    with pytest.raises(ValueError, match="would not be honest"):
        fit(DATA, cb.Draws(**ARMS), SPLIT)
    with pytest.raises(ValueError, match="cannot be used with `instrument`"):
        fit(DATA.assign(offer=Z | X["b"]), cb.Draws(**ARMS), instrument="offer")


def test_a_posterior_that_the_scores_contradict_is_flagged(result):
    assert "[passed] Your posterior" in str(result)
    with pytest.warns(cb.DataWarning, match=r"average difference is -2\.0.*list every confounder"):
        fit(DATA, cb.Draws(effect=WOBBLE[0] - EFFECT), propensity=0.5)


def test_each_level_of_fit_by_takes_its_own_rows_draws():
    ensemble = model(cb.Draws(**ARMS, held_out=True))
    results = ensemble.fit_by(DATA, by="a", **ROLES, propensity=0.5, covariates=["u"])
    whole = scores(**ARMS, held_out=True)["weighted_score"]
    for level in (0, 1):
        np.testing.assert_allclose(
            results[level].scores()["weighted_score"], whole[X["a"] == level]
        )
