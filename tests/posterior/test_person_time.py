import numpy as np
import pytest

from tests.helpers import covariates, fit


def test_the_average_of_rates_is_over_person_time():
    x, rng = covariates(3000)
    z = rng.integers(0, 2, 3000)
    years = 1 + 4 * x.a
    data = x[["a", "b"]].assign(z=z, years=years, y=rng.poisson(years * (1 + z * x.a)))
    posterior = fit(data, exposure="years").rule_posterior()

    by_time = posterior.average(data).iloc[0]["estimate"]
    by_person = posterior.average(data.drop(columns="years")).iloc[0]["estimate"]
    assert by_time == pytest.approx(np.average(x.a, weights=years), abs=0.08)
    assert by_person == pytest.approx(x.a.mean(), abs=0.08)
