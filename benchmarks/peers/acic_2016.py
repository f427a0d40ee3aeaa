"""The ACIC 2016 contest: the effect on the treated beside its 24 entries, and each row's effect.

python -m benchmarks.peers.acic_2016 --data FOLDER
"""

from functools import partial

import numpy as np
import pandas as pd

from benchmarks.common.fitting import YZ, finish, model
from benchmarks.common.rivals import WIDTH
from benchmarks.common.running import contest_parser, grid, measures, run_all, tasks_of
from benchmarks.common.scoring import holds, rmse
from benchmarks.common.tables import parts_of, show, show_contest
from benchmarks.designs.contests import ACIC_2016, acic_2016

LIMITS = ["estimate", "lower", "upper"]


def replicate(folder, task):
    drawn = acic_2016(folder, task["setting"])
    ensemble = model("bcf", task["seed"])
    pseudo = ensemble.pseudo_outcomes(drawn.table, **YZ, target="att")
    result = finish(ensemble, pseudo)
    att = result.summary().iloc[0][LIMITS].to_dict() | {"unit": drawn.table["y"].std()}
    treated = drawn.effect[drawn.table["z"] == 1]
    # What drawing other people would add to an interval, even if every effect were known.
    att["least length"] = WIDTH * treated.std() / np.sqrt(len(treated)) / att["unit"]
    chains = {"worst R-hat": result.diagnostics()["r_hat"].max()}
    return att | chains | of_the_posterior(result, drawn) | of_the_learner(pseudo.draws, drawn)


def of_the_posterior(result, drawn):
    posterior = result.rule_posterior()
    rows = posterior.predict(drawn.table)
    treated = drawn.table["z"].to_numpy() == 1
    inside = [drawn.effect[treated & rule.mask(drawn.table)].mean() for rule in result.rules]
    return {
        "rows' rmse": rmse(rows["estimate"] - drawn.effect),
        "rows covered": float(np.mean(holds(rows, drawn.effect))),
        "shrunk effect covered": holds(
            result.summary()[:1], drawn.effect[treated].mean(), "shrunk_"
        ),
        "bound holds": bool(drawn.effect[treated].std() <= posterior.spread["upper"]),
        "shrunk subgroups covered": holds(result.subgroups(), np.array(inside), "shrunk_"),
        "explained": result.explained["estimate"],
    }


def of_the_learner(draws, drawn):
    draws = draws.to_numpy().reshape(-1, len(drawn.effect))
    lower, upper = np.quantile(draws, [0.025, 0.975], axis=0)
    treated = drawn.table["z"].to_numpy() == 1
    att = draws[:, treated].mean(axis=1)
    limits = [att.mean(), *np.quantile(att, [0.025, 0.975])]
    return {f"own {name}": value for name, value in zip(LIMITS, limits, strict=True)} | {
        "learner: rows' rmse": rmse(draws.mean(axis=0) - drawn.effect),
        "learner: rows covered": float(np.mean((lower <= drawn.effect) & (drawn.effect <= upper))),
    }


def leaderboard(rows, entries):
    """Errors and lengths are in standard deviations of the outcome."""
    own = rows.drop(columns=LIMITS).rename(columns=lambda name: name.removeprefix("own "))
    ours = [rows.assign(method="cre_bayes"), own.assign(method="cre_bayes, the learner alone")]
    table = pd.concat(
        [entries.drop(columns="satt"), *(t[["method", "setting", *LIMITS]] for t in ours)]
    )
    table = table.merge(entries.groupby("setting")["satt"].first().reset_index())
    table = table.merge(rows[["setting", "unit"]])
    scores = pd.DataFrame(
        {
            "rmse": ((table["estimate"] - table["satt"]) / table["unit"]) ** 2,
            "coverage": 100 * np.array(holds(table, table["satt"])),
            "length": (table["upper"] - table["lower"]) / table["unit"],
        }
    )
    scores = scores.groupby(table["method"]).mean()
    return scores.assign(rmse=np.sqrt(scores["rmse"])).sort_values("rmse")


def main():
    options = contest_parser(__doc__, "acic_2016", 1, ACIC_2016).parse_args()
    tasks = tasks_of(grid(setting=options.settings), options)
    rows = run_all(partial(replicate, options.data), tasks, options)
    entries = pd.read_csv(options.data / "acic2016_entries.csv.gz")
    for name, part in parts_of(rows).items():
        show(f"ACIC 2016, {name}: the effect on the treated", leaderboard(part, entries))
    figures = [name for name in measures(rows, tasks) if name.split()[-1] not in [*LIMITS, "unit"]]
    show_contest("ACIC 2016: each row's effect", rows, [*figures, "seconds"])
    print(f"\nMedian of the worst R-hat: {rows['worst R-hat'].median():.3f}")


if __name__ == "__main__":
    main()
