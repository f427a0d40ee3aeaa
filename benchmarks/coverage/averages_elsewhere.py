"""Whether `average` covers in another population, and whether `benefits` names the right rows.

python -m benchmarks.coverage.averages_elsewhere
"""

import numpy as np
import pandas as pd
from scipy import special

from benchmarks.common.fitting import YZ, model
from benchmarks.common.running import generator, grid, measures, run_all, run_parser, tasks_of
from benchmarks.common.tables import show, summarise

EFFECTS = {
    "steps": lambda x: 0.3 + 0.5 * (x.x0 > 0.3) - 0.25 * (x.x1 > 0),
    "trends": lambda x: 0.3 + 0.25 * x.x0 + 0.1 * x.x1 + 0.08 * x.x2,
    "strong": lambda x: -0.4 + 1.2 * (x.x0 > 0) + 0.2 * x.x1,
}
SHIFT = np.array([0.6, -0.5, 0.5, 0.3, 0, 0])  # in standard deviations
CLEARLY = 0.5  # the effect from which a row benefits clearly


def people(rng, rows, shift=0.0):
    return pd.DataFrame(rng.normal(shift, size=(rows, 6))).add_prefix("x")


def study(rng, design, rows=2_000):
    x = people(rng, rows)
    z = rng.binomial(1, special.expit(0.4 * x.x3))
    return x.assign(z=z, y=rng.normal(x.x0 / 2 + x.x3 + z * EFFECTS[design](x)))


def replicate(task):
    rng = generator(task)
    table, effect = study(rng, task["design"]), EFFECTS[task["design"]]
    posterior = model(seed=task["seed"]).fit(table, **YZ).rule_posterior()
    elsewhere = people(rng, 5_000, SHIFT)
    average = posterior.average(elsewhere).iloc[0]
    answers, truth = posterior.benefits(table), effect(table)
    is_wrong = ((answers == "benefits") & (truth <= 0)) | ((answers == "does not") & (truth > 0))
    return {
        "average covers": bool(average["lower"] <= effect(elsewhere).mean() <= average["upper"]),
        "all named are right": not is_wrong.any(),
        "clear ones named": float((answers == "benefits")[truth > CLEARLY].mean()),
    }


def main():
    options = run_parser(__doc__, "averages_elsewhere", 200).parse_args()
    tasks = tasks_of(grid(design=EFFECTS), options)
    rows = run_all(replicate, tasks, options)
    show("Questions", summarise(rows, "design", measures(rows, tasks)))


if __name__ == "__main__":
    main()
