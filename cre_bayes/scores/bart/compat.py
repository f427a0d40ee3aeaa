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


def arviz_figure(kind: str, idata: Any, /, **options: Any) -> Any:
    """Draw ArviZ's "trace", "rank" or "ppc" plot and return its Matplotlib figure."""
    if _arviz_one():
        name = "plot_ppc_dist" if kind == "ppc" else f"plot_{kind}"
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", ".*to_array", FutureWarning)  # ArviZ's use of xarray
            warnings.filterwarnings("ignore", ".*look binary")  # they are drawn as an ECDF
            drawn = getattr(arviz(), name)(idata, backend="matplotlib", **options)
        return drawn.viz["figure"].item()
    options.pop("kind", None)
    if kind == "trace":
        options["compact"] = False
    return np.ravel(getattr(arviz(), f"plot_{kind}")(idata, **options))[0].figure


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


def pgbart_columns(
    x: np.ndarray, categorical: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return columns that PyMC-BART splits cleanly and repeatably, their flags, and their sources.

    It jitters whole numbers and then splits on the noise, so they are shifted. The Rust sampler's
    one-hot rule does not repeat under a seed, so there each level gets a column with a threshold.
    """
    by_level = categorical & (not _rust_sampler())
    columns = []
    sources = []
    for j, column in enumerate(x.T):
        expand = categorical[j] and not by_level[j] and len(levels := np.unique(column)) > 2
        for each in [(column == level).astype(float) for level in levels] if expand else [column]:
            is_whole = not by_level[j] and (each % 1 == 0).all()
            columns.append(each + 0.25 if is_whole else each)
            sources.append(j)
    return np.column_stack(columns), by_level[sources], np.array(sources)


def splits_by_level(rule: Any) -> bool:
    return "Continuous" not in str(rule)


def seeded_pgbart(variable: Any, seed: int, reuse: Any = None) -> Any:
    """Make PyMC-BART's step with a stream of its own, updating every tree in every iteration.

    Neither version passes PyMC's seed on to the trees. This sets global seeds, so it belongs in a
    process of its own. `reuse` is an earlier step for the same variable, to save compiling again.
    """
    if not _rust_sampler():
        import numba
        from pymc_bart import PGBART

        np.random.seed(seed)
        numba.njit(lambda value: np.random.seed(value))(seed)
        op = variable.owner.op
        original = op.X.copy()  # the step jitters its covariates in place
        step = PGBART([variable], batch=(1.0, 1.0))
        type(op).X = original
        type(op).all_trees = _Discard()
        return step
    from bartrs import PGBART
    from bartrs.bartrs import PyBartSettings, PySampler

    step = PGBART([variable], batch=(1.0, 1.0)) if reuse is None else reuse
    step.pg_bart = PySampler.init(
        x=np.asfortranarray(step.X),
        y=step.bart.Y,
        model=step.compiled_pymc_model.get_function_pointer(),
        settings=PyBartSettings(**step._settings_params, seed=seed),
    )
    step.tune = step._synced_all_trees = True
    return step


class _Discard(list):
    """Stands in for PyMC-BART's store of trees, which nothing here reads."""

    def append(self, trees: Any) -> None:
        pass
