"""PyMC-BART's sampler, with one `pm.sample` call to a chain so that each has its own stream."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from cre_bayes._utils.parallel import Tick, spawn
from cre_bayes.scores.bart import compat
from cre_bayes.scores.bart.model import build_model
from cre_bayes.scores.bart.spec import ChainDraws, ModelSpec, Schedule
from cre_bayes.scores.bart.stack import pm

import pytensor  # isort: skip
from pymc_bart.utils import _decode_vi  # isort: skip


PARAMETERS = ("variance", "dispersion")


def pgbart_chains(
    spec: ModelSpec, schedule: Schedule, seeds: list[int], tick: Tick
) -> list[ChainDraws]:
    recoded = {f.name: compat.pgbart_columns(f.x, f.categorical) for f in spec.forests}
    forests = [
        replace(f, x=recoded[f.name][0], categorical=recoded[f.name][1]) for f in spec.forests
    ]
    spec = replace(spec, forests=forests)
    model = build_model(spec)
    chains = []
    steps: list[Any] = [None] * len(spec.forests)
    for seed in seeds:
        with model:
            streams = zip(spec.forests, spawn(seed, len(steps)), steps, strict=True)
            steps = [compat.seeded_pgbart(model[f.name], s, old) for f, s, old in streams]
            others = [pm.Slice([model[name]]) for name in PARAMETERS if name in model.named_vars]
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
    """Run one chain. Its forests go to `keep`, since PyMC would hold draws × rows."""
    coefficients: dict[str, list] = {name: [] for name in _block_names(model)}
    traced = next(name for name in (*PARAMETERS, "average") if name in model.named_vars)

    def callback(trace: Any, draw: Any) -> None:
        if not draw.tuning:
            keep(draw)
            for name, kept in coefficients.items():
                scale = np.exp(draw.point[f"{name}_scale_log__"])
                kept.append(scale * draw.point[f"{name}_unscaled"])
        tick(1)

    with pytensor.config.change_flags(mode="FAST_COMPILE"):  # for the function that records a draw
        trace = pm.sample(
            draws=schedule.draws,
            tune=schedule.tune,
            chains=1,
            cores=1,
            blas_cores=None,
            step=step,
            model=model,
            initvals={"variance": 1.0} if traced == "variance" else None,
            random_seed=seed,
            var_names=[traced],
            callback=callback,
            progressbar=False,
            compute_convergence_checks=False,
            return_inferencedata=False,
        )
    return ChainDraws(
        coefficients={name: np.array(kept) for name, kept in coefficients.items()},
        parameter=trace[traced] if traced in PARAMETERS else None,
    )
