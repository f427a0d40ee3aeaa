import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import linprog
from scipy.special import expit

from benchmarks.designs.faults import analyse, paired
from cre_bayes.diagnostics.sensitivity import largest_tilt
from tests.helpers import covariates, fit, quick_fit, quick_model


@given(st.integers(0, 10**6), st.floats(1, 10), st.integers(1, 30))
def test_the_closed_form_is_the_linear_programmes_optimum(seed, bound, rows):
    rng = np.random.default_rng(seed)
    residual, weight = rng.normal(size=rows).round(1), rng.uniform(0.1, 3, rows)
    best = linprog(
        -weight * residual, A_eq=[weight], b_eq=[weight.sum()], bounds=(1 / bound, bound)
    )
    ours = largest_tilt(residual, weight, np.array([bound])).sum()
    assert ours == pytest.approx(-best.fun - weight @ residual, abs=1e-5)


def test_an_alphas_bounds_are_those_of_the_whole_linear_programme(study, result):
    scores = result.scores().query("half == 'inference'")
    data, e = study.data.loc[scores.index], scores["propensity"].to_numpy()
    design = np.column_stack([np.ones(len(data)), *(rule.mask(data) for rule in result.rules)])
    loading, z = np.linalg.pinv(design)[1], data["z"].to_numpy()
    odds = np.where(z, (1 - e) / e, e / (1 - e))
    gain = loading * (2 * z - 1) * odds * scores["residual"].to_numpy()
    stratum = np.unique(np.column_stack([design, z]), axis=0, return_inverse=True)[1]
    balance = odds * (stratum == np.unique(stratum)[:, None])
    ends = [
        s * linprog(s * gain, A_eq=balance, b_eq=balance.sum(1), bounds=(0.5, 2)).fun
        for s in (1, -1)
    ]
    row = result.sensitivity([2]).table.loc[("alpha", str(result.rules[0]), 2)]
    expected = loading @ scores["weighted_score"] - gain.sum() + np.array(ends)
    np.testing.assert_allclose(row[["least", "most"]], expected, atol=1e-6)


def test_one_gives_the_ordinary_estimate_and_the_bounds_widen(result):
    found = result.sensitivity([1, 1.5, 3])
    plain = found.table.xs(1, level="lambda").drop("subgroup").to_numpy()
    ordinary = result.summary().drop("baseline")[["estimate", "estimate", "lower", "upper"]]
    np.testing.assert_allclose(plain, ordinary, atol=1e-9)
    steps = found.table.groupby(level=[0, 1]).diff().dropna()
    assert (steps * [-1, 1, -1, 1] > 0).all(axis=None)
    key = ("alpha", str(result.rules[0]))
    at = result.sensitivity([found.tipping[key]]).table.loc[key]
    assert at[["lower", "upper"]].abs().min(axis=None) < 0.05


def confounded(seed):
    """No effect, and a hidden trait that multiplies or divides the odds of treatment by 2."""
    rng = np.random.default_rng(seed)
    x, hidden = rng.integers(0, 2, 2000), rng.choice([-1, 1], 2000)
    z = rng.binomial(1, expit(0.3 * x + np.log(2) * hidden))
    return pd.DataFrame({"x": x, "z": z, "y": x + hidden + rng.normal(0, 0.5, 2000)})


@pytest.mark.parametrize("target", ["ate", "att"])
@pytest.mark.slow
def test_a_planted_confounder_is_covered_at_its_strength_only(target):
    tables = [
        fit(confounded(s), target=target).sensitivity([1, 2.1]).table.loc["ate"] for s in range(6)
    ]
    held = np.array([(table["lower"] < 0) & (table["upper"] > 0) for table in tables])
    assert held.sum(axis=0).tolist() == [0, 6]


@pytest.mark.parametrize("binary", [False, True])
def test_cells_give_nearly_the_bounds_of_their_rows(binary):
    data = confounded(0)
    data["y"] = (data["y"] > 0.5) * 1 if binary else data["y"]
    rows, cells = (
        fit(data, settings={"collapse": c}).sensitivity([2]).table.loc["ate"] for c in (False, True)
    )
    np.testing.assert_allclose(cells, rows, atol=0.08 * data["y"].std())


def test_a_bad_lambda_is_refused(result):
    with pytest.raises(ValueError, match="lambdas"):
        result.sensitivity([0.5])


@pytest.mark.parametrize("kind", ["ratio", "survival", "arms", "arms' ratio"])
def test_other_kinds_start_from_their_estimates_and_widen(kind):
    table, roles, _ = paired(np.random.default_rng(0), kind, "propensity")
    result = analyse(quick_model(significance=1, max_depth=1), table, roles)
    found = result.sensitivity([1, 1.5])
    start, later = (
        found.table.xs(each, level="lambda").drop("subgroup", errors="ignore") for each in (1, 1.5)
    )
    summary = result.summary().drop("baseline")
    np.testing.assert_allclose(
        start, summary[["estimate", "estimate", "lower", "upper"]], rtol=1e-5
    )
    assert (later["least"] < start["least"]).all() and (later["most"] > start["most"]).all()
    assert found.plot().get_yscale() == ("log" if "ratio" in kind else "linear")


def test_a_ratios_bounds_are_those_of_the_closed_form():
    x, rng = covariates(20_000)
    table = x[["a"]].assign(z=x.index % 2, y=rng.binomial(1, 0.1, len(x)))
    result = quick_fit(table, scale="ratio", propensity=0.5)
    bounds = result.sensitivity([2]).table.iloc[0] / result.summary().iloc[0, 0]
    # The unseen half of each arm has at most twice, and at least half, the risk that was seen.
    assert bounds[["least", "most"]].tolist() == pytest.approx([0.75 / 1.5, 1.5 / 0.75], rel=0.02)
