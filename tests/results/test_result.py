"""The tables, predictions and draws of a result."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import cre_bayes as cb
from cre_bayes.scores.bart.compat import arviz
from tests.helpers import SHRUNK, covariates, quick_fit, trial

COLUMNS = ["estimate", "std_error", "lower", "upper", "p_value", "share", "stability", *SHRUNK]


def test_the_summary_has_one_shape_for_any_number_of_rules(result, no_rules):
    assert list(result.summary().index) == ["ATE", "baseline", *map(str, result.rules)]
    assert list(no_rules.summary().index) == ["ATE", "baseline"]
    assert list(result.summary()) == list(no_rules.summary("sandwich", pruned=False)) == COLUMNS
    assert list(no_rules.subgroups()) == list(result.subgroups())


def test_no_rule_is_a_normal_result(no_rules):
    ate, rows = no_rules.summary().loc["ATE"], pd.DataFrame(index=["p", "q"])
    assert "No rule was found" in str(no_rules)
    assert no_rules.predict(rows).tolist() == pytest.approx([ate["estimate"]] * 2)
    assert no_rules.predict_interval(rows)["lower"].tolist() == pytest.approx([ate["lower"]] * 2)
    assert len(no_rules.sensitivity([1, 2]).table) == 2


def test_predictions_need_only_the_rules_columns_in_any_order(study, result):
    used = sorted({name for rule in result.rules for name in rule.variables}, reverse=True)
    table = result.predict_interval(study.data[used].astype(float))
    np.testing.assert_allclose(table["estimate"], result.predict(study.data))
    assert ((table["lower"] < table["estimate"]) & (table["estimate"] < table["upper"])).all()
    assert cb.datasets.score_effects(table["estimate"], study.effect)["rmse"] < 0.3
    assert result.predict_interval(study.data.head(0)).shape == (0, 3)
    with pytest.raises(cb.DataError, match="'x1'"):
        result.predict(study.data.drop(columns="x1"))


def test_arviz_takes_idata_as_it_is(result, no_rules, tmp_path):
    alpha = result.idata.posterior["alpha"]
    assert alpha.sizes == {"chain": 2, "draw": 100, "rule": len(result.rules)}
    assert list(alpha["rule"].to_numpy()) == list(map(str, result.rules))
    assert (
        result.idata.sample_stats["variable_inclusion"].sel(forest="effect", covariate="x5").mean()
        > 1
    )
    for each in (result, no_rules):
        assert {"ate", "sigma"} <= set(arviz().summary(each.idata).index)
        assert arviz().plot_trace(each.idata) is not None
        assert arviz().plot_forest(each.idata) is not None
    check = getattr(arviz(), "plot_ppc_dist", None) or arviz().plot_ppc
    assert check(result.idata) is not None
    loo = arviz().loo(result.idata)
    residual = result.scores()["residual"]
    held_out = stats.norm.logpdf(residual, scale=residual.std()).sum()
    assert (loo.elpd if hasattr(loo, "elpd") else loo.elpd_loo) == pytest.approx(
        held_out, rel=0.005
    )
    result.idata.to_netcdf(tmp_path / "all.nc")
    again = arviz().from_netcdf(tmp_path / "all.nc")
    assert again.posterior["alpha"].equals(alpha)


@pytest.mark.parametrize("scale", ["difference", "ratio"])
def test_the_draws_in_idata_have_the_summarys_limits(scale):
    x = covariates(1_000)[0]
    data = trial(x, 0.6 * (x["u"] > 0)).eval("y = y + 5")
    result = quick_fit(data, propensity=0.5, scale=scale)
    posterior, summary = result.idata.posterior, result.summary()
    drawn = np.column_stack([posterior[name][0] for name in ("ate", "baseline", "alpha")])
    limits = np.quantile(drawn, [0.025, 0.975], axis=0).T
    np.testing.assert_allclose(limits, summary[["lower", "upper"]], rtol=1e-6)
    np.testing.assert_allclose(np.mean(drawn < summary["estimate"].to_numpy(), axis=0), 0.5)
    estimate, lower, upper = summary.iloc[2][["estimate", "lower", "upper"]]
    assert max(estimate - lower, upper - estimate) > 1.15 * min(estimate - lower, upper - estimate)
