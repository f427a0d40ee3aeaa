"""The bootstrap counts the outcome model's uncertainty once."""

import numpy as np
import pytest

from cre_bayes.inference.bootstrap import counted_once


@pytest.mark.parametrize(("drawn", "variance"), [(0.5, 1), (0, 0.75), (2, 4.75)])
def test_the_draws_replace_what_the_bootstrap_holds_of_the_outcome_model(drawn, variance):
    reweighted, by_draw, by_chance = np.random.default_rng(0).normal(size=(3, 200_000, 1))
    versions = [reweighted, reweighted + drawn * by_draw, reweighted + 0.5 * by_chance]
    assert counted_once(versions).var() == pytest.approx(variance, rel=0.02)
