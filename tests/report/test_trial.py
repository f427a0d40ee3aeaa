"""The subgroup section of a trial's report."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

from cre_bayes.cli import main
from cre_bayes.designs.by_risk import _predicted_quarters
from tests.helpers import SHRUNK, covariates, quick_fit, reloaded, trial

X, RNG = covariates(1_200)
DATA = X.assign(site=RNG.choice(["=N", "S", "$W$", "tiny"], 1_200, p=[0.33, 0.33, 0.33, 0.01]))
DATA = DATA.assign(z=RNG.integers(0, 2, 1_200), age=RNG.normal(60, 10, 1_200).round())
DATA["y"] = RNG.binomial(1, (0.35 + 0.25 * DATA.u) * 0.7**DATA.z)
DATA["age"] = DATA.age.mask(DATA.index % 10 == 0)
NAMED = ["a", "site", "age", "u > 0.98"]
LABELS = {"z": "Aspirin", "a": {0: "Women", 1: "Men"}, "site": "Hospital", "S": "South"}


@pytest.fixture(scope="module")
def result():
    return quick_fit(
        DATA, settings={"search": "all"}, scale="odds", propensity=0.5, subgroups=NAMED
    )


def words_in(ax):
    return [each.get_text().strip() for each in ax.texts]


def test_each_level_has_a_row_with_its_counts(result, tmp_path):
    table = reloaded(result, tmp_path).subgroup_table()
    assert list(table) == [
        *("treated", "controls", "treated_events", "control_events"),
        *("estimate", "lower", "upper", *SHRUNK, "p_interaction", "p_trend"),
    ]
    assert table.loc["age"].index.tolist() == ["<= 57", "> 57 to 65", "> 65", "(missing)"]
    assert table.loc["u > 0.98"].index.tolist() == ["Yes", "No"]
    counts = DATA[DATA.z == 1].groupby("site").y.agg(["size", "sum"])
    assert (
        table.loc["site"][["treated", "treated_events"]].values.tolist() == counts.values.tolist()
    )
    assert table.loc[("a", "1"), "p_interaction"] == pytest.approx(
        result.prespecified().loc["a = 0", "p_value"]
    )


def test_a_small_level_is_not_estimable_but_has_a_shrunk_estimate(result):
    table = result.subgroup_table()
    for key in (("site", "tiny"), ("u > 0.98", "Yes")):
        assert (
            table.loc[key, "estimate":"upper"].isna().all() and table.loc[key, SHRUNK].notna().all()
        )
    assert np.isfinite(table.loc[("u > 0.98", "No"), "upper"]) and "not estimable" in str(result)


def test_the_test_of_interaction_is_that_of_a_regression_of_the_scores():
    data = trial(DATA[DATA.site != "tiny"], 0.4 * (DATA.site[DATA.site != "tiny"] == "S"))
    result = quick_fit(data, subgroups=["site"], propensity=0.5)
    design = sm.add_constant(pd.get_dummies(data.site, drop_first=True, dtype=float).to_numpy())
    theirs = sm.OLS(result.scores()["weighted_score"].to_numpy(), design).fit(cov_type="HC3")
    ours = result.subgroup_table().loc["site", "p_interaction"]
    assert np.log(ours).tolist() == pytest.approx([np.log(theirs.f_pvalue)] * 3, rel=0.02)


def test_a_named_variable_gets_more_of_the_prior():
    prior = quick_fit(trial(X, 1), subgroups=["a"]).rule_posterior().variables["prior"]
    assert prior["a"] > 2 * prior["b"]


def test_the_figure_holds_the_table_in_the_users_words(result):
    ax = result.plot(labels=LABELS, maximize=False)
    table = result.subgroup_table()
    for markers, column in (("Ds", "estimate"), ("d", "shrunk")):
        drawn = [line.get_xdata()[0] for line in ax.lines if line.get_marker() in markers]
        np.testing.assert_allclose(drawn, table[column])
    words = words_in(ax)
    assert {"Women", "South", "Hospital †", "$W$", "not estimable"} <= set(words)
    assert ax.get_xscale() == "log" and {"← Favours Aspirin", "Favours control →"} <= set(words)
    assert "Favours Aspirin →" in words_in(result.plot(labels=LABELS, maximize=True))


def test_ten_variables_fit_one_page():
    levels = {f"x{j}": RNG.integers(0, 2 + j % 2, 1_200) for j in range(10)}
    result = quick_fit(DATA[["y", "z"]].assign(**levels), scale="odds", subgroups=list(levels))
    width, height = result.plot().figure.get_size_inches()
    assert width <= 8.3 and height <= 11


def test_the_baseline_table_is_that_of_pandas(result):
    table, treated = result.baseline_table()["treated"], DATA[DATA.z == 1]
    assert table["age", "mean (SD)"] == f"{treated.age.mean():.1f} ({treated.age.std():.1f})"
    assert table["a", "1"] == f"{treated.a.sum()} ({treated.a.mean():.1%})"
    assert table["age", "(missing)"].startswith(f"{treated.age.isna().sum()} (")


def test_one_ratio_gives_a_trend_in_differences_and_none_in_ratios():
    x, rng = covariates(30_000)
    z = rng.integers(0, 2, len(x))
    result = quick_fit(
        x.assign(z=z, y=rng.binomial(1, (0.35 + 0.3 * x.u) * 0.6**z)), propensity=0.5
    )
    table = result.by_risk()
    np.testing.assert_allclose(table["risk"], [0.125, 0.275, 0.425, 0.575], atol=0.025)
    np.testing.assert_allclose(table["ratio"], 0.6, atol=0.1)
    assert table["p_trend"].max() < 0.001 and table["p_trend_ratio"].min() > 0.01
    assert table["estimate"].mean() == pytest.approx(
        result.summary().loc["ATE", "estimate"], abs=1e-3
    )
    np.testing.assert_allclose(table["nnt"], -1 / table["estimate"])
    assert result.plot("risk")[0].get_yscale() == "log"


def test_no_rows_own_outcome_decides_its_quarter(monkeypatch):
    studies = []
    monkeypatch.setattr(
        "cre_bayes.designs.by_risk._predicted_quarters",
        lambda study: studies.append(study) or _predicted_quarters(study),
    )
    quick_fit(DATA[:300])
    study = studies[0]
    before = _predicted_quarters(study)
    for row in range(5):
        study.outcome[row] = 1 - study.outcome[row]
        assert [each[row] for each in _predicted_quarters(study)] == [each[row] for each in before]
        study.outcome[row] = 1 - study.outcome[row]


def test_censored_times_have_risks_by_quarter_on_any_scale():
    x, rng = covariates(4_000)
    z = rng.integers(0, 2, len(x))
    time, end = rng.exponential(np.exp(0.5 * z - x.u)), rng.uniform(0.5, 4, len(x))
    data = x.assign(z=z, y=np.minimum(time, end), e=time < end)
    hazards = np.exp(np.array([-0.75, -0.25, 0.25, 0.75]))
    for scale in ("difference", "risk", "hazard"):
        table = quick_fit(data, event="e", horizon=1, scale=scale).by_risk()
        np.testing.assert_allclose(table["risk"], 1 - np.exp(-hazards), atol=0.07)
        np.testing.assert_allclose(
            table["estimate"], np.exp(-hazards) - np.exp(-0.607 * hazards), atol=0.1
        )


def test_the_methods_paragraph_is_true_of_the_fit(result, tmp_path):
    result.report(tmp_path / "report.html", labels=LABELS)
    page = (tmp_path / "report.html").read_text()
    for words in (
        "odds ratio is marginal",
        "was randomised",
        "defined by a; Hospital; age",
        "PATH",
    ):
        assert words in page
    assert "unmeasured confounding" not in page and "Baseline characteristics" in page


def test_the_command_line_does_it_all(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    DATA.to_csv("trial.csv", index=False)
    flags = (
        "fit trial.csv --outcome y --treatment z --learner t --scale odds --subgroups a site "
        "--labels z=Aspirin a:1=Men --figure f.svg --report r.html "
        "--tables subgroup_table=s.csv baseline_table=b.md by_risk=r.tex "
        "--methods m.txt --leave-out shrunk rules"
    )
    assert main(flags.split()) == 0
    levels = pd.read_csv("s.csv")["level"].tolist()
    assert "Men" in levels and "'=N" in levels
    assert all((tmp_path / name).stat().st_size for name in ("f.svg", "r.html", "b.md", "r.tex"))
    said = (tmp_path / "m.txt").read_text("utf-8")
    assert "effect of Aspirin" in said and "search is not reported" in said
    assert "Shrunk" not in said and "shrunk" not in pd.read_csv("s.csv")
