"""Running chains. Which worker runs one does not affect its draws."""

import gc
from collections.abc import Iterator
from functools import partial

import numpy as np

from cre_bayes._utils.parallel import Runner, Tick
from cre_bayes.scores.bart import compat
from cre_bayes.scores.bart.chain import Chain
from cre_bayes.scores.bart.kernels.sweep import Trace
from cre_bayes.scores.bart.problem import BackfitProblem
from cre_bayes.scores.bart.schedule import sweep_cost
from cre_bayes.scores.bart.spec import ChainDraws, ModelSpec, Schedule
from cre_bayes.scores.bart.worker import pgbart_in_child

BATCH_COST = 2e8  # between looks at the progress bar and at Ctrl-C: about a fifth of a second
MOST_IN_BATCH = 100
MANY_ROWS = 100_000


def run_chains(
    spec: ModelSpec, schedule: Schedule, seeds: list[int], runner: Runner
) -> Iterator[list[ChainDraws]]:
    """Yield the chains; and if the schedule is adaptive, ever longer ones for as long as asked."""
    if schedule.sampler == "backfit":
        yield from _backfit(spec, schedule, seeds, runner)
        return
    shares = [part.tolist() for part in np.array_split(seeds, min(runner.workers, len(seeds)))]
    steps = len(seeds) * (schedule.tune + schedule.draws)
    done = runner.map_long(partial(pgbart_in_child, spec, schedule), shares, "Sampling", steps)
    yield [chain for share in done for chain in share]


def _backfit(
    spec: ModelSpec, schedule: Schedule, seeds: list[int], runner: Runner
) -> Iterator[list[ChainDraws]]:
    """Yield the draws of ever longer chains.

    In each further round, the first half of the draws becomes warm-up, every second one of the rest
    is kept, and the chains go on at twice the thinning.
    """
    problem, chains = _start(spec, seeds)
    for chain in chains:  # grow-from-root is no Metropolis move, so belongs to the warm-up
        chain.to_regrow = min(chain.to_regrow, schedule.tune)
    skip = schedule.tune
    wanted = schedule.draws
    thin = schedule.thin
    cost = sweep_cost(spec)
    kept: list[list[ChainDraws]] = [[] for _ in chains]
    while True:
        batch = int(np.clip(BATCH_COST // (cost * thin), 4, MOST_IN_BATCH))
        task = partial(_extend, skip, wanted, thin, batch)
        steps = len(chains) * (skip + wanted)
        chains, new = zip(*runner.map_long(task, chains, "Sampling", steps), strict=True)  # type: ignore[assignment]
        found = [
            ChainDraws.join([*old, *map(problem.draws, traces)])
            for old, traces in zip(kept, new, strict=True)
        ]
        if not schedule.adaptive or 2 * cost * thin * schedule.draws > schedule.budget:
            break
        yield found
        later = np.arange(schedule.draws)[: schedule.draws // 2 : -2][::-1]
        kept = [[each.take(later)] for each in found]
        skip = 0
        wanted = schedule.draws - len(later)
        thin = 2 * thin
    del problem, chains  # on many rows they are most of a fit's memory
    yield found


def _start(spec: ModelSpec, seeds: list[int]) -> tuple[BackfitProblem, list[Chain]]:
    problem, conditions = _read(spec)
    if len(spec.outcome) > MANY_ROWS:
        gc.collect()  # PyMC's graph holds copies of the table, in reference cycles
    streams = (np.random.Generator(np.random.SFC64(seed)) for seed in seeds)
    return problem, [problem.start(conditions, rng) for rng in streams]


def _read(spec: ModelSpec) -> tuple[BackfitProblem, list[np.ndarray]]:
    from cre_bayes.scores.bart.graph import read_model  # PyMC takes seconds to import
    from cre_bayes.scores.bart.model import GRAPH_LOCK, build_model

    with GRAPH_LOCK:
        reading = read_model(build_model(spec))
        conditions = list(map(compat.value_of, reading.conditions))
    return BackfitProblem.of(reading, conditions[1]), conditions


def _extend(
    skip: int, wanted: int, thin: int, batch: int, chain: Chain, tick: Tick
) -> tuple[Chain, list[Trace]]:
    """Run a chain further. It is returned with its draws, since on a cluster it is a copy."""
    step = int(np.clip(skip // 12, 1, batch))
    traces = []
    for start in range(0, skip, step):
        chain.temper(size := min(step, skip - start), thin, start / skip)
        tick(size)
    for start in range(0, wanted, batch):
        traces.append(chain.advance(size := min(batch, wanted - start), thin))
        tick(size)
    return chain, traces
