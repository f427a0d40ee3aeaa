"""Coverage with risks, counts, survey weights, the effect on the treated, and clusters.

python -m benchmarks.coverage.weights_and_clusters
"""

import numpy as np
import pandas as pd
from scipy import special

from benchmarks.common.fitting import YZ, model
from benchmarks.common.running import grid, run_all, run_parser, seed_of, tasks_of
from benchmarks.common.scoring import COVERAGE, interval_scores
from benchmarks.common.tables import show, summarise

POPULATION = 200_000  # rows from which the true values are computed


def covariates(rng, rows):
    x = pd.DataFrame(rng.standard_normal((rows, 3)), columns=["a", "b", "c"])
    return x.assign(d=rng.integers(0, 2, rows), e=rng.integers(0, 2, rows))


def assign(rng, x):
    chance = special.expit(0.5 * x.a - 0.4 * x.d - 0.2)
    return rng.binomial(1, chance), chance


# Each design returns the table, the true effects, the target's weights and the roles.


def binary(rng, rows):
    x = covariates(rng, rows)
    z, base = assign(rng, x)[0], 0.6 * x.a + 0.4 * np.abs(x.b) - 1.2
    risks = special.expit(base), special.expit(base + 1.5 * x.d)
    return (
        x.assign(z=z, y=rng.binomial(1, np.where(z, *risks[::-1]))),
        risks[1] - risks[0],
        None,
        {},
    )


def counts(rng, rows):
    x, years = covariates(rng, rows), rng.uniform(0.5, 4, rows)
    z, rate = assign(rng, x)[0], np.exp(0.4 * np.tanh(x.a) + 0.3 * x.e - 0.5)
    effect = rate * 0.9 * x.d
    table = x.assign(z=z, y=rng.poisson((rate + z * effect) * years), years=years)
    return table, effect, years, {"exposure": "years"}


def continuous(rng, rows):
    x = covariates(rng, rows)
    (z, chance), effect = assign(rng, x), 1.2 * x.d + 0.4 * x.a
    y = x.a + np.abs(x.b) + z * effect + rng.standard_normal(rows)
    return x.assign(z=z, y=y), effect, chance


def survey(rng, rows):
    """Weights depend on a trait that is not recorded, and that changes the effect."""
    (table, effect, _), hidden = continuous(rng, rows), rng.binomial(1, 0.4, rows)
    weight = (1 + 2 * hidden) * rng.uniform(0.5, 1.5, rows)
    table = table.assign(y=table.y + table.z * hidden, w=weight)
    return table, effect + hidden, weight, {"weights": "w"}


def uneven_survey(rng, rows):
    """The same with log-normal weights, which leave about a third of the effective rows."""
    (table, effect, _), hidden = continuous(rng, rows), rng.standard_normal(rows)
    table = table.assign(y=table.y + 0.4 * table.z * hidden, w=np.exp(hidden))
    return table, effect + 0.4 * hidden, table.w, {"weights": "w"}


def treated(rng, rows):
    table, effect, chance = continuous(rng, rows)
    return table, effect, chance, {"target": "att"}


def clusters(rng, rows):
    """Whole clusters are treated, and their rows share noise."""
    x, school = covariates(rng, rows), np.arange(rows) % 60
    z, effect = rng.permutation(np.arange(60) % 2)[school], 1.2 * x.d
    shared = rng.normal(0, 0.5, (2, 60))[:, school]
    y = x.a + z * effect + shared[0] + shared[1] * x.d + rng.standard_normal(rows)
    return x.assign(z=z, y=y, school=school), effect, None, {"cluster": "school"}


def clusters_ignored(rng, rows):
    table, effect, *_ = clusters(rng, rows)
    return table.drop(columns="school"), effect, None, {}


DESIGNS = {
    f.__name__: f
    for f in (binary, counts, survey, uneven_survey, treated, clusters, clusters_ignored)
}


def replicate(task):
    make, seed = DESIGNS[task["design"]], seed_of(task)
    table, _, _, roles = make(np.random.default_rng(seed), 1_500)
    result = model(seed=seed, max_depth=2).fit(table, **YZ, **roles)
    everyone, effect, weights, _ = make(np.random.default_rng(0), POPULATION)
    return interval_scores(result, effect, everyone, weights)


def main():
    options = run_parser(__doc__, "weights_and_clusters", 100).parse_args()
    rows = run_all(replicate, tasks_of(grid(design=DESIGNS, effect=[1]), options), options)
    show("Coverage", summarise(rows, ["design"], COVERAGE))


if __name__ == "__main__":
    main()
