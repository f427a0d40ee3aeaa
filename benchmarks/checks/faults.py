"""How often the printout names a study's fault, and how often it does so for a sound twin.

python -m benchmarks.checks.faults
"""

from benchmarks.common.fitting import model
from benchmarks.common.running import generator, grid, run_all, run_parser, tasks_of
from benchmarks.common.tables import show, summarise
from benchmarks.designs.faults import FAULTS, analyse
from benchmarks.designs.messy import MESSY

WORDS = FAULTS | MESSY
BY_NAME = {design.__name__: design for design in WORDS}


def replicate(task):
    fault = BY_NAME[task["fault"]]
    table, roles = fault(generator(task), task["present"])
    result = analyse(model("t", task["seed"], max_depth=1), table, roles)
    return {"named": WORDS[fault] in " ".join(str(result).split())}


def main():
    parser = run_parser(__doc__, "faults", 20)
    parser.add_argument("--faults", nargs="+", default=list(BY_NAME))
    options = parser.parse_args()
    tasks = tasks_of(grid(fault=options.faults, present=[True, False]), options)
    show("Faults", summarise(run_all(replicate, tasks, options), ["fault", "present"], ["named"]))


if __name__ == "__main__":
    main()
