"""Conjugate backfitting as a PyMC step method."""

from itertools import count, takewhile
from typing import Any, ClassVar

import numpy as np

from cre_bayes.bart import compat
from cre_bayes.bart.binning import Binning
from cre_bayes.bart.chain import Chain, NoisePrior
from cre_bayes.bart.forest import TreePrior, plant
from cre_bayes.bart.linear import restarted, zero_linear
from cre_bayes.bart.model import pm
from cre_bayes.bart.spec import SLOPES, intercepts_name

from pymc.step_methods.compound import BlockedStep  # isort: skip
from pymc_bart.bart import BARTRV  # isort: skip
from pymc_bart.utils import _encode_vi  # isort: skip

REGROWN_SWEEPS = 4


class Backfit(BlockedStep):
    """A Gibbs step for every variable of a BCF or Causal BART model.

    It reads the covariates, the number of trees, the depth prior, the split rules and the prior
    on split variables from the model's `pymc_bart.BART` variables, and the rest from the model.

    Parameters
    ----------
    vars : None
        Only there because PyMC passes it: the step always updates the whole model.
    model : pymc.Model, optional
        From `BCF.model` or `CausalBART.model`, with a Gaussian or probit likelihood. By default,
        the model in context.
    thin : int
        Sweeps over the trees in each step. Every second one is of the last forest alone.

    Examples
    --------
    >>> with cb.BCF().model(data, outcome="y", treatment="z"):  # doctest: +SKIP
    ...     idata = pm.sample(step=cb.Backfit())
    """

    name = "backfit"
    stats_dtypes_shapes: ClassVar[dict] = {"variable_inclusion": (object, [])}  # type: ignore[misc]

    def __init__(self, vars: Any = None, *, model: Any = None, thin: int = 1, **_: Any) -> None:
        model = pm.modelcontext(model)
        variables = [rv for rv in model.free_RVs if isinstance(rv.owner.op, BARTRV)]
        self._blocks = _blocks(model)
        self._noise_prior = _noise_prior(model, variables, self._blocks)
        self.vars, self.thin, self.tune = model.value_vars, thin, True
        self.names = [variable.name for variable in variables]
        self._outcome = np.array(model.rvs_to_values[model["outcome"]].data, np.float64)
        self._weight = np.array(model["weight"].get_value(), np.float64)
        ops = [variable.owner.op for variable in variables]
        self.binnings = [Binning.learn(op.X, _categorical(op)) for op in ops]
        self._columns = [
            binning.apply(op.X) for binning, op in zip(self.binnings, ops, strict=True)
        ]
        self._priors = [_tree_prior(op) for op in ops]
        self._bases = [_basis(model, name, len(self._outcome)) for name in self.names]
        self._linear = zero_linear(*_linear_terms(model, self._blocks), self._weight)
        self.set_rng(np.random.default_rng())

    def set_rng(self, rng: Any) -> None:
        """PyMC 5 calls this as each chain starts."""
        self.rng = np.random.default_rng(rng)
        parts = zip(self._columns, self._priors, self._bases, strict=True)
        forests = [plant(columns, prior, basis, self._weight) for columns, prior, basis in parts]
        linear = restarted(self._linear)
        self.chain = Chain(forests, self._outcome, self._weight, self._noise_prior, linear)
        self._to_regrow = REGROWN_SWEEPS

    def setup_chain(self, rng: Any, tune: int, draws: int) -> None:
        """PyMC 6 calls this instead."""
        self.set_rng(rng)

    def step(self, point: dict[str, np.ndarray]) -> tuple[dict[str, np.ndarray], list[dict]]:
        self.chain.advance(self.rng, self.thin, self._to_regrow if self.tune else 0)
        self._to_regrow = max(0, self._to_regrow - (self.thin + 1) // 2)
        point = dict(point)
        for name, forest in zip(self.names, self.chain.forests, strict=True):
            point[name] = forest.fit.copy()
        linear = self.chain.linear
        for name, block in self._blocks.items():
            scale, (start, end) = linear.scales[block], linear.starts[block : block + 2]
            point[f"{name}_scale_log__"] = np.array(np.log(scale))
            point[f"{name}_unscaled"] = linear.coefficients[start:end] / scale
        if self._noise_prior is not None:
            point["variance"] = np.array(self.chain.noise)
        return point, [{"variable_inclusion": _encode_vi(self.chain.forests[-1].uses.tolist())}]


def _blocks(model: Any) -> dict[str, int]:
    """The name of each of the model's blocks of coefficients, with its place in `Linear`."""
    names = takewhile(
        lambda name: f"{name}_level" in model.named_vars, map(intercepts_name, count())
    )
    slopes = {SLOPES: 0} if f"{SLOPES}_design" in model.named_vars else {}
    return slopes | {name: block for block, name in enumerate(names, 1)}


def _linear_terms(model: Any, blocks: dict[str, int]) -> tuple[np.ndarray, list, list[int]]:
    design = np.empty((len(model["weight"].get_value()), 0))
    if SLOPES in blocks:
        design = model[f"{SLOPES}_design"].get_value(borrow=True)
    pooled = [name for name in blocks if name != SLOPES]
    levels = [model[f"{name}_level"].get_value() for name in pooled]
    return design, levels, [model[f"{name}_unscaled"].type.shape[0] for name in pooled]


def _noise_prior(model: Any, forests: list, blocks: dict[str, int]) -> NoisePrior | None:
    linear = [f"{name}_{part}" for name in blocks for part in ("scale", "unscaled")]
    others = [rv.name for rv in model.free_RVs if rv not in forests and rv.name not in linear]
    observed = [(rv.name, type(rv.owner.op).__name__) for rv in model.observed_RVs]
    potentials = {potential.name for potential in model.potentials} - {"cells"}
    known = bool(forests) and "weight" in model.named_vars and not potentials
    if known and (observed, others) == ([("outcome", "BernoulliRV")], []):
        return None
    if not known or (observed, others) != ([("outcome", "NormalRV")], ["variance"]):
        raise ValueError(
            "Backfit samples the Gaussian and probit models that BCF.model and CausalBART.model "
            "build, with nothing added. Use PyMC-BART's own sampler for this model."
        )
    node = model["variance"].owner
    shape, scale = (float(value.data) for value in node.op.dist_params(node))
    freedom, squares = model["within"].get_value() if "within" in model.named_vars else (0, 0)
    return NoisePrior(shape + freedom / 2, scale + squares / 2)


def _categorical(op: Any) -> np.ndarray:
    rules = op.split_rules or ["Continuous"] * op.X.shape[1]
    return np.array([compat.splits_by_level(rule) for rule in rules])


def _tree_prior(op: Any) -> TreePrior:
    columns = op.split_prior if op.split_prior.size else np.ones(op.X.shape[1])
    return TreePrior(op.m, op.alpha, op.beta, columns, float(op.Y.mean()), float(op.Y.std()))


def _basis(model: Any, name: str, rows: int) -> np.ndarray:
    key = f"{name}_basis"
    return model[key].get_value() if key in model.named_vars else np.ones(rows)
