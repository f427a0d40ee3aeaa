"""Coverage where features meet: sites whose allocation differs, and ratios that do not collapse.

python -m benchmarks.coverage.features_together
"""

from dataclasses import replace

import numpy as np

from benchmarks.common.fitting import YZ, model
from benchmarks.common.running import grid, measures, run_all, run_parser, tasks_of
from benchmarks.common.scoring import holds
from benchmarks.common.tables import show, summarise
from benchmarks.designs.crossed import DESIGNS, elsewhere, truth


def replicate(task):
    study = replace(DESIGNS[task["design"]], seed=task["seed"])
    true, population = truth(task["design"])
    roles = study.roles | {"subgroups": ["frail"]}
    result = model("t", task["seed"], max_depth=2).fit(study.data, **YZ, **roles)
    table = result.subgroup_table()
    levels = table.loc["frail"]
    of_levels = np.array([true[level] for level in levels.index])
    others = population.data.head(5_000)
    average = result.rule_posterior().average(others[elsewhere(others)]).iloc[0]
    return {
        "overall": holds(table.iloc[0], true["all"]),
        "levels, direct": holds(levels, of_levels),
        "levels, shrunk": holds(levels, of_levels, "shrunk_"),
        "average elsewhere": holds(average, true["elsewhere"]),
    }


def main():
    options = run_parser(__doc__, "features_together", 200).parse_args()
    tasks = tasks_of(grid(design=DESIGNS), options)
    rows = run_all(replicate, tasks, options)
    show("Coverage", summarise(rows, "design", measures(rows, tasks)))


if __name__ == "__main__":
    main()
