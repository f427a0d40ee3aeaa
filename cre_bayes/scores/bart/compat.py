"""Every difference between the two stacks.

One is PyMC 5, PyMC-BART 0.11 (sampler in Python) and ArviZ 0.23. The other, from Python 3.12, is
PyMC 6, PyMC-BART 0.13 (sampler in Rust) and ArviZ 1. Imports are inside the functions, so that
reading a result's `idata` does not load PyMC.
"""

import sys
import traceback
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from importlib.metadata import version
from types import ModuleType, SimpleNamespace
from typing import Any

import numpy as np

# A tree by node: the column and the cut, or -1 and a leaf's value. Node k has 2k + 1 on its left.
Heap = dict[int, tuple[int, float]]


@cache
def _rust_sampler() -> bool:
    return not version("pymc-bart").startswith("0.11.")


def require_matching_stack() -> None:
    """Refuse a PyMC-BART that does not suit the PyMC installed.

    PyMC-BART 0.11 does not tell installers that it needs PyMC 5.
    """
    if _rust_sampler() == version("pymc").startswith("5."):
        raise ImportError(
            f"PyMC {version('pymc')} and PyMC-BART {version('pymc-bart')} do not work together. "
            'Run `pip install "pymc<6" "pymc-bart<0.12"`, or `pip install -U pymc pymc-bart`.'
        )


@cache
def arviz() -> ModuleType:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FutureWarning)  # 0.23 announces version 1 on import
        import arviz

    return arviz


def _arviz_one() -> bool:
    return not arviz().__version__.startswith("0.")


def container(groups: dict[str, Any]) -> Any:
    """Make ArviZ's own container, from xarray datasets by group."""
    if _arviz_one():
        import xarray

        return xarray.DataTree.from_dict(groups)
    return arviz().InferenceData(**groups)


def chain_statistics(draws: np.ndarray) -> tuple[float, ...]:
    """Return R-hat, bulk ESS, tail ESS and the mean's standard error, of a chains × draws array."""
    az = arviz()
    tails = {"prob": (0.05, 0.95)}  # the default of one version and not of the other
    found = (
        az.rhat(draws) if len(draws) > 1 else np.nan,
        az.ess(draws, method="bulk"),
        az.ess(draws, method="tail", **tails),
        az.mcse(draws, method="mean"),
    )
    return tuple(np.asarray(value).item() for value in found)


def arviz_figure(kind: str, idata: Any) -> Any:
    """Draw ArviZ's "trace" or "rank" plot and return its Matplotlib figure."""
    draw = getattr(arviz(), f"plot_{kind}")
    if _arviz_one():
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", ".*to_array", FutureWarning)  # ArviZ's use of xarray
            return draw(idata, backend="matplotlib").viz["figure"].item()
    options = {"compact": False} if kind == "trace" else {}
    return np.ravel(draw(idata, **options))[0].figure


@contextmanager
def without_tree_server() -> Iterator[None]:
    """Keep PyMC-BART from starting a server for its trees.

    Each `BART(...)` would start a manager process that outlives the fit; a list will do.

    It would also leave its copy of the covariates on the class.
    """
    arviz()
    import pymc_bart.bart as module

    original = module.Manager, module.BART.rv_op
    module.Manager = lambda: SimpleNamespace(list=list)
    try:
        yield
    finally:
        module.Manager, module.BART.rv_op = original


def uncompiled(rewrites: str = "fast_compile") -> Any:
    """Return the mode for a function that is called too seldom to be worth compiling."""
    from pytensor.compile.mode import Mode

    return Mode("py", rewrites)


def value_of(given: Any) -> np.ndarray:
    """Return an array, or the value of a graph of data alone, without compiling it."""
    if hasattr(given, "get_value"):
        return np.asarray(given.get_value(borrow=True))
    if not hasattr(given, "owner"):
        return np.asarray(given)
    return np.asarray(given.eval(mode=uncompiled("None")) if given.owner else given.data)


def clear_trees(op: Any) -> None:
    """Empty a BART variable's store, and let PyMC-BART's tools read what `store_trees` adds."""
    del op.all_trees[:]
    if _rust_sampler():
        import pymc_bart.pymc_bart as rust
        from bartrs.bartrs import PosteriorSampler
        from pymc_bart.utils import _posterior_sampler_cache

        def from_history(batches: Any, first: Any, *sizes: int) -> Any:
            ours = hasattr(first, "sample_posterior")
            return first if ours else PosteriorSampler.from_history(batches, first, *sizes)

        rust.PosteriorSampler = SimpleNamespace(from_history=from_history)
        type(op).n_outputs = 1
        for key in (id(op), id(type(op))):
            _posterior_sampler_cache.pop(key, None)


