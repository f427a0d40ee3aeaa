"""What is checked before any model is fitted."""

import numpy as np
import pytest

import cre_bayes as cb
from cre_bayes.data.columns.roles import Roles
from cre_bayes.diagnostics.screening import contradicted_probabilities
from tests.helpers import ROLES, covariates, model, quick_fit


def notices(z, **roles):
    data = covariates(len(z))[0].assign(z=z, y=np.arange(len(z)) % 7, site=np.arange(len(z)) // 20)
    tasks = model()._tasks(data)
    study = tasks.plan.prepare(tasks.table(Roles(**ROLES, **roles)), tasks.seed, tasks.runner)
    return list(contradicted_probabilities(study))


def test_declared_chances_are_checked_against_the_arms():
    rng = np.random.default_rng(0)
    with pytest.warns(cb.DataWarning, match="20% of the rows have z = 1, where .* imply 50%"):
        quick_fit(
            covariates(500)[0]
            .assign(z=np.arange(500) % 5 == 0, y=rng.random(500))
            .astype({"z": int}),
            propensity=0.5,
        )
    assert notices(rng.choice(3, 900, p=[0.4, 0.4, 0.2]), control=0, propensity=1 / 3)
    for _ in range(10):
        assert not notices(rng.binomial(1, 0.2, 600), propensity=0.2)
        assert not notices(rng.integers(0, 2, 60).repeat(20), propensity=0.5, cluster="site")
