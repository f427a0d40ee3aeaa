import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

from tests.helpers import fit


def small_arm(events):
    """100 treated rows with so many events, and 4,000 controls with a risk of exactly 1%."""
    row = np.arange(4100)
    y = np.where(row < 100, row < events, row % 100 == 0)
    x = np.random.default_rng(0).integers(0, 2, 4100)
    return pd.DataFrame({"x": x, "z": row < 100, "y": y * 1})


def mid_p_upper_limit(events):
    def excess(risk):
        return stats.binom.cdf(events, 100, risk) - stats.binom.pmf(events, 100, risk) / 2 - 0.025

    return optimize.brentq(excess, 1e-6, 0.5)


@pytest.mark.parametrize("events", [0, 1, 3])
def test_an_arm_with_few_events_gets_about_the_mid_p_limit(events):
    result = fit(small_arm(events), propensity=100 / 4100)
    upper = result.summary().loc["ATE", "upper"]
    assert upper + 0.01 == pytest.approx(mid_p_upper_limit(events), rel=0.15)
    for interval in ("posterior", "sandwich"):
        assert result.summary(interval).loc["ATE", "p_value"] > 0.05  # as Fisher's is
    check = result.checks().set_index("check").loc["Events"]
    assert check["status"] == "attention"
    assert f"treated had {events} and the controls 40" in check["detail"]


@pytest.mark.parametrize("search", ["split", "all"])
def test_a_subgroup_without_events_is_no_finding(search):
    data = small_arm(0)
    data.loc[data.query("z and x == 1").index[:2], "y"] = 1
    result = fit(data, settings={"search": search}, propensity=100 / 4100, subgroups=["x = 0"])
    assert result.rules == []
    assert result.prespecified().loc["x = 0", "p_value"] > 0.1
    assert (result.curve("x")["upper"] > 0.03).all()
