"""A trial's subgroup section on each scale, where no subgroup differs.

python -m benchmarks.coverage.trial_scales
"""

from benchmarks.common.fitting import YZ, model
from benchmarks.common.running import generator, grid, measures, run_all, run_parser, tasks_of
from benchmarks.common.scoring import holds
from benchmarks.common.tables import show, summarise
from benchmarks.designs.trials import SCALES, on_scale, overall_truth


def replicate(task):
    table, roles = on_scale(generator(task), task["scale"], task["confounded"])
    result = model(seed=task["seed"]).fit(table, **YZ, **roles, subgroups=["g"])
    rows, truth = result.subgroup_table(), overall_truth(task["scale"])
    found = {
        "covers": holds(rows.iloc[0], truth),
        "levels cover": holds(rows.loc["g"], truth),
        "interaction": bool(rows.loc["g", "p_interaction"].iloc[0] < 0.05),
        "false rule": bool(result.rules),
        "attention": bool((result.checks()["status"] == "attention").any()),
    }
    if task["scale"] == "risk ratio":  # where the ratio is the same at every risk
        found["false trend by risk"] = bool(result.by_risk()["p_trend_ratio"].iloc[0] < 0.05)
    return found


def main():
    options = run_parser(__doc__, "trial_scales", 200).parse_args()
    tasks = tasks_of(grid(scale=SCALES, confounded=[False, True]), options)
    rows = run_all(replicate, tasks, options)
    for by in (["scale", "confounded"], ["scale"]):
        show("Scales", summarise(rows, by, measures(rows, tasks)))


if __name__ == "__main__":
    main()