def store_trees(op: Any, draws: Any) -> None:
    """Put draws of trees where PyMC-BART's tools look for them.

    The newer PyMC-BART stores whole chains, and the older one draws.
    """
    op.all_trees.append((draws, None) if _rust_sampler() else [[draws]])


def draw_prior_with(op: Any, prior: Callable[[Any, np.random.Generator], np.ndarray]) -> None:
    """Give a BART variable a way to draw from its prior.

    A BART variable gives a constant before sampling, and its posterior afterwards, whichever was
    asked for. Only the caller tells which that was.
    """
    inherited = type(op).rng_fn.__func__

    def rng_fn(cls: Any, rng: np.random.Generator, *inputs: Any) -> np.ndarray:
        callers = (frame.f_code.co_name for frame, _ in traceback.walk_stack(sys._getframe()))
        if "sample_posterior_predictive" not in callers:
            return prior(cls, rng)
        if not len(cls.all_trees):
            raise ValueError(
                "This model holds no trees: sample it to the end in this process first."
            )
        return inherited(cls, rng, *inputs)

    type(op).rng_fn = classmethod(rng_fn)


def split_rule(one_hot: bool) -> Any:
    if _rust_sampler():
        return "OneHotSplit" if one_hot else "ContinuousSplit"
    from pymc_bart.split_rules import ContinuousSplitRule, OneHotSplitRule

    return OneHotSplitRule if one_hot else ContinuousSplitRule


def splits_by_level(rule: Any) -> bool:
    return "Continuous" not in str(rule)


def seeded_pgbart(variable: Any, seed: int, particles: int, reuse: Any = None) -> Any:
    """Make PyMC-BART's step with a stream of its own, updating every tree in every iteration.

    Neither version passes PyMC's seed on to the trees. This sets global seeds, so it belongs in a
    process of its own. `reuse` is an earlier step for the same variable, to save compiling again.
    """
    settings = {"num_particles": particles, "batch": (1.0, 1.0)}
    if not _rust_sampler():
        import numba
        from pymc_bart import PGBART

        np.random.seed(seed)
        numba.njit(lambda value: np.random.seed(value))(seed)
        op = variable.owner.op
        original = op.X.copy()  # the step jitters its covariates in place
        step = PGBART([variable], **settings)
        type(op).X = original
        type(op).all_trees = _Copies()
        return step
    from bartrs import PGBART
    from bartrs.bartrs import PyBartSettings, PySampler

    step = PGBART([variable], **settings) if reuse is None else reuse
    sampler = PySampler.init(
        x=np.asfortranarray(step.X),
        y=step.bart.Y,
        model=step.compiled_pymc_model.get_function_pointer(),
        settings=PyBartSettings(**step._settings_params, seed=seed),
    )
    step.pg_bart = _FixedLeafScale(sampler)
    step.tune = step._synced_all_trees = True
    return step


def pgbart_trees(step: Any) -> list[list[Heap]]:
    """Return the trees of each draw after the warm-up."""
    if not _rust_sampler():
        return [list(map(_python_heap, trees)) for trees in step.bart.all_trees]
    return [list(map(_rust_heap, batch[-1])) for batch in step.pg_bart.all_batches[-step.n_draws :]]


class _FixedLeafScale:
    """The Rust sampler, with no tuning.

    That sets the leaves' scale from the fit so far, so a forest that starts flat stays flat.
    """

    def __init__(self, sampler: Any) -> None:
        self._sampler = sampler

    def step(self, tune: bool) -> Any:
        return self._sampler.step(False)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._sampler, name)


def _python_heap(tree: Any) -> Heap:
    nodes = tree.tree_structure.items()
    return {at: (node.idx_split_variable, float(np.ravel(node.value)[0])) for at, node in nodes}


def _rust_heap(tree: Any) -> Heap:
    nodes = enumerate(zip(tree.split_var, tree.split_val, np.ravel(tree.leaf_val), strict=True))
    return {at: (-1, value) if np.isnan(cut) else (j, cut) for at, (j, cut, value) in nodes}


class _Copies(list):
    """PyMC-BART 0.11 stores the same array at every draw, and goes on changing it."""

    def append(self, trees: np.ndarray) -> None:
        super().append(trees[0].copy())
