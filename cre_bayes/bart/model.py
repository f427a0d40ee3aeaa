"""The one definition of BCF and Causal BART: `pymc_bart.BART` variables and linear terms."""

import threading

import numpy as np

from cre_bayes.bart import compat
from cre_bayes.bart.spec import SLOPES, ForestSpec, LinearSpec, ModelSpec, intercepts_name

compat.arviz()  # first, so that PyMC's import of it is quiet

import pymc as pm  # noqa: E402
import pymc_bart as pmb  # noqa: E402
from pytensor.tensor import TensorVariable  # noqa: E402

# PyMC and PyTensor change global settings while they build and compile graphs.
GRAPH_LOCK = threading.RLock()


def build_model(spec: ModelSpec) -> pm.Model:
    rows = len(spec.outcome)
    with GRAPH_LOCK, compat.without_tree_server(), pm.Model(model=None) as model:
        parts = [_forest(forest, rows) for forest in spec.forests] + _linear(spec.linear)
        mean = sum(parts[1:], parts[0])
        if spec.likelihood != "gaussian":  # PyMC needs one variable to record, even if small
            pm.Deterministic("average", mean.mean())
        weight = pm.Data("weight", spec.weight)
        if spec.likelihood == "gaussian":
            _gaussian(spec, mean, weight)
        elif spec.likelihood == "probit":
            chance = pm.math.clip(pm.math.invprobit(mean), 1e-12, 1 - 1e-12)
            pm.Bernoulli("outcome", p=chance, observed=spec.outcome)
        else:
            events = pm.Poisson.dist(spec.exposure * pm.math.exp(mean))
            pm.Potential("outcome", weight * pm.logp(events, spec.outcome))
    return model


def _forest(forest: ForestSpec, rows: int) -> TensorVariable:
    values = pmb.BART(
        forest.name,
        forest.x,
        _pilot(forest),
        m=forest.trees,
        alpha=forest.alpha,
        beta=forest.beta,
        split_rules=[compat.split_rule(flag) for flag in forest.categorical],
    )[:rows]
    return (
        values if forest.basis is None else pm.Data(f"{forest.name}_basis", forest.basis) * values
    )


def _linear(linear: LinearSpec) -> list[TensorVariable]:
    terms = []
    if slopes := linear.design.shape[1]:
        terms.append(pm.Data(f"{SLOPES}_design", linear.design) @ _shrunk(SLOPES, slopes))
    for i, (level, size) in enumerate(zip(linear.levels, linear.sizes, strict=True)):
        name = intercepts_name(i)
        terms.append(_shrunk(name, size)[pm.Data(f"{name}_level", level)])
    return terms


def _shrunk(name: str, size: int) -> TensorVariable:
    """Normal coefficients with a learned scale; non-centred, so that NUTS can take it to zero."""
    scale = pm.HalfNormal(f"{name}_scale", 1.0)
    return pm.Deterministic(name, scale * pm.Normal(f"{name}_unscaled", shape=size))


def _pilot(forest: ForestSpec) -> np.ndarray:
    """BART's `Y` is not data: its mean and standard deviation set the prior of the leaves."""
    signs = np.resize([-1.0, 1.0], len(forest.x))
    return forest.centre + forest.spread * (signs - signs.mean()) / signs.std()


def _gaussian(spec: ModelSpec, mean: TensorVariable, weight: TensorVariable) -> None:
    # Vague on the scale of the standardised outcome, even where the noise is a small part of it.
    variance = pm.InverseGamma(
        "variance", alpha=1.0, beta=0.01, initval=1.0, default_transform=None
    )
    pm.Normal("outcome", mean, pm.math.sqrt(variance / weight), observed=spec.outcome)
    if spec.within[0]:
        within = pm.Data("within", np.array(spec.within))
        pm.Potential("cells", -(within[0] * pm.math.log(variance) + within[1] / variance) / 2)
