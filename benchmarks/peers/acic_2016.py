"""The ACIC 2016 contest: each row's effect, from the posterior and from the learner alone.

python -m benchmarks.peers.acic_2016 --data FOLDER
"""

from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.common.fitting import YZ, finish, model
from benchmarks.common.running import grid, measures, run_all, run_parser, tasks_of
from benchmarks.common.scoring import holds, rmse
from benchmarks.common.tables import show, summarise
from benchmarks.designs.contests import ACIC_2016, acic_2016


def replicate(folder, task):
    drawn = acic_2016(folder, task["setting"])
    ensemble = model("bcf", task["seed"])
    pseudo = ensemble.pseudo_outcomes(drawn.table, **YZ)
    result = finish(ensemble, pseudo)
    return of_the_posterior(result, drawn) | of_the_learner(pseudo.draws, drawn)


def of_the_posterior(result, drawn):
    posterior = result.rule_posterior()
    rows = posterior.predict(drawn.table)
    inside = [drawn.effect[rule.mask(drawn.table)].mean() for rule in result.rules]
    return {
        "rows' rmse": rmse(rows["estimate"] - drawn.effect),
        "rows covered": float(np.mean(holds(rows, drawn.effect))),
        "bound holds": bool(drawn.effect.std() <= posterior.spread["upper"]),
        "shrunk subgroups covered": holds(result.subgroups(), np.array(inside), "shrunk_"),
        "explained": result.explained["estimate"],
    }


def of_the_learner(draws, drawn):
    draws = draws.to_numpy().reshape(-1, len(drawn.effect))
    lower, upper = np.quantile(draws, [0.025, 0.975], axis=0)
    treated = drawn.table["z"].to_numpy() == 1
    errors = (draws - drawn.effect)[:, treated].mean(axis=1) / drawn.table["y"].std()
    return {
        "learner: rows' rmse": rmse(draws.mean(axis=0) - drawn.effect),
        "learner: rows covered": float(np.mean((lower <= drawn.effect) & (drawn.effect <= upper))),
        "learner: squared error on the treated × 10⁴": 1e4 * errors.mean() ** 2,
        "learner: effect on the treated covered": bool(0.025 < np.mean(errors < 0) < 0.975),
    }


def main():
    parser = run_parser(__doc__, "acic_2016", 1)
    parser.add_argument("--data", type=Path, required=True)
    parser.add_argument("--settings", type=int, nargs="+", default=ACIC_2016)
    options = parser.parse_args()
    tasks = tasks_of(grid(setting=options.settings), options)
    rows = run_all(partial(replicate, options.data), tasks, options)
    # Defaults were chosen on every third setting.
    parts = pd.concat(
        [rows.assign(part="all"), rows.query("setting % 3 > 0").assign(part="unseen")]
    )
    show("ACIC 2016", summarise(parts, "part", [*measures(rows, tasks), "seconds"]).T.reset_index())


if __name__ == "__main__":
    main()
