import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import expit

import cre_bayes as cb
from cre_bayes.bart.compat import arviz
from cre_bayes.checks.heterogeneity import calibration_test
from cre_bayes.inference.scores import Scores
from tests.helpers import fit, quick_bcf


def test_diagnostics_are_arvizs_on_the_raw_chains_of_both_halves(result):
    table = result.diagnostics()
    assert list(table) == ["r_hat", "ess_bulk", "ess_tail", "mcse_mean"]
    for half in ("discovery", "inference"):
        raw = result.idata[f"raw_{half}"]["ate"].to_numpy()
        assert table.loc[(half, "ATE"), "r_hat"] == pytest.approx(float(arviz().rhat(raw)))
    assert "R-hat" in str(result)


def test_short_chains_raise_a_named_warning_with_a_remedy(study):
    with pytest.warns(cb.ConvergenceWarning, match="Raise tune"):
        result = fit(study.data, quick_bcf(tune=0, draws=10, thin=1))
    assert result.checks().set_index("check").loc["Convergence", "status"] == "attention"


def test_one_short_chain_is_judged_on_its_ess_alone(study):
    with pytest.warns(cb.ConvergenceWarning, match=r"not mixed well: ESS is down to \d+ "):
        fit(study.data, quick_bcf(chains=1, tune=0, draws=10, thin=1))


def test_the_calibration_test_has_its_size():
    rng, ones, p_values = np.random.default_rng(0), np.ones(300), []
    for _ in range(1000):
        predicted = rng.normal(size=300)
        total = 1 + rng.normal(size=300) * (0.5 + np.abs(predicted))
        p_values.append(
            calibration_test(Scores(ones, total, 0 * ones, ones, None), predicted).p_value
        )
    assert stats.kstest(p_values, "uniform").pvalue > 0.01


def test_the_calibration_slope_is_near_one_for_strong_effects(result):
    assert result.heterogeneity.slope == pytest.approx(1, abs=0.3)
    assert result.heterogeneity.p_value < 1e-6


def test_balance_is_the_standardised_difference_and_weighting_shrinks_it(study, result):
    arms, row = study.data.groupby("z")["x1"], result.balance().loc["x1 = 1"]
    assert row["before"] == pytest.approx(arms.mean().diff()[1] / np.sqrt(arms.var(ddof=0).mean()))
    assert abs(row["after"]) < 0.1 < row["before"]


def test_poor_overlap_and_clipping_are_reported():
    rng = np.random.default_rng(0)
    a, b = rng.normal(size=(2, 1000))
    data = pd.DataFrame(
        {"a": a, "b": b, "z": rng.binomial(1, expit(3 * (a + b))), "y": a + b[::-1]}
    )
    with pytest.warns(cb.OverlapWarning, match="target="):
        result = fit(data, settings={"clip": 0.05})
    at_limit = np.isclose(np.abs(result.scores()["propensity"] - 0.5), 0.45).sum()
    assert result.overlap()["clipped"].sum() == at_limit > 0
    assert "Overlap is poor" in str(result)
    assert "clipped" in str(result)


def test_a_covariate_that_gives_away_the_treatment_is_named(study):
    leak = study.data["z"].where(study.data.index % 50 > 0, 0)
    with pytest.warns(UserWarning) as caught:
        fit(study.data.assign(took_part=leak))
    assert any("'took_part' all but determines" in str(each.message) for each in caught)


def test_morans_i_equals_esdas(study, result):
    import esda
    from libpysal.weights import lat2W

    weights, areas = lat2W(8, 8), np.arange(2000) % 64
    means = result.scores()["residual"].groupby(areas).mean().to_numpy()
    theirs = esda.Moran(means, lat2W(8, 8), permutations=0)
    for adjacency in (weights, weights.sparse):
        ours = result.moran(adjacency, areas)
        assert (ours.statistic, ours.z_score, ours.p_value) == pytest.approx(
            (theirs.I, theirs.z_rand, theirs.p_rand)
        )
    order = np.random.default_rng(0).permutation(64)
    assert result.moran(
        weights.sparse[order][:, order], areas, ids=order
    ).statistic == pytest.approx(theirs.I)
    with pytest.raises(cb.DataError, match="not in the adjacency"):
        result.moran(weights, areas + 1)


def test_predictive_draws_resemble_the_outcome(result):
    simulated, observed = (
        result.idata["posterior_predictive"]["outcome"],
        result.idata["observed_data"]["outcome"],
    )
    assert float(simulated.std()) == pytest.approx(float(observed.std()), rel=0.05)
    assert float((simulated - observed).std()) == pytest.approx(np.sqrt(2), rel=0.1)
