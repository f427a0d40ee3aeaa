import numpy as np
import pytest

from cre_bayes.inference.selective import SelectionAllowance, SelectiveTest


def test_a_group_is_allowed_for_the_shift_that_selection_gives_it():
    """By brute force: only the second of two collinear rules is near its critical value."""
    covariance = [[1, 0.2, 0.5], [0.2, 1, -0.7], [0.5, -0.7, 1]]
    draws = np.random.default_rng(0).multivariate_normal(np.zeros(3), covariance, 100_000)
    shift = draws[draws[:, 2] > 1].mean(axis=0)

    test = SelectiveTest(np.array([20, 4.0]), np.ones(2), np.full(2, 1e6), np.full(2, 0.01), 0.05)
    allowance = SelectionAllowance.of_groups(test, draws[:, :1], draws[:, 1:])
    assert allowance.loadings[0, 1] == pytest.approx(shift[0] / shift[2], abs=0.02)
