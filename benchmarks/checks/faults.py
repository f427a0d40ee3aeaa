"""How often faults are named, and whether each pair of roles covers. The learner is the T-learner.

python benchmarks/faults.py
"""

import argparse
import zlib

import numpy as np
from common import NO_POSTERIOR, NO_RULES, QUIET, add_run_options, learning_once, run_all
from tables import show, summarise

import cre_bayes as cb
from benchmarks.designs.faults import FAULTS, PAIRS, analyse, paired
from benchmarks.designs.messy import MENDED, MESSY

WORDS = FAULTS | MESSY
BY_NAME = {design.__name__: design for design in [*WORDS, *MENDED]}


def replicate(task):
    rng = np.random.default_rng(zlib.crc32(repr(sorted(task.items())).encode()))
    model = cb.CausalRuleEnsemble(
        "t", search="all", max_depth=1, random_state=task["seed"], **QUIET
    )
    if "fault" in task:
        with learning_once(without=NO_POSTERIOR):
            result = analyse(model, *(fault := BY_NAME[task["fault"]])(rng, task["present"]))
        return {"named": WORDS[fault] in " ".join(str(result).split())}
    if "design" in task:
        table, roles, truth = *BY_NAME[task["design"]](rng), 1.0
    else:
        table, roles, truth = paired(rng, task["kind"], task["role"])
    with learning_once(without=[*NO_RULES]):
        row = analyse(model, table, roles).summary().iloc[0]
    return {"covers": bool(row["lower"] <= truth <= row["upper"])}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    add_run_options(parser, "faults")
    parser.add_argument("--parts", nargs="+", default=["faults", "mended", "pairs"])
    options = parser.parse_args()

    def study(cells, runs):
        tasks = [c | {"seed": options.first_seed + i} for c in cells for i in range(runs(c))]
        return run_all(replicate, tasks, options)

    if "faults" in options.parts:
        faults = [{"fault": f.__name__, "present": each} for f in WORDS for each in (True, False)]
        show("Faults", summarise(study(faults, lambda _: 20), ["fault", "present"], ["named"]))
    if "mended" in options.parts:
        designs = [{"design": each.__name__} for each in MENDED]
        show("Mended", summarise(study(designs, lambda _: 100), ["design"], ["covers"]))
    if "pairs" in options.parts:
        pairs = [{"kind": kind, "role": role} for kind, role in PAIRS]
        rows = study(pairs, lambda cell: 200 if tuple(cell.values()) == PAIRS[0] else 20)
        for by in (["kind", "role"], ["kind"], ["role"]):
            show("Pairs of roles", summarise(rows, by, ["covers"]))


if __name__ == "__main__":
    main()
