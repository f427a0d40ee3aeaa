"""One small fit of each kind of result, and all that it shows, for the fixtures of saved files.

At a release, `python -m tests.saved_kinds tests/fixtures/version-N` records them.
"""

import io
import re
import sys
import warnings
from collections.abc import Mapping
from pathlib import Path

import numpy as np
import pandas as pd

import cre_bayes as cb

ROLES = {"outcome": "y", "treatment": "z"}
TABLES = "summary subgroups prespecified modifiers subgroup_table baseline_table by_risk sites"
OWN_TABLES = "event_study cohorts first_stage compliers balance overlap checks assignments"


def people(rows=400, seed=0):
    # RandomState, since its stream is frozen: a later release must get the very same table.
    rng = np.random.RandomState(seed)
    flags = {name: rng.randint(0, 2, rows) for name in ("a", "b", "z")}
    data = pd.DataFrame(flags | {"u": rng.randint(0, 7, rows) * 1.5})
    return data.assign(y=data.z * (1 + 3 * data.a) + data.b + rng.normal(size=rows)), rng


def studies():
    """Return each fixture's method, table, roles and settings."""
    data, rng = people()
    rows = len(data)
    site = np.arange(rows) % 12
    binary = data.assign(y=1 * (rng.rand(rows) < 0.2 + 0.2 * data.b + 0.5 * data.z * data.a))
    time = rng.exponential(5 / 0.3 ** (data.z * data.a))
    times = data.assign(y=time.clip(max=9), died=1 * (time < 9))
    took = data.z * (rng.rand(rows) < 0.8)
    offers = data.assign(offer=data.z, z=took, y=data.y - (data.z - took) * (1 + 3 * data.a))
    panel = data.head(100).reset_index(names="id").merge(pd.Series(range(4), name="t"), "cross")
    panel["z"] = panel.z * (panel.t >= 2)
    panel["y"] = panel.z * (1 + 3 * panel.a) + panel.t + rng.normal(size=len(panel))
    score = 4 * (data.z - 0.5) * (data.y - data.y.mean())
    bcf = cb.BCF(chains=2, tune=30, draws=30)
    return {
        "bcf": ("fit", data, {"subgroups": ["b", "u > 4"]}, {"learner": bcf}),
        "split": ("fit", data, {}, {"search": "split"}),
        "collapsed": ("fit", binary, {}, {"collapse": True}),
        "ratio": ("fit", binary, {"scale": "ratio", "subgroups": ["b"]}, {}),
        "odds-sites": ("fit", binary.assign(s=site), {"scale": "odds", "cluster": "s"}, {}),
        "private": ("fit", data.assign(s=site % 5), {"cluster": "s"}, {}),
        "hazard": ("fit", times, {"event": "died", "scale": "hazard", "subgroups": ["b"]}, {}),
        "rmst": ("fit", times, {"event": "died", "horizon": 8}, {}),
        "dose": ("fit", data.assign(z=data.z + rng.rand(rows)), {"continuous": True}, {}),
        "instrument": ("fit", offers, {"instrument": "offer"}, {}),
        "dropout": ("fit", data.assign(y=data.y.mask(site == 0)), {"drop_missing": "adjust"}, {}),
        "scores": ("fit", data.assign(score=score), {"pseudo_outcome": "score"}, {}),
        "panel": ("fit_panel", panel, {"unit": "id", "time": "t"}, {}),
        "levels": ("fit_by", data, {"by": "b"}, {}),
        "arms": ("fit_arms", data.assign(z=data.z * (1 + site % 2)), {"control": 0}, {}),
        "policy": ("fit_policy", data, {"cost": 2.0}, {}),
        "second": ("fit", data, {}, {}),
    }


def shown(result):
    """Return the printout, and every table that this kind of result has."""
    parts = [str(result)]
    for each in result.values() if isinstance(result, Mapping) else [result]:
        for name in f"{TABLES} {OWN_TABLES}".split():
            try:
                table = getattr(each, name)()
            except (AttributeError, ValueError):
                continue
            parts.append(f"## {name}\n{table.to_csv(float_format='%.6g')}")
    return "\n".join(parts)


def parts(text):
    """Take the text of `shown` apart again, into the printout and the tables."""
    printout, *tables = re.split(r"\n## \w+\n", text)
    return printout, [pd.read_csv(io.StringIO(table)) for table in tables]


def record(folder):
    for name, (method, data, roles, settings) in studies().items():
        usual = {"learner": "t", "search": "all", "max_depth": 2, "random_state": 0}
        model = cb.CausalRuleEnsemble(**usual | settings, progressbar=False)
        result = getattr(model, method)(data, **ROLES | roles)
        if name == "second":
            result = result.validate(people(seed=1)[0], progressbar=False)
        result.save(path := folder / f"{name}.cre", rows=name != "private")
        path.with_suffix(".txt").write_text(shown(cb.load(path)), encoding="utf-8")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    record(Path(sys.argv[1]))
