"""Chains shared out among workers. Which worker runs a chain does not affect its draws."""

from functools import partial

import numpy as np

from cre_bayes.bart.spec import ChainDraws, ModelSpec, Schedule
from cre_bayes.bart.worker import pgbart_in_child
from cre_bayes.parallel import Runner, Tick


def run_chains(
    spec: ModelSpec, schedule: Schedule, seeds: list[int], runner: Runner
) -> list[ChainDraws]:
    shares = [part.tolist() for part in np.array_split(seeds, min(runner.workers, len(seeds)))]
    steps = len(seeds) * (schedule.tune + schedule.draws)
    done = runner.map_long(partial(_run_share, spec, schedule), shares, "Sampling", steps)
    return [chain for share in done for chain in share]


def _run_share(
    spec: ModelSpec, schedule: Schedule, seeds: list[int], tick: Tick
) -> list[ChainDraws]:
    if schedule.sampler == "pgbart":
        return pgbart_in_child(spec, schedule, seeds, tick)
    from cre_bayes.bart.sampling import backfit_chains  # PyMC takes seconds to import

    return backfit_chains(spec, schedule, seeds, tick)
