"""How often each search names a faint modifier, and whether what it reports can be trusted.

python -m benchmarks.recovery.faint_modifiers
"""

import numpy as np
import pandas as pd

from benchmarks.common.fitting import SEARCHES, SHORT, by_search, fit_searches
from benchmarks.common.running import grid, run_all, run_parser, seed_of, tasks_of
from benchmarks.common.scoring import interval_scores
from benchmarks.common.tables import show, summarise

# The modifier, and what it adds: about four standard errors on all 2,000 rows.
SHAPES = {
    "binary": ("b1", lambda x: 0.36 * x),
    "smooth": ("c1", lambda x: 0.22 * x),
    "step": ("c1", lambda x: 0.4 * (x > 0.4)),
}


def trial(rng, rows, shape):
    """Five measurements and five flags, all correlated; and each row's true effect."""
    latent = rng.normal(0, 0.87, (10, rows)) + rng.normal(0, 0.5, rows)
    measured, flags = latent[:5].round(2), 1 * (latent[5:] > 0)
    names = [f"{kind}{j}" for kind in "cb" for j in range(5)]
    table = pd.DataFrame(dict(zip(names, [*measured, *flags], strict=True)))
    modifier, added = SHAPES[shape]
    z, effect = rng.integers(0, 2, rows), 0.3 + added(table[modifier])
    control = np.sin(measured[0]) + measured[2] / 2 + flags[0]
    return table.assign(z=z, y=rng.normal(control + z * effect)), effect


def replicate(task):
    seed, shape = seed_of(task), task["design"]
    table = trial(np.random.default_rng(seed), 2_000, shape)[0]
    everyone, effect = trial(np.random.default_rng(0), 60_000, shape)
    results = fit_searches(SEARCHES, SHORT, table, {"propensity": 0.5}, seed)
    modifier, either = SHAPES[shape][0], results["all"]
    found = {
        search: interval_scores(result, effect, everyone)
        | {"named": any(modifier in rule.variables for rule in result.rules)}
        for search, result in results.items()
    }
    leads = either.modifiers().index[0] == modifier
    return found | {"leads": leads, "rejects": either.heterogeneity.p_value < 0.05}


def main():
    options = run_parser(__doc__, "faint_modifiers", 100).parse_args()
    rows = by_search(
        run_all(replicate, tasks_of(grid(design=SHAPES, effect=[1]), options), options)
    )
    names = ["named", "reported_alpha", "reported_excess", "leads", "rejects"]
    show("Faint modifiers", summarise(rows, ["design", "search"], names))


if __name__ == "__main__":
    main()
