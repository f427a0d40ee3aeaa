"""Conjugate backfitting as a PyMC step method."""

from typing import Any, ClassVar

import numpy as np

from cre_bayes._utils.exceptions import require_whole
from cre_bayes.scores.bart import compat
from cre_bayes.scores.bart.density import Point, log_density, require_same_density
from cre_bayes.scores.bart.expressions import sources
from cre_bayes.scores.bart.graph import Reading, read_model
from cre_bayes.scores.bart.likelihood import POISSON
from cre_bayes.scores.bart.problem import BackfitProblem
from cre_bayes.scores.bart.stack import pm
from cre_bayes.scores.bart.trees import ForestDraws, export

from pymc.step_methods.compound import BlockedStep  # isort: skip
from pymc_bart.utils import _encode_vi  # isort: skip
from pytensor.tensor import as_tensor_variable  # isort: skip

POISSON_SWEEPS = 8  # for each one asked for, since its latent weights mix so much more slowly


class Backfit(BlockedStep):
    """A Gibbs step for the `pymc_bart.BART` variables of a model.

    The likelihood may be Normal, StudentT, Bernoulli (logit or probit), Binomial (logit), Poisson
    or NegativeBinomial (log). Its predictor is a sum of the forests, each times any factor, and of
    any other terms. A Normal's sigma may have the exponential of one more forest as a factor.
    PyMC assigns the other variables to its own step methods; those of `BCF.model` and
    `CausalBART.model` are conjugate, and are drawn here.

    Parameters
    ----------
    vars : None, optional
        Only there because PyMC passes it: the step always updates every forest.
    model : pymc.Model, optional
        By default, the model in context.
    thin : int, default 1
        Sweeps over the trees in each step. Every second one is of the last forest alone.
    **_ : dict
        Whatever else PyMC passes, which is ignored.

    Raises
    ------
    ValueError
        With the reason, if the model is of another form. Its data are read, and its log density
        checked against that form, again as each chain starts.

    Examples
    --------
    >>> with pm.Model():  # doctest: +SKIP
    ...     mean = pmb.BART("mean", x, y)
    ...     pm.Normal("y", mean, pm.HalfNormal("sigma", 5), observed=y)
    ...     idata = pm.sample(step=cb.Backfit())
    """

    name = "backfit"
    stats_dtypes_shapes: ClassVar[dict] = {"variable_inclusion": (object, [])}  # type: ignore[misc]

    def __init__(self, vars: Any = None, *, model: Any = None, thin: int = 1, **_: Any) -> None:
        require_whole("thin", thin, 1)
        model = pm.modelcontext(model)
        reading = read_model(model)
        scales = [each for block in reading.blocks for each in (block.scale, block.unscaled)]
        own = [*reading.every_forest, *scales]
        if reading.parameter is not None:
            own.append(reading.parameter)
        self.vars = [model.rvs_to_values[rv] for rv in own]
        self.thin = thin
        self.tune = True
        self._logged = [model.rvs_to_transforms[rv] is not None for rv in own]
        self._positions = [model.free_RVs.index(forest) for forest in reading.every_forest]
        self._ops = [forest.owner.op for forest in reading.every_forest]
        self._model = model
        self._compiled = _compiled(model, reading)
        self._start(model.initial_point())  # to refuse now, and not in a worker
        for op in self._ops:
            compat.clear_trees(op)
        self.set_rng(np.random.default_rng())

    def set_rng(self, rng: Any) -> None:
        """Start a chain. PyMC 5 calls this.

        Parameters
        ----------
        rng : numpy.random.Generator
            The chain's random numbers.
        """
        self.rng = np.random.default_rng(rng)
        self._started = False
        self._kept: list[list] = []
        self._batch = 1

    def setup_chain(self, rng: Any, tune: int, draws: int) -> None:
        """Start a chain. PyMC 6 calls this.

        Parameters
        ----------
        rng : numpy.random.Generator
            The chain's random numbers.
        tune, draws : int
            The lengths of the warm-up and of the chain.
        """
        self.set_rng(rng)
        self._batch = draws
        self.tune = tune > 0

    def reset_tuning(self) -> None:
        """Return to the warm-up. PyMC calls this."""
        self.tune = True

    def step(self, point: Point) -> tuple[Point, list[dict]]:
        """Update the forests once. PyMC calls this.

        Parameters
        ----------
        point : dict
            The present value of each variable.

        Returns
        -------
        point : dict
            The new values.
        stats : list of dict
            The sampler's statistics.
        """
        if not self._started:
            self._start(point)
            self.chain = self._problem.start(self._conditions, self.rng)
            self._started = True
        elif self._compiled["conditions"]:
            self._problem.condition(self.chain, self._compiled["conditions"](point))
        self.chain.to_regrow *= self.tune  # it is no Metropolis move
        self.chain.advance(
            1, self.thin * (POISSON_SWEEPS if self._problem.family == POISSON else 1)
        )
        if any((np.abs(forest.basis) < 0.01).any() for forest in self.chain.forests):
            self.chain.advance(0, 1)  # works out afresh the fits that a small factor has blurred
        drawn = zip(self.vars, self._values(), self._logged, strict=True)
        new = {v.name: np.asarray(np.log(x) if logged else x, v.dtype) for v, x, logged in drawn}
        shifts = self._shifts(point | new)
        for variable, shift in zip(self.vars, shifts, strict=False):
            new[variable.name] -= shift
        if not self.tune:
            self._keep_trees(shifts)
        return point | new, [{"variable_inclusion": self._inclusion()}]

    def _start(self, point: Point) -> None:
        """Read the data as they now are, and check the reading."""
        reading = read_model(self._model)
        given = self._compiled["conditions"]
        self._carrier = reading.carrier
        fixed = [] if given else reading.conditions
        self._conditions = given(point) if given else list(map(compat.value_of, fixed))

        def read(at: Point) -> float:
            own = zip(self.vars, self._logged, strict=True)
            values = [np.exp(at[v.name]) if logged else at[v.name] for v, logged in own]
            for i, shift in enumerate(self._shifts(at)):
                values[i] = values[i] + shift
            return log_density(reading, given(at) if given else self._conditions, values)

        require_same_density(self._compiled["density"], read, point, [v.name for v in self.vars])
        self._problem = BackfitProblem.of(reading, self._conditions[1])

    def _shifts(self, point: Point) -> np.ndarray:
        """Return by how much each of the sampler's forests exceeds the model's."""
        shifts = np.zeros(len(self._ops))
        if self._compiled["shift"]:
            shifts[self._carrier] = self._compiled["shift"](point)[0].item()
        return shifts

    def _values(self) -> list[np.ndarray]:
        """Return the step's present values, in the order of `vars`."""
        pairs = zip(self.chain.every_forest, self._problem.priors, strict=True)
        linear = self.chain.linear
        values = [forest.fit.astype(float) + prior.centre for forest, prior in pairs]
        for place in self._problem.blocks.values():
            scale = linear.scales[place]
            start, end = linear.starts[place : place + 2]
            values += [scale, linear.coefficients[start:end] / scale]
        return [*values, self.chain.data.parameter[0]][: len(self.vars)]

    def _keep_trees(self, shifts: np.ndarray) -> None:
        centres = [prior.centre for prior in self._problem.priors] - shifts
        forests = self.chain.every_forest
        self._kept.append(list(map(export, forests, self._problem.binnings, centres)))
        if len(self._kept) == self._batch:
            for op, draws in zip(self._ops, zip(*self._kept, strict=True), strict=True):
                compat.store_trees(op, ForestDraws(list(draws)))
            self._kept = []

    def _inclusion(self) -> Any:
        """Return the counts of splits by column.

        Among several forests, PyMC-BART looks one up by its place in the model's variables.
        """
        counts = [_encode_vi(forest.uses.tolist()) for forest in self.chain.every_forest]
        if len(counts) == 1:
            return counts[0]
        by_place = np.full(max(self._positions) + 1, "", object)
        by_place[self._positions] = counts
        return by_place


def _compiled(model: Any, reading: Reading) -> dict[str, Any]:
    """Compile the model's density, shift and conditions as functions of a point.

    Functions of a point. The conditions have one only if a random variable enters them.
    """

    def function(outputs: Any, **options: Any) -> Any:
        inputs = {"inputs": model.value_vars, "on_unused_input": "ignore"}
        return model.compile_fn(outputs, **inputs | options)

    conditions = list(map(as_tensor_variable, reading.conditions))
    quick = compat.uncompiled()
    found = {"density": function(model.logp(jacobian=False), mode=quick), "shift": None}
    if reading.shift is not None:
        found["shift"] = function(model.replace_rvs_by_values([reading.shift]), mode=quick)
    found["conditions"] = None
    if sources(conditions, model.basic_RVs):
        found["conditions"] = function(model.replace_rvs_by_values(conditions))
    return found
