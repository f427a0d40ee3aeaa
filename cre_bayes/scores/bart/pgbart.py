"""PyMC-BART's sampler, with one `pm.sample` call to a chain so that each has its own stream."""

from dataclasses import replace
from typing import Any

import numpy as np

from cre_bayes._utils.parallel import Tick, spawn
from cre_bayes.scores.bart import compat
from cre_bayes.scores.bart.model import build_model
from cre_bayes.scores.bart.particle_trees import ParticleForests, Recoding
from cre_bayes.scores.bart.spec import NOISE, ChainDraws, ForestSpec, ModelSpec, Schedule
from cre_bayes.scores.bart.stack import pm

import pytensor  # isort: skip

PARAMETERS = ("variance", "dispersion")
# PyMC-BART resamples its new particles by their whole likelihood as they grow, and then chooses
# among them by it again. So the data count several times over, unless there is only one new one.
PARTICLES = 2


def pgbart_chains(
    spec: ModelSpec, schedule: Schedule, seeds: list[int], tick: Tick
) -> list[ChainDraws]:
    recodings = {f.name: Recoding.learn(f.x, f.categorical) for f in spec.every_forest}

    def recoded(forest: ForestSpec) -> ForestSpec:
        x = recodings[forest.name].apply(forest.x)
        return replace(forest, x=x, categorical=np.zeros(x.shape[1], bool))

    forests = list(map(recoded, spec.forests))
    model = build_model(replace(spec, forests=forests, noise=spec.noise and recoded(spec.noise)))
    chains = []
    steps: dict[str, Any] = {}
    for seed in seeds:
        with model:
            for name, stream in zip(recodings, spawn(seed, len(recodings)), strict=True):
                steps[name] = compat.seeded_pgbart(model[name], stream, PARTICLES, steps.get(name))
            others = _other_steps(model)
        chain = _sample(model, [*steps.values(), *others], schedule, seed, tick)
        for name, step in steps.items():
            chain.forests[name] = trees = ParticleForests(
                recodings[name], compat.pgbart_trees(step)
            )
            if name != NOISE:
                chain.inclusion[name] = trees.inclusion()
        chains.append(chain)
    return chains


def _other_steps(model: Any) -> list:
    steps = [pm.Slice([model[name]]) for name in PARAMETERS if name in model.named_vars]
    names = [f"{block}_{part}" for block in _block_names(model) for part in ("scale", "unscaled")]
    return steps + ([pm.NUTS([model[name] for name in names], max_treedepth=6)] if names else [])


def _block_names(model: Any) -> list[str]:
    scaled = (rv.name for rv in model.free_RVs if rv.name.endswith("_scale"))
    return [name.removesuffix("_scale") for name in scaled]


def _sample(model: Any, step: Any, schedule: Schedule, seed: int, tick: Tick) -> ChainDraws:
    """Run one chain. It records no forest's values, which PyMC would hold as draws × rows."""
    coefficients: dict[str, list] = {name: [] for name in _block_names(model)}
    traced = next(name for name in (*PARAMETERS, "average") if name in model.named_vars)

    def callback(trace: Any, draw: Any) -> None:
        if not draw.tuning:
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
