"""Time and peak memory on large studies. Run nothing else meanwhile.

    python -m benchmarks.speed.large_studies application --rows 35331290
    python -m benchmarks.speed.large_studies continuous --rows 1000000

`application` is the paper's whole application on synthetic data: by region, with rules on
individual variables only, then Moran's test, sensitivity, and the four-panel figure.
"""

import tempfile
import threading
import time
import warnings
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import psutil

import cre_bayes as cb
from benchmarks.common.fitting import YZ
from benchmarks.common.running import OUTPUT, parser_of
from benchmarks.common.tables import show


class Meter:
    """Times stages, and polls the process's memory meanwhile."""

    def __init__(self):
        self.stages, self.peak = {}, 0.0
        threading.Thread(target=self._poll, daemon=True).start()

    @contextmanager
    def stage(self, name):
        self.peak, clock, processor = _gigabytes(), time.perf_counter(), time.process_time()
        yield
        self.stages[name] = {
            "seconds": time.perf_counter() - clock,
            "processor seconds": time.process_time() - processor,
            "peak GB": self.peak,
        }

    def _poll(self):
        while True:
            used = _gigabytes()
            self.peak = max(self.peak, used)
            time.sleep(0.05)

    def show(self):
        show("Stages", pd.DataFrame(self.stages).T.round(2).rename_axis("stage"))


def _gigabytes():
    return psutil.Process().memory_info().rss / 1e9


def ensemble(options, **settings):
    return cb.CausalRuleEnsemble(options.learner, random_state=options.seed, **settings)


def application(options):
    meter = Meter()
    with tempfile.TemporaryDirectory(dir=options.out) as folder:
        with meter.stage("write the synthetic data"):
            study = cb.datasets.synthetic_air_pollution(
                options.rows, zip_codes=options.zip_codes, folder=folder, random_state=options.seed
            )
        roles = {"outcome": "died", "treatment": "exposed", "cluster": "zip"}
        with meter.stage("whole fit"):
            results = ensemble(options, search="split", max_depth=2).fit_by(
                study.data, by="region", modifiers=study.individual, **roles
            )
    for region, result in results.items():
        with meter.stage(f"Moran and sensitivity, {region}"):
            moran, tipping = result.moran(study.adjacency), result.sensitivity().tipping
        print(f"\n=== {region} (synthetic) ===\n{result}\n{moran}\nLost at Λ:\n{tipping.round(2)}")
    results.plot()[0].figure.savefig(options.out / "regions.png", dpi=120)
    show("Planted rules", planted_table(study, results))
    meter.show()


def planted_table(study, results):
    sample, rows = cb.datasets.synthetic_air_pollution(5_000, random_state=0).data, []
    for region, planted in study.planted.items():
        table = results[region].summary()
        for true, effect in planted.items():
            row = {"region": region, "rule": str(true), "true": effect, "covered": False}
            for rule in results[region].rules:
                if abs(sign := 2 * np.mean(rule.mask(sample) == true.mask(sample)) - 1) == 1:
                    lower, upper = sorted(sign * table.loc[str(rule), ["lower", "upper"]])
                    row |= {"lower": lower, "upper": upper, "covered": lower <= effect <= upper}
            rows.append(row | {"rules reported": len(results[region].rules)})
    return pd.DataFrame(rows)


def continuous_study(rows, seed):
    """The thresholds design with ten more continuous covariates that do nothing."""
    study = cb.datasets.simulate("thresholds", rows=rows, random_state=seed)
    idle = np.random.default_rng([seed, 1]).standard_normal((10, rows))
    return replace(study, data=study.data.assign(**{f"x{11 + j}": x for j, x in enumerate(idle)}))


def continuous(options):
    meter, steps = Meter(), ensemble(options, search=options.search)
    steps.fit(continuous_study(500, 0).data, **YZ)  # imports and kernels are no part of the scaling
    data = continuous_study(options.rows, options.seed).data
    with meter.stage("pseudo_outcomes"):
        found = steps.pseudo_outcomes(data, **YZ)
    for step in (steps.propose, steps.select, steps.estimate):
        with meter.stage(step.__name__):
            found = step(found)
    print(found)
    meter.show()


def main():
    parts = {part.__name__: part for part in (application, continuous)}
    parser = parser_of(__doc__)
    parser.add_argument("part", choices=parts)
    parser.add_argument("--rows", type=int, default=100_000)
    parser.add_argument("--zip-codes", type=int, default=30_000)
    parser.add_argument("--learner", default="bcf")
    parser.add_argument("--search", default="all", help="for `continuous`")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--out", type=Path, default=OUTPUT)
    options = parser.parse_args()
    options.out.mkdir(parents=True, exist_ok=True)
    warnings.simplefilter("ignore")  # each is in the printout
    parts[options.part](options)


if __name__ == "__main__":
    main()
