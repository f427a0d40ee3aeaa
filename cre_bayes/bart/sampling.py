"""Running chains through `pm.sample`, one call to a chain so that each has a stream of its own."""

import logging
import warnings
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from typing import Any

import numpy as np

from cre_bayes.bart import compat
from cre_bayes.bart.model import GRAPH_LOCK, build_model, pm
from cre_bayes.bart.spec import ChainDraws, ModelSpec, Schedule
from cre_bayes.bart.step import Backfit
from cre_bayes.bart.stored import StoredForests, snapshot
from cre_bayes.parallel import Tick, spawn

import pytensor  # isort: skip
from pymc_bart.utils import _decode_vi  # isort: skip


def backfit_chains(
    spec: ModelSpec, schedule: Schedule, seeds: list[int], tick: Tick
) -> list[ChainDraws]:
    model = build_model(spec)
    step = Backfit(model=model, thin=schedule.thin)
    return [_backfit_chain(model, step, schedule, seed, tick) for seed in seeds]


def _backfit_chain(model: Any, step: Any, schedule: Schedule, seed: int, tick: Tick) -> ChainDraws:
    kept: list[list[tuple[np.ndarray, np.ndarray]]] = []

    def keep(draw: Any) -> None:
        kept.append([(snapshot(forest), forest.uses.copy()) for forest in step.chain.forests])

    chain = _sample(model, step, schedule, seed, keep, tick)
    for i, (name, binning) in enumerate(zip(step.names, step.binnings, strict=True)):
        chain.forests[name] = StoredForests(binning, [draw[i][0] for draw in kept])
        chain.inclusion[name] = np.array([draw[i][1] for draw in kept])
    return chain


def pgbart_chains(
    spec: ModelSpec, schedule: Schedule, seeds: list[int], tick: Tick
) -> list[ChainDraws]:
    recoded = {f.name: compat.pgbart_columns(f.x, f.categorical) for f in spec.forests}
    forests = [
        replace(f, x=recoded[f.name][0], categorical=recoded[f.name][1]) for f in spec.forests
    ]
    spec = replace(spec, forests=forests)
    model, chains = build_model(spec), []
    steps: list[Any] = [None] * len(spec.forests)
    for seed in seeds:
        with model:
            streams = zip(spec.forests, spawn(seed, len(steps)), steps, strict=True)
            steps = [compat.seeded_pgbart(model[f.name], s, old) for f, s, old in streams]
            others = [pm.Slice([model["variance"]])] if spec.likelihood == "gaussian" else []
            names = [f"{b}_{part}" for b in _block_names(model) for part in ("scale", "unscaled")]
            others += [pm.NUTS([model[name] for name in names], max_treedepth=6)] if names else []
        chains.append(_pgbart_chain(model, steps + others, spec, schedule, seed, tick))
        for name, (*_, sources) in recoded.items():
            chains[-1].inclusion[name] = (
                chains[-1].inclusion[name] @ np.eye(sources[-1] + 1, dtype=int)[sources]
            )
    return chains


def _pgbart_chain(
    model: Any, steps: list, spec: ModelSpec, schedule: Schedule, seed: int, tick: Tick
) -> ChainDraws:
    values: dict[str, list] = {forest.name: [] for forest in spec.forests}
    uses: dict[str, list] = {forest.name: [] for forest in spec.forests}

    def keep(draw: Any) -> None:
        for forest, stats in zip(spec.forests, draw.stats, strict=False):
            values[forest.name].append(draw.point[forest.name].astype(np.float32))
            uses[forest.name].append(_decode_vi(stats["variable_inclusion"], forest.x.shape[1]))

    return replace(
        _sample(model, steps, schedule, seed, keep, tick),
        forests={name: np.array(draws) for name, draws in values.items()},
        inclusion={name: np.array(counts) for name, counts in uses.items()},
    )


def _block_names(model: Any) -> list[str]:
    scaled = (rv.name for rv in model.free_RVs if rv.name.endswith("_scale"))
    return [name.removesuffix("_scale") for name in scaled]


def _sample(
    model: Any, step: Any, schedule: Schedule, seed: int, keep: Callable[[Any], None], tick: Tick
) -> ChainDraws:
    """One chain, without its forests. They go to `keep`, as PyMC would hold draws × rows."""
    coefficients: dict[str, list] = {name: [] for name in _block_names(model)}
    traced = "variance" if "variance" in model.named_vars else "average"
    with ExitStack() as held:

        def callback(trace: Any, draw: Any) -> None:
            if draw.draw_idx == 0:
                held.close()  # set-up is over, so other chains may have PyMC
            if not draw.tuning:
                keep(draw)
                for name, kept in coefficients.items():
                    scale = np.exp(draw.point[f"{name}_scale_log__"])
                    kept.append(scale * draw.point[f"{name}_unscaled"])
            tick(1)
            if draw.draw_idx == schedule.tune + schedule.draws - 1:
                held.enter_context(_pymc_alone())

        held.enter_context(_pymc_alone())
        trace = pm.sample(
            draws=schedule.draws,
            tune=schedule.tune,
            chains=1,
            cores=1,
            blas_cores=None,
            step=step,
            model=model,
            random_seed=seed,
            var_names=[traced],
            callback=callback,
            progressbar=False,
            compute_convergence_checks=False,
            return_inferencedata=False,
            **compat.sample_options(),
        )
    return ChainDraws(
        coefficients={name: np.array(kept) for name, kept in coefficients.items()},
        sigma=np.sqrt(trace["variance"]) if traced == "variance" else None,
    )


@contextmanager
def _pymc_alone() -> Iterator[None]:
    """PyMC to this thread, silent, and not compiling the trivial function that records a draw."""
    log = logging.getLogger("pymc")
    with GRAPH_LOCK, pytensor.config.change_flags(mode="FAST_COMPILE"), warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*return_inferencedata", FutureWarning)
        level = log.level
        log.setLevel(logging.ERROR)
        try:
            yield
        finally:
            log.setLevel(level)
