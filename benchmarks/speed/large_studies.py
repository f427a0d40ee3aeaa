"""Time and peak memory by stage, on large studies. Run nothing else meanwhile.

    python benchmarks/scale.py application --rows 35331290
    python benchmarks/scale.py continuous --rows 1000000
    python benchmarks/scale.py coverage --rows 100000

`application` is the paper's whole application on synthetic data: by region, with rules on
individual variables only, then Moran's test, sensitivity, and the four-panel figure.
"""

import argparse
import tempfile
import threading
import time
import warnings
from collections import defaultdict
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import psutil
from common import OUTPUT, interval_scores
from tables import mean_and_error, show

import cre_bayes as cb
from cre_bayes import algorithm
from cre_bayes.data import prepare
from cre_bayes.designs.base import Kind
from cre_bayes.scores import plan, run
from cre_bayes.scores.scoring import Scorer
from cre_bayes.selection import searches

STAGES = {
    "check the table": (prepare.Table, "check"),
    "list the regions": (run, "levels_of"),
    "encode, split, collapse": (plan.Plan, "prepare"),
    "propensity": (Kind, "propensity"),
    "sample": (Scorer, "score"),
    "propose": (algorithm, "propose"),
    "search and select": (searches, "discover"),
    "infer": (algorithm, "infer"),
    "sums for the posterior over rules": (algorithm, "sum_terms"),
}


class Meter:
    """Wraps each stage of the library, and polls the process's memory."""

    def __init__(self):
        self.seconds, self.peak, self.open = defaultdict(float), defaultdict(float), []
        for name, (owner, attribute) in STAGES.items():
            setattr(owner, attribute, self.stage(name)(getattr(owner, attribute)))
        threading.Thread(target=self._poll, daemon=True).start()

    @contextmanager
    def stage(self, name):
        start = time.perf_counter()
        self.open.append(name)
        yield
        self.open.pop()
        self.seconds[name] += time.perf_counter() - start

    def _poll(self):
        while True:
            used = psutil.Process().memory_info().rss / 1e9
            for name in list(self.open):
                self.peak[name] = max(self.peak[name], used)
            time.sleep(0.05)

    def show(self):
        table = pd.DataFrame(
            {"seconds": self.seconds, "peak GB": self.peak}, index=list(self.seconds)
        )
        show("Stages", table.round(2).rename_axis("stage"))


def application(options):
    meter = Meter()
    with tempfile.TemporaryDirectory(dir=options.out) as folder:
        with meter.stage("write the synthetic data"):
            study = cb.datasets.synthetic_air_pollution(
                options.rows, zip_codes=options.zip_codes, folder=folder, random_state=options.seed
            )
        roles = {"outcome": "died", "treatment": "exposed", "cluster": "zip"}
        with meter.stage("whole fit"):
            results = cb.CausalRuleEnsemble(max_depth=2, random_state=options.seed).fit_by(
                study.data, by="region", modifiers=study.individual, **roles
            )
    for region, result in results.items():
        with meter.stage("Moran and sensitivity"):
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


def fit(study, seed, search="split"):
    model = cb.CausalRuleEnsemble(search=search, random_state=seed)
    return model.fit(study.data, outcome="y", treatment="z")


def continuous(options):
    meter, study = Meter(), continuous_study(options.rows, options.seed)
    fit(continuous_study(500, 0), 0)  # imports and compiled kernels are no part of the scaling
    meter.seconds.clear()
    start = time.process_time()
    with meter.stage("whole fit"):
        print(fit(study, options.seed, options.search))
    print(f"\n{time.process_time() - start:.0f} processor seconds")
    meter.show()


def coverage(options):
    rows, everyone = [], continuous_study(4_000_000, 10**6)
    for seed in range(options.seed, options.seed + options.replications):
        study = continuous_study(options.rows, seed)
        result = fit(study, seed)
        f1 = cb.datasets.score_rules(result.rules, study.rules, study.data, agreement=0.95)["f1"]
        r_hat = result.diagnostics()["r_hat"]
        worst = {"r_hat": r_hat.drop("sigma", level=1).max(), "r_hat with sigma": r_hat.max()}
        rows.append(interval_scores(result, everyone.effect, everyone.data) | worst | {"f1": f1})
        print(rows[-1], flush=True)
    show(
        "Coverage", pd.DataFrame(rows).apply(mean_and_error).rename_axis("measure").to_frame("mean")
    )


def main():
    parts = {part.__name__: part for part in (application, continuous, coverage)}
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("part", choices=parts)
    parser.add_argument("--rows", type=int, default=100_000)
    parser.add_argument("--zip-codes", type=int, default=30_000)
    parser.add_argument("--replications", type=int, default=10)
    parser.add_argument("--search", default="split", help="for `continuous`")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--out", type=Path, default=OUTPUT)
    options = parser.parse_args()
    options.out.mkdir(parents=True, exist_ok=True)
    warnings.simplefilter("ignore")  # each is in the printout
    parts[options.part](options)


if __name__ == "__main__":
    main()
