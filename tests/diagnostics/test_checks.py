from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import expit
from sklearn.dummy import DummyRegressor

import cre_bayes as cb
from cre_bayes.data.variables import Variable
from cre_bayes.diagnostics.heterogeneity import calibration_slope
from cre_bayes.inference.sandwich import Scores
from cre_bayes.posterior.prior import Prior
from cre_bayes.posterior.testing import p_value_without_search
from cre_bayes.rules.evidence import Evidence
from cre_bayes.scores.bart.compat import arviz
from cre_bayes.selection.weights import BonferroniWeights
from tests.helpers import fit, quick_bcf, quick_fit, trial


def test_diagnostics_are_arvizs_on_the_raw_chains_of_both_halves(result):
    table = result.diagnostics()
    assert list(table) == ["r_hat", "ess_bulk", "ess_tail", "mcse_mean"]
    for half in ("discovery", "inference"):
        raw = result.idata[f"raw_{half}"]["ate"].to_numpy()
        assert table.loc[(half, "ATE"), "r_hat"] == pytest.approx(float(arviz().rhat(raw)))
    assert "R-hat" in str(result)


def test_short_chains_raise_a_named_warning_with_a_remedy(study):
    with pytest.warns(cb.ConvergenceWarning, match="Raise tune"):
        result = fit(study.data.head(400), quick_bcf(tune=0, draws=10, thin=1))
    assert result.checks().set_index("check").loc["Convergence", "status"] == "attention"


def test_one_short_chain_is_judged_on_its_ess_alone(study):
    with pytest.warns(cb.ConvergenceWarning, match=r"not mixed well: ESS is down to \d+ "):
        fit(study.data.head(400), quick_bcf(chains=1, tune=0, draws=10, thin=1))


def test_the_calibration_slope_has_the_right_error():
    rng, ones, ratios = np.random.default_rng(0), np.ones(300), []
    for _ in range(1000):
        predicted = rng.normal(size=300)
        total = 1 + rng.normal(size=300) * (0.5 + np.abs(predicted))
        scores = Scores(ones, total, 0 * ones, ones, None)
        ratios.append(np.divide(*calibration_slope(scores, predicted)))
    assert stats.kstest(ratios, "norm").pvalue > 0.01


def p_value_of(evidence, budget):
    return p_value_without_search(Prior(evidence, budget, cb.Discovery()), [evidence], 0.2)


def heterogeneity_p_values(effect, runs, clusters=None):
    """On four correlated covariates, with noise that grows with the first."""
    rng, ones = np.random.default_rng(0), np.ones(400)
    x = rng.normal(size=(4, 400)) + rng.normal(size=400)
    columns = {Variable(j, "number"): values for j, values in enumerate(x)}
    budget, found = BonferroniWeights.over(columns, ones, 2), []
    for _ in range(runs):
        total = effect(x) + rng.normal(size=400) * (1 + (x[0] > 0))
        total += 0 if clusters is None else rng.normal(size=400)[clusters]
        evidence = Evidence(columns, total, ones, ones, ones, total, 0 * ones, 0 * ones, clusters)
        found.append(p_value_of(evidence, budget))
    return np.array(found)


