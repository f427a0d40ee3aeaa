"""What the checks of a table's layout cost, as a share of a fit's processor time.

    python -m benchmarks.speed.layout_checks

The fit is with the quickest learner, so the share of a default fit is smaller.
"""

import time
import warnings

import numpy as np
import pandas as pd

import cre_bayes as cb
from benchmarks.common.fitting import YZ
from benchmarks.common.running import parser_of
from benchmarks.common.tables import show
from cre_bayes._utils.parallel import Runner
from cre_bayes.data.columns.profile import profile_partition
from cre_bayes.data.columns.roles import Roles
from cre_bayes.data.layouts import check_layout
from cre_bayes.data.sources.partitions import Source


def mixed(rows):
    """An ID, and four each of measurements, whole numbers and labels."""
    rng = np.random.default_rng(0)
    columns = {"id": np.arange(rows), "z": rng.integers(0, 2, rows)}
    for j in range(4):
        columns[f"x{j}"] = rng.normal(50, 20, rows).round(j)
        columns[f"n{j}"] = rng.integers(0, 2 * 5**j, rows)
        columns[f"g{j}"] = rng.choice(["North", "South", "East", "West"], rows)
    return pd.DataFrame(columns).eval("y = z * n0").assign(y=lambda t: rng.normal(t.y)), YZ


def censored(rows):
    table, _ = mixed(rows)
    lost = np.random.default_rng(1).uniform(0, 5, rows)
    time = np.exp(table.y)
    roles = YZ | {"event": "died", "horizon": 3}
    return table.assign(y=np.minimum(time, lost), died=time <= lost), roles


def collapsing(rows):
    """Rows that merge into few cells, whose fit is the quickest of all."""
    table = cb.datasets.synthetic_air_pollution(rows, zip_codes=2_000, random_state=0).data
    return table, {"outcome": "died", "treatment": "exposed", "cluster": "zip"}


STUDIES = {each.__name__: each for each in (mixed, censored, collapsing)}


def seconds(call):
    start = time.process_time()
    call()
    return time.process_time() - start


def measure(table, roles, fits):
    given = Roles(**roles).resolve(list(table))
    profile = profile_partition(given, True, table)
    checks = seconds(lambda: check_layout(Source.of(table), given, profile, Runner()))
    model = cb.CausalRuleEnsemble("t", random_state=0, n_jobs=1, progressbar=False)
    fit = seconds(lambda: model.fit(table, **roles)) if fits else np.nan
    return {"checks": checks, "fit": fit, "per cent": 100 * checks / fit}


def main():
    parser = parser_of(__doc__)
    parser.add_argument("--rows", type=int, default=1_000_000)
    parser.add_argument("--studies", nargs="+", choices=STUDIES, default=list(STUDIES))
    parser.add_argument("--no-fit", action="store_true", help="time the checks alone")
    options = parser.parse_args()
    warnings.simplefilter("ignore", cb.DataWarning)
    found = {
        name: measure(*STUDIES[name](options.rows), not options.no_fit) for name in options.studies
    }
    show("Processor seconds", pd.DataFrame(found).T.rename_axis("study"))


if __name__ == "__main__":
    main()
