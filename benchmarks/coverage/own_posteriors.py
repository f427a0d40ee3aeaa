"""Does the ATE's interval cover, when a user's draws saw their own rows' outcomes?

pip install stochtree
python -m benchmarks.coverage.own_posteriors
"""

import numpy as np
from sklearn.linear_model import LogisticRegression

import cre_bayes as cb
from benchmarks.common.fitting import YZ, model
from benchmarks.common.running import grid, run_all, run_parser, tasks_of
from benchmarks.common.scoring import holds
from benchmarks.common.tables import show, summarise
from benchmarks.designs.own_posteriors import POSTERIORS, study

TRUTH = 1.5


def overall(table, seed, **draws):
    ensemble = model(cb.Draws(**draws, propensity_model=LogisticRegression()), seed)
    pseudo = ensemble.pseudo_outcomes(table, **YZ, modifiers=["m"])
    return ensemble.estimate(pseudo, rules=[]).summary().loc["ATE"]


def replicate(task):
    rng = np.random.default_rng(task["seed"])
    table = study(rng).table
    control, treated = POSTERIORS[task["posterior"]](table, rng)
    arms = {"control": control, "treated": treated}
    ate = overall(table, task["seed"], **arms)
    as_they_are = overall(table, task["seed"], **arms, held_out=True)
    return {
        "covers": holds(ate, TRUTH),
        "length": ate["upper"] - ate["lower"],
        "covers if called held out": holds(as_they_are, TRUTH),
    }


def main():
    parser = run_parser(__doc__, "own_posteriors", 100)
    parser.add_argument("--posteriors", nargs="+", default=list(POSTERIORS))
    options = parser.parse_args()
    rows = run_all(replicate, tasks_of(grid(posterior=options.posteriors), options), options)
    figures = ["covers", "length", "covers if called held out"]
    show("The ATE from Draws", summarise(rows, "posterior", figures))


if __name__ == "__main__":
    main()
