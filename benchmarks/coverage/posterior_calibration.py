"""Whether the posterior over rules is calibrated, when effects are drawn from its prior.

    python -m benchmarks.coverage.posterior_calibration

The prior is written out again here, apart from the package's.
"""

import numpy as np
import pandas as pd

from benchmarks.common.fitting import YZ, model
from benchmarks.common.running import run_all, run_parser, tasks_of
from benchmarks.common.tables import show, summarise

ROWS, SIZE = 500, 0.2
CLAIMS = {"a": 1, "b": 1, "c": 1, "u": 2, "v": 2, "w": 2}  # three flags and three numbers


def term(rng, x):
    """A term's variables, and its values."""
    names, shares = list(CLAIMS), np.divide(list(CLAIMS.values()), sum(CLAIMS.values()))
    own = rng.choice(names, 1 + (rng.random() < 0.25), replace=False, p=shares)
    if len(own) == 1 and CLAIMS[own[0]] == 2 and rng.random() < 0.5:
        return own, x[own[0]].rank() if rng.random() < 0.5 else x[own[0]]
    cuts = np.arange(1, 10) / 10 if len(own) > 1 else np.arange(2, 39) / 40
    sides = [
        x[name] > (x[name].quantile(rng.choice(cuts)) if CLAIMS[name] == 2 else 0) for name in own
    ]
    values = np.all([side == rng.integers(0, 2) for side in sides], axis=0)
    return (own, values) if values.sum() >= 20 else term(rng, x)


def replicate(task):
    rng = np.random.default_rng(task["seed"])
    latent = rng.normal(0, 0.87, (ROWS, 6)) + rng.normal(0, 0.5, (ROWS, 1))
    x = pd.DataFrame(latent, columns=list(CLAIMS))
    x[["a", "b", "c"]] = 1 * (x[["a", "b", "c"]] > 0)
    octaves = np.arange(-2, 17)
    odds = (1 + octaves**2 / 2) ** -3.0
    scale = SIZE * 2.0 ** rng.choice(octaves, p=odds / odds.sum())
    count = rng.integers(0, 2) * min(rng.geometric(1 / (1 + len(CLAIMS) / 10)), 10)
    terms = [term(rng, x) for _ in range(count)]
    effect = sum((rng.normal(0, scale) * v / np.std(v) for _, v in terms), np.zeros(ROWS))
    table = x.assign(y=rng.normal(effect, 2), z=np.arange(ROWS) % 2)
    result = model(max_depth=2).fit(table, **YZ, pseudo_outcome="y")
    posterior, true = result.rule_posterior(size=SIZE), {name for own, _ in terms for name in own}
    chances, rows = posterior.variables["probability"], posterior.predict(x)
    return {
        "stated": [posterior.probability, *chances],
        "true": [float(bool(terms)), *(float(name in true) for name in chances.index)],
        "rows covered": np.mean((rows["lower"] < effect) & (effect < rows["upper"])),
    }


def main():
    options = run_parser(__doc__, "posterior_calibration", 100).parse_args()
    rows = run_all(replicate, tasks_of([{}], options), options)
    each = rows.explode(["stated", "true"]).astype(float)
    each["bin"] = (5 * each["stated"]).clip(upper=4).astype(int)
    show("Stated chances", summarise(each.sort_values("bin"), "bin", ["stated", "true"]))
    print("\nRows covered:", rows["rows covered"].mean().round(3))


if __name__ == "__main__":
    main()
