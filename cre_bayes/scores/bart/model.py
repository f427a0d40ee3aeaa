"""The one definition of BCF and Causal BART: `pymc_bart.BART` variables and linear terms."""

import multiprocessing
import threading
from contextlib import nullcontext

import numpy as np
from pytensor.tensor import TensorVariable

from cre_bayes._utils.numerics import ROUNDING
from cre_bayes.scores.bart import compat
from cre_bayes.scores.bart.spec import (
    SLOPES,
    STUDENT_FREEDOM,
    ForestSpec,
    LinearSpec,
    ModelSpec,
    intercepts_name,
)
from cre_bayes.scores.bart.stack import pm, pmb
from cre_bayes.scores.bart.trees import draw_prior

# PyMC and PyTensor change global settings while they build and compile graphs.
GRAPH_LOCK = threading.RLock()


def build_model(spec: ModelSpec) -> pm.Model:
    """Build the PyMC model for this package's own chains, which keep their trees themselves."""
    with GRAPH_LOCK, compat.without_tree_server():
        return _model(spec)


def model_for_user(spec: ModelSpec) -> pm.Model:
    """Build the PyMC model with PyMC-BART's store of trees, and priors that can be drawn."""
    # The store is a process. Unless that is forked, starting it would run a user's script again.
    method = multiprocessing.get_start_method(allow_none=True)
    if method is None:
        method = multiprocessing.get_all_start_methods()[0]
    with GRAPH_LOCK, nullcontext() if method == "fork" else compat.without_tree_server():
        model = _model(spec)
    for forest in spec.every_forest:
        compat.draw_prior_with(model[forest.name].owner.op, draw_prior)
    return model


def _model(spec: ModelSpec) -> pm.Model:
    with pm.Model(model=None) as model:
        parts = [_forest(forest) for forest in spec.forests] + _linear(spec.linear)
        mean = sum(parts[1:], parts[0])
        if spec.likelihood in ("gaussian", "student"):
            _measurement(spec, mean)
        elif spec.likelihood == "probit":
            pm.Deterministic("average", mean.mean())  # PyMC needs one small variable to record
            probability = pm.math.clip(pm.math.invprobit(mean), ROUNDING, 1 - ROUNDING)
            pm.Bernoulli("outcome", p=probability, observed=spec.outcome)
        else:
            _counts(spec, mean)
    return model


def _forest(forest: ForestSpec) -> TensorVariable:
    values = pmb.BART(
        forest.name,
        forest.x,
        _pilot(forest),
        m=forest.trees,
        alpha=forest.alpha,
        beta=forest.beta,
        split_rules=[compat.split_rule(flag) for flag in forest.categorical],
    )
    return (
        values if forest.basis is None else pm.Data(f"{forest.name}_basis", forest.basis) * values
    )


def _linear(linear: LinearSpec) -> list[TensorVariable]:
    terms = []
    if slopes := linear.design.shape[1]:
        design = pm.Data(f"{SLOPES}_design", linear.design)
        terms.append(pm.math.dot(design, _shrunk(SLOPES, slopes)))
    for i, (level, size) in enumerate(zip(linear.levels, linear.sizes, strict=True)):
        name = intercepts_name(i)
        terms.append(_shrunk(name, size)[pm.Data(f"{name}_level", level)])
    return terms


def _shrunk(name: str, size: int) -> TensorVariable:
    """Add normal coefficients with a learned scale, non-centred so that it can reach zero."""
    scale = pm.HalfNormal(f"{name}_scale", 1.0)
    return pm.Deterministic(name, scale * pm.Normal(f"{name}_unscaled", shape=size))


def _pilot(forest: ForestSpec) -> np.ndarray:
    """Make up the `Y` of a BART variable.

    BART's `Y` is not data: its mean and standard deviation set the prior of the leaves.
    """
    signs = np.resize([-1.0, 1.0], len(forest.x))
    return forest.centre + forest.spread * (signs - signs.mean()) / signs.std()


def _measurement(spec: ModelSpec, mean: TensorVariable) -> None:
    # Vague on the scale of the standardised outcome, even where the noise is a small part of it.
    # The spread inside collapsed cells is conjugate, and so joins the prior.
    freedom, squares = spec.within
    variance = pm.InverseGamma("variance", alpha=1.0 + freedom / 2, beta=0.01 + squares / 2)
    sigma = pm.math.sqrt(variance / pm.Data("weight", spec.weight))
    if spec.noise is not None:
        sigma = sigma * pm.math.exp(_forest(spec.noise))
    if spec.likelihood == "student":
        pm.StudentT("outcome", nu=STUDENT_FREEDOM, mu=mean, sigma=sigma, observed=spec.outcome)
    elif spec.upper is None:
        pm.Normal("outcome", mean, sigma, observed=spec.outcome)
    else:
        unseen = pm.Normal.dist(mean, sigma)
        pm.Censored("outcome", unseen, None, pm.Data("upper", spec.upper), observed=spec.outcome)


def _counts(spec: ModelSpec, mean: TensorVariable) -> None:
    """Add a negative binomial likelihood. A count's variance is its mean + mean² / dispersion."""
    dispersion = pm.LogNormal("dispersion", np.log(5.0), 1.0) * pm.Data("weight", spec.weight)
    expected = pm.Data("exposure", spec.exposure) * pm.math.exp(mean)
    pm.NegativeBinomial("outcome", mu=expected, alpha=dispersion, observed=spec.outcome)
