"""How often faults are named, and whether each pair of roles covers. The learner is the T-learner.

python benchmarks/faults.py
"""

import argparse
import zlib

import numpy as np
from common import NO_POSTERIOR, NO_RULES, QUIET, add_run_options, learning_once, run_all
from fault_designs import FAULTS, PAIRS, analyse, paired
from tables import show, summarise

import cre_bayes as cb

BY_NAME = {fault.__name__: fault for fault in FAULTS}


def replicate(task):
    rng = np.random.default_rng(zlib.crc32(repr(sorted(task.items())).encode()))
    model = cb.CausalRuleEnsemble(
        "t", search="all", max_depth=1, random_state=task["seed"], **QUIET
    )
    if "fault" in task:
        with learning_once(without=NO_POSTERIOR):
            result = analyse(model, *(fault := BY_NAME[task["fault"]])(rng, task["present"]))
        return {"named": FAULTS[fault] in " ".join(str(result).split())}
    table, roles, truth = paired(rng, task["kind"], task["role"])
    with learning_once(without=[*NO_RULES, "implied_bias"]):
        row = analyse(model, table, roles).summary().iloc[0]
    return {"covers": bool(row["lower"] <= truth <= row["upper"])}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    add_run_options(parser, "faults")
    options = parser.parse_args()

    def study(cells, runs):
        tasks = [c | {"seed": options.first_seed + i} for c in cells for i in range(runs(c))]
        return run_all(replicate, tasks, options)

    faults = [{"fault": name, "present": each} for name in BY_NAME for each in (True, False)]
    show("Faults", summarise(study(faults, lambda _: 20), ["fault", "present"], ["named"]))
    pairs = [{"kind": kind, "role": role} for kind, role in PAIRS]
    rows = study(pairs, lambda cell: 200 if tuple(cell.values()) == PAIRS[0] else 20)
    for by in (["kind", "role"], ["kind"], ["role"]):
        show("Pairs of roles", summarise(rows, by, ["covers"]))


if __name__ == "__main__":
    main()
