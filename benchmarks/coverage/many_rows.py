"""Do the default chains, which are short on many rows, still give intervals that cover?

python -m benchmarks.coverage.many_rows
"""

import numpy as np
import pandas as pd
from scipy import stats

from benchmarks.common.fitting import YZ, model
from benchmarks.common.running import generator, grid, measures, run_all, run_parser, tasks_of
from benchmarks.common.scoring import holds
from benchmarks.common.tables import show, summarise
from benchmarks.designs.hard import DESIGNS, population
from cre_bayes import datasets

ATE = 1.5
RUNS = {50_000: 20, 500_000: 6}


def replicate(task):
    drawn = DESIGNS[task["design"]](generator(task), task["rows"], 1)
    result = model("bcf", task["seed"]).fit(drawn.table, **YZ)
    # Everyone at both values of the modifier, since so many rows would notice a sample's error.
    people = population(task["design"], 1).table
    everyone = pd.concat([people.assign(m=0), people.assign(m=1)], ignore_index=True)
    table = result.summary()
    truth = datasets.project_effects(1 + everyone["m"], result.rules, everyone)[table.index]
    errors = ((table["estimate"] - truth) / table["std_error"]).tolist()
    covered = holds(table, truth)
    return {
        "the ATE is covered": covered[0],
        "alphas covered": covered[2:],
        "the ATE's error, in standard errors": errors[0],
        "its square": errors[0] ** 2,
        "the true rule alone": [list(rule.variables) for rule in result.rules] == [["m"]],
        "worst R-hat": float(np.max(result.diagnostics()["r_hat"])),
    }


def with_true_models(task):
    """What the luck of the same rows does to an estimate that knows both models."""
    scores = DESIGNS[task["design"]](generator(task), task["rows"], 1).oracle
    error = (scores.mean() - ATE) / stats.sem(scores)
    return task | {"true models: covered": abs(error) < 1.96, "true models: error": error}


def main():
    options = run_parser(__doc__, "many_rows").parse_args()
    cells = grid(rows=list(RUNS), design=["nonlinear", "weak_overlap"])
    tasks = tasks_of(cells, options, lambda cell: RUNS[cell["rows"]])
    rows = run_all(replicate, tasks, options)
    rows = rows.merge(pd.DataFrame(map(with_true_models, tasks)))
    for by in (["rows", "design"], ["rows"]):
        show("Many rows", summarise(rows, by, [*measures(rows, tasks), "seconds"]))


if __name__ == "__main__":
    main()
