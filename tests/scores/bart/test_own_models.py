"""`Backfit` samples the model that the user wrote, or says why it cannot."""

import numpy as np
import pymc as pm
import pymc_bart as pmb
import pytest
from scipy import stats

import cre_bayes as cb
from cre_bayes.scores.bart import compat, graph

pytestmark = pytest.mark.slow

RNG = np.random.default_rng(0)
X, Z, GROUP = RNG.normal(size=(300, 2)), RNG.integers(0, 2, 300), RNG.integers(0, 4, 300)
STEP, NOISE = np.sign(X[:, 0]), RNG.normal(0, 0.3, 300)
RUN = {"random_seed": 0, "progressbar": False, "compute_convergence_checks": False, "cores": 1}


def forest(name, y, columns=slice(None)):
    with compat.without_tree_server():
        return pmb.BART(name, X[:, columns], y, m=8)


def error(name, truth, step=None, chains=1):
    drawn = pm.sample(80, tune=80, chains=chains, step=step or cb.Backfit(thin=3), **RUN)
    return np.sqrt(np.mean((drawn.posterior[name].mean(["chain", "draw"]).to_numpy() - truth) ** 2))


def test_a_treatment_with_a_likelihood_of_its_own():
    y = STEP + 2 * Z + NOISE
    with pm.Model():
        z = pm.Bernoulli("z", 0.5, observed=Z)
        pm.Normal("y", forest("f", y) + z * forest("g", y), 0.3, observed=y)
        assert error("g", 2) < 0.2


def test_a_centred_forest():
    y = 7 + STEP + (second := np.sign(X[:, 1] - 0.5)) + NOISE
    with pm.Model():
        g = forest("g", y, [1])
        pm.Normal("y", forest("f", y, [0]) + g - g.mean(), 0.3, observed=y)
        assert error("f", 7 + STEP + second.mean()) < 0.2


def test_data_that_are_set_later_and_a_second_chain_that_tunes():
    with pm.Model():
        f = forest("f", STEP)
        pm.Normal("y", f, pm.HalfNormal("sigma"), observed=pm.Data("seen", STEP + NOISE))
        step = cb.Backfit(thin=3)
        pm.set_data({"seen": NOISE - STEP})
        assert error("f", -STEP, step, chains=2) < 0.2
    stored = f.owner.op.all_trees
    assert len(stored) == 160 or [each.n_draws for each, _ in stored] == [80, 80]


def test_tiny_factors_and_group_intercepts():
    near = np.exp(-100 * RNG.random(300) ** 4)
    y = STEP + 2 * near + GROUP + NOISE
    with pm.Model():
        own = pm.HalfNormal("spread") * pm.Normal("unscaled", np.zeros(4), 1)
        mean = forest("f", y) + near * (g := forest("g", y)) + own[GROUP]
        pm.Normal("y", pm.Deterministic("mean", mean), 0.3, observed=y)
        pm.Deterministic("far", g[near < 1e-6].mean())
        step = cb.Backfit(thin=3)
        assert error("mean", y - NOISE, step) < 0.2 and error("far", 2, step) < 0.7


def test_poisson_counts_get_the_posterior_of_their_closed_form():
    time = RNG.uniform(1, 3, 300)
    y = RNG.poisson(2 * time)
    with pm.Model(), compat.without_tree_server():
        f = pmb.BART("f", np.zeros((300, 1)), np.log1p(y), m=2)
        pm.Poisson("y", time * pm.math.exp(f), observed=y)
        draws = pm.sample(1_500, tune=100, chains=1, step=cb.Backfit(), **RUN).posterior["f"][
            0, :, 0
        ]
    deviation = y.sum() ** -0.5
    assert draws.mean() == pytest.approx(np.log(y.sum() / time.sum()), abs=0.3 * deviation)
    assert draws.std() == pytest.approx(deviation, rel=0.1)


# Ways for a forest to enter, and whether each is a factor times the forest, row by row.
TERMS = [
    (lambda f: f, True),
    (lambda f: -f / 2, True),
    (lambda f: Z * f + X[:, 1], True),
    (lambda f: pm.Normal(f"b_{f.name}") * f, True),
    (lambda f: 0.5 * (f - pm.Normal(f"a_{f.name}")), True),
    (lambda f: f[::-1], False),
    (lambda f: f.cumsum() / 300, False),
    (lambda f: f * f[0], False),
    (lambda f: pm.math.tanh(f), False),
]
LIKELIHOODS = [
    lambda mean: pm.Normal("y", mean, pm.math.sqrt(pm.InverseGamma("v", 2, 1)), observed=NOISE),
    lambda mean: pm.Normal("y", mean, pm.HalfNormal("s") * (1 + Z), observed=NOISE),
    lambda mean: pm.Bernoulli("y", pm.math.invprobit(mean), observed=Z),
    lambda mean: pm.Binomial("y", 4, logit_p=mean, observed=GROUP),
    lambda mean: pm.Poisson("y", pm.math.exp(mean), observed=GROUP),
    lambda mean: pm.NegativeBinomial("y", pm.math.exp(mean), pm.LogNormal("d"), observed=GROUP),
]


@pytest.mark.parametrize("seed", range(12))
def test_a_random_model_passes_the_check_of_its_density_just_if_it_is_a_sum(seed):
    chosen = [TERMS[i] for i in np.random.default_rng(seed).choice(9, 2, p=[0.16] * 5 + [0.05] * 4)]
    with pm.Model():
        terms = [term(forest(name, NOISE)) for name, (term, _) in zip("fg", chosen, strict=True)]
        LIKELIHOODS[seed % len(LIKELIHOODS)](terms[0] + terms[1])
        if all(plain for _, plain in chosen):
            assert {"f", "g"} <= {each.name for each in cb.Backfit().vars}
        else:
            with pytest.raises(ValueError, match="cannot sample this model exactly"):
                cb.Backfit()


@pytest.mark.parametrize("likelihood", range(len(LIKELIHOODS)))
def test_the_check_catches_a_graph_that_was_misread(monkeypatch, likelihood):
    basis = graph._basis
    monkeypatch.setattr(graph, "_basis", lambda *given: 1.01 * basis(*given))
    with pm.Model(), pytest.raises(ValueError, match="log density does not change"):
        LIKELIHOODS[likelihood](forest("f", NOISE))
        cb.Backfit()


def test_a_student_t_likelihood_gives_the_posterior_that_quadrature_does():
    y = stats.t.rvs(2, size=60, random_state=0)
    with pm.Model(), compat.without_tree_server():
        level = pmb.BART("level", np.zeros((60, 1)), 10 * y, m=2)  # nothing to split; a vague prior
        pm.StudentT("y", nu=2, mu=level, sigma=0.8, observed=y)
        drawn = pm.sample(4_000, tune=100, chains=1, step=cb.Backfit(), **RUN)
    grid = np.linspace(-2, 2, 2_001)
    density = np.exp(stats.t.logpdf(y[:, None], 2, grid, 0.8).sum(axis=0))
    mean = np.average(grid, weights=density)
    deviation = np.sqrt(np.average((grid - mean) ** 2, weights=density))
    level = drawn.posterior["level"].to_numpy()[0, :, 0]
    assert abs(level.mean() - mean) < 0.1 * deviation
    assert level.std() == pytest.approx(deviation, rel=0.06)