@pytest.mark.parametrize("clusters", [None, np.arange(400) // 10], ids=["rows", "clusters"])
@pytest.mark.slow
def test_the_heterogeneity_test_has_its_size(clusters):
    assert 0.025 < np.mean(heterogeneity_p_values(lambda x: 1, 600, clusters) < 0.05) < 0.07


@pytest.mark.parametrize(
    "effect",
    [lambda x: 1.0 * (x[1] > 1), lambda x: 0.08 * x.sum(axis=0), lambda x: 0.2 * x[1] * x[2]],
    ids=["a step", "many trends", "a product"],
)
@pytest.mark.slow
def test_the_heterogeneity_test_has_power(effect):
    assert np.mean(heterogeneity_p_values(effect, 30) < 0.05) > 0.7


@pytest.mark.slow
def test_many_rare_flags_do_not_fool_the_heterogeneity_test():
    rng, ones = np.random.default_rng(0), np.ones(500)
    flags = 1.0 * (rng.random((50, 500)) < 0.06)
    columns = {Variable(j, "category", ("0", "1")): values for j, values in enumerate(flags)}
    budget, fixed = BonferroniWeights.over(columns, ones, 1), [ones] * 3
    p_values = [
        p_value_of(Evidence(columns, total, *fixed, total, 0 * ones, 0 * ones, None), budget)
        for total in rng.normal(size=(60, 500))
    ]
    assert stats.kstest(p_values, "uniform").pvalue > 0.01


@pytest.mark.slow
def test_balance_allows_for_chance_among_few_clusters():
    def flagged(seed, hidden=0):
        rng, site = np.random.default_rng(seed), np.arange(1200) // 40
        x = pd.DataFrame(rng.normal(size=(30, 4))[site]).add_prefix("x")
        z = (np.argsort(np.argsort(hidden * x["x0"].to_numpy()[::40] + rng.random(30))) >= 15)[site]
        data = x.assign(site=site, z=z, y=rng.normal(size=1200))
        checks = fit(data, cluster="site", propensity=0.5).checks().set_index("check")
        return checks.loc["Balance", "status"] == "attention"

    assert not any(map(flagged, range(5)))
    assert flagged(0, hidden=5)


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
        quick_fit(study.data.assign(took_part=leak))
    assert any("'took_part' all but determines" in str(each.message) for each in caught)


@pytest.mark.parametrize("binary", [True, False])
def test_a_covariate_that_gives_away_the_outcome_is_named(study, binary):
    y = (study.data["y"] > 2) * 1 if binary else study.data["y"]
    spend = y * np.random.default_rng(0).lognormal(3, 1, 2000) if binary else np.exp(y / 3)
    with pytest.warns(cb.DataWarning, match="'spend' all but determines the outcome"):
        quick_fit(study.data.assign(y=y, spend=spend))


def test_the_bias_from_wrong_weights_and_a_wrong_model_is_measured_and_flagged(result):
    rng = np.random.default_rng(0)
    x = pd.DataFrame(rng.normal(size=(4000, 16))).add_prefix("x")
    index = x.sum(axis=1) / 4
    data = x.assign(z=rng.binomial(1, expit(0.4 * index)), y=2 * index + rng.normal(size=4000))
    biased = fit(data, cb.TLearner(DummyRegressor()), propensity=0.5)
    check = biased.checks().set_index("check").loc["Bias"]
    assert check["status"] == "attention"
    implied = float(check["detail"].split("a bias of ")[1].split()[0])
    assert implied == pytest.approx(biased.summary().loc["ATE", "estimate"], rel=0.2)
    assert result.checks().set_index("check").loc["Bias", "status"] == "passed"


def test_moran_aligns_a_table_by_its_labels_and_a_matrix_in_sorted_order(result):
    rng, names = np.random.default_rng(0), [f"area {i}" for i in range(12)]
    matrix, areas = np.triu(rng.integers(0, 2, (12, 12)), 1), np.resize(names, 2000)
    table = pd.DataFrame(matrix + matrix.T, names, names)
    expected = result.moran(table.to_numpy(), areas, ids=names)
    assert result.moran(table.iloc[rng.permutation(12), ::-1], areas) == expected
    assert result.moran(table.loc[sorted(names), sorted(names)].to_numpy(), areas) == expected
    with pytest.raises(cb.DataError, match="must name the same areas"):
        result.moran(table.rename(columns={"area 3": "area three"}), areas)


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


@pytest.mark.parametrize(
    ("r_hat", "ess", "status"), [(1.04, 150, "passed"), (1.06, 150, "note"), (1.04, 90, "note")]
)
def test_convergence_passes_only_if_the_raw_chains_mixed(result, r_hat, ess, status):
    own = result._found.chains["inference"]
    chains = {"inference": replace(own, statistics=np.array([[r_hat, ess, ess, 0]]))}
    checks = cb.Result(replace(result._found, chains=chains)).checks().set_index("check")
    assert checks.loc["Convergence", "status"] == status


def test_a_trial_is_told_nothing_of_overlap_or_of_confounding(study, tmp_path):
    data = trial(study.data.drop(columns=["y", "z"]), 1)
    known, estimated = quick_fit(data, propensity=0.5), quick_fit(data, target="att")
    assert "Overlap" in str(estimated) and "Overlap" not in str(known)
    assert "Overlap" in set(known.checks()["check"])
    assert "on the treated (ATT)" in str(estimated) and "ATE" not in str(estimated)
    known.report(tmp_path / "report.html")
    assert "unmeasured confounding" not in (tmp_path / "report.html").read_text("utf-8")
