"""Coverage and false rules with instruments, panels and missing outcomes.

python -m benchmarks.coverage.instruments_and_panels
"""

import numpy as np

import cre_bayes as cb
from benchmarks.common.fitting import SEARCHES, SHORT, by_search, fit_searches
from benchmarks.common.running import generator, grid, run_all, run_parser, tasks_of
from benchmarks.common.scoring import holds, tested_rules
from benchmarks.common.tables import show, summarise
from benchmarks.designs.indirect import DESIGNS, population


def replicate(task):
    design, rows = DESIGNS[task["design"]]
    drawn, seed = design(generator(task), rows, task["shape"]), task["seed"]
    try:
        results = fit_searches(SEARCHES, SHORT, drawn.table, drawn.roles, seed, max_depth=2)
    except cb.DataError:  # a half of very few units may lack an arm
        return {search: {"refused": True} for search in SEARCHES}
    everyone = population(task["design"], task["shape"])
    return {search: score(result, everyone) for search, result in results.items()}


def score(result, everyone):
    table = result.summary(pruned=False).drop("baseline")
    overall, *alphas = holds(table, everyone.truth(tested_rules(result)))
    return {
        "overall": overall,
        "unfiltered alphas": alphas,
        "any rule": bool(result.rules),
        "no limit": bool(np.isinf(table["upper"].iloc[0])),
        "refused": False,
    }


def main():
    parser = run_parser(__doc__, "instruments_and_panels", 200)
    parser.add_argument("--designs", nargs="+", default=list(DESIGNS))
    parser.add_argument("--shapes", nargs="+", default=["constant"], help="or rules, linear")
    options = parser.parse_args()
    tasks = tasks_of(grid(design=options.designs, shape=options.shapes), options)
    rows = by_search(run_all(replicate, tasks, options))
    names = ["overall", "unfiltered alphas", "any rule", "no limit", "refused"]
    show("Coverage", summarise(rows, ["design", "shape", "search"], names))


if __name__ == "__main__":
    main()
