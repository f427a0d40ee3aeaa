"""Does PyMC-BART's own sampler give the posterior that backfitting does?

python -m benchmarks.sampler.particles
"""

import numpy as np

import cre_bayes as cb
from benchmarks.common.fitting import QUIET, YZ
from benchmarks.common.running import grid, measures, run_all, run_parser, tasks_of
from benchmarks.common.scoring import rmse
from benchmarks.common.tables import show, summarise
from benchmarks.designs.own_posteriors import study

ROWS = 400


def replicate(task):
    rng = np.random.default_rng(task["seed"])
    drawn, new = study(rng, ROWS), study(rng, ROWS)
    learner = cb.BCF(sampler=task["sampler"], chains=1, trees=40)
    estimate = learner.estimate(drawn.table, **YZ, random_state=task["seed"], **QUIET)
    errors = estimate.draws.to_numpy()[0] - drawn.effect
    below = np.mean(errors < 0, axis=0)
    return {
        "the ATE's deviation": errors.mean(axis=1).std(),
        "the ATE is covered": bool(0.025 < np.mean(errors.mean(axis=1) < 0) < 0.975),
        "rows covered": np.mean((below > 0.025) & (below < 0.975)),
        "rmse in new rows": rmse(estimate.predict(new.table) - new.effect),
    }


def main():
    options = run_parser(__doc__, "particles", 20).parse_args()
    tasks = tasks_of(grid(sampler=["backfit", "pgbart"]), options)
    rows = run_all(replicate, tasks, options)
    show("The learner's own posterior", summarise(rows, "sampler", measures(rows, tasks)))


if __name__ == "__main__":
    main()
