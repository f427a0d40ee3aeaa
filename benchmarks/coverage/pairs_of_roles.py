"""Coverage of the overall effect when weights, clusters or known propensities meet each kind.

python -m benchmarks.coverage.pairs_of_roles
"""

from benchmarks.common.fitting import model
from benchmarks.common.running import generator, grid, run_all, run_parser, tasks_of
from benchmarks.common.scoring import holds
from benchmarks.common.tables import show, summarise
from benchmarks.designs.faults import PAIRS, analyse, paired
from benchmarks.designs.messy import MENDED

BY_NAME = {design.__name__: design for design in MENDED}


def replicate(task):
    if "design" in task:
        table, roles, truth = *BY_NAME[task["design"]](generator(task)), 1.0
    else:
        table, roles, truth = paired(generator(task), task["kind"], task["role"])
    result = analyse(model("t", task["seed"], max_depth=1), table, roles)
    return {"covers": holds(result.summary().iloc[0], truth)}


def runs(cell):
    if "design" in cell:
        return 100
    return 200 if (cell["kind"], cell["role"]) == ("survival", "weights") else 20


def main():
    options = run_parser(__doc__, "pairs_of_roles").parse_args()
    pairs = [{"kind": kind, "role": role} for kind, role in PAIRS]
    rows = run_all(replicate, tasks_of(pairs, options, runs), options)
    for by in (["kind", "role"], ["kind"], ["role"]):
        show("Pairs of roles", summarise(rows, by, ["covers"]))
    rows = run_all(replicate, tasks_of(grid(design=BY_NAME), options, runs), options)
    show("Faults that a role mends", summarise(rows, "design", ["covers"]))


if __name__ == "__main__":
    main()
