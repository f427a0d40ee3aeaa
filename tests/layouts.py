"""Tables as people keep them, each with its roles. The outcome is `y`, and the treatment `z`."""

import numpy as np
import pandas as pd

HAZARD = {"event": "died", "scale": "hazard"}


def patients(rows, seed=0):
    rng = np.random.default_rng(seed)
    columns = {
        "bmi": rng.normal(27, 4, rows).round(1),
        "age": rng.integers(40, 80, rows),
        "sex": rng.choice(["F", "M"], rows),
        "z": rng.integers(0, 2, rows),
    }
    return pd.DataFrame(columns), rng


def measured(rows=400, seed=0):
    """The effect is -4."""
    table, rng = patients(rows, seed)
    return table.assign(y=rng.normal(140 - 4 * table.z, 10).round(1)), rng


def followed(rows=800, seen=(0, 1_200), seed=0):
    """The hazard ratio is 0.6."""
    table, rng = patients(rows, seed)
    time = rng.exponential(400 / 0.6**table.z)
    last = rng.uniform(*seen, rows)
    return table.assign(y=np.ceil(np.minimum(time, last)), died=1 * (time <= last)), rng


def flagged(name, **settings):
    table, _ = followed(**settings)
    return table.assign(**{name: 1 - table.died}).drop(columns="died")


def joined(rows=400, seed=0):
    people, rng = measured(rows, seed)
    people["barcode"] = people.index.map("P{:04}".format)
    return people.loc[people.index.repeat(rng.integers(1, 5, rows))].reset_index(drop=True)


def start_stop(seed=0):
    people, _ = followed(400, seed=seed)
    rows = people.assign(id=people.index).loc[people.index.repeat(np.ceil(people.y / 150))]
    start = 150 * rows.groupby("id").cumcount()
    stop = np.minimum(start + 150, rows.y)
    return rows.assign(begin=start, y=stop, died=rows.died * (stop == rows.y))


def entering_late(rows=1_500, seed=0):
    """The treated enter older, and their hazard ratio is 1.5."""
    table, rng = patients(rows, seed)
    table["z"] = rng.binomial(1, 0.2 + 0.015 * (table.age - 40))
    years = rng.exponential(12 / 1.5**table.z)
    return table.assign(y=table.age + np.minimum(years, 10), died=1 * (years <= 10))


def competing(seed=0):
    table, rng = followed(seed=seed)
    return table.assign(died=table.died * rng.choice([1, 2], len(table)))


def relapses(rows=1_500, seed=0):
    """The risk ratio is 0.5."""
    table, rng = patients(rows, seed)
    return table.assign(y=rng.binomial(1, 0.4 * 0.5**table.z))


def flares(rows=800, seed=0):
    """The treated are followed for longer, and their rate ratio is 0.7."""
    table, rng = patients(rows, seed)
    days = rng.integers(30, np.where(table.z, 730, 365))
    return table.assign(t=days, y=rng.poisson(0.01 * days * 0.7**table.z))


def imputed(copies=4, column="y", seed=0):
    table, rng = measured(200, seed)
    gap = rng.random(len(table)) < 0.4
    own = table[column]
    filled = (own.mask(gap, rng.normal(own.mean(), own.std(), len(own))) for _ in range(copies))
    stacked = [table.assign(**{column: each.round(1)}, m=m) for m, each in enumerate(filled, 1)]
    return pd.concat(stacked).rename_axis("id").reset_index()


def classes(schools=20, each=4, seed=0):
    """Classes are randomised within schools, and numbered from 1 in each. The effect is 3."""
    room = np.repeat(np.arange(schools * each), 12)
    table, rng = patients(len(room), seed)
    z = rng.permuted(np.tile(np.arange(each) % 2, (schools, 1)), axis=1).ravel()[room]
    y = rng.normal(3 * z + rng.normal(0, 4, schools * each)[room], 5)
    return table.assign(z=z, y=y, a=[f"S{i // each}" for i in room], b=room % each + 1)


def tally(rows=3_000, seed=0):
    people, rng = patients(rows, seed)
    people = people.assign(age=people.age // 5, y=rng.binomial(1, 0.3 + 0.1 * people.z))
    return people.groupby(["age", "sex", "z", "y"]).size().reset_index(name="w")


def visits(score, rows=300, each=3, seed=0):
    """Each person's outcome at several visits, from their own level and a generator."""
    people, rng = patients(rows, seed)
    long = people.assign(id=people.index).merge(pd.DataFrame({"k": range(each)}), how="cross")
    return long.assign(y=score(rng.normal(size=rows)[long.id], rng))
