"""Timing, and tables of results."""

import time

import numpy as np
import pandas as pd


def timed(work, *arguments, **options):
    start = time.perf_counter()
    return work(*arguments, **options), time.perf_counter() - start


def mean_and_error(values, digits=3):
    """With its Monte Carlo error. A list holds one fit's values, which are not independent."""
    lists = [np.atleast_1d(v) for v in values if isinstance(v, list) or not pd.isna(v)]
    sums, sizes = np.array([v.sum() for v in lists]), np.array([len(v) for v in lists])
    if not sizes.sum():
        return ""
    mean = sums.sum() / sizes.sum()
    error = np.sqrt(((sums - mean * sizes) ** 2).sum()) / sizes.sum()
    return f"{mean:.{digits}f} ± {error:.{digits}f}"


def summarise(rows, by, columns):
    grouped = rows.groupby(by, sort=False)
    present = [name for name in columns if name in rows]
    return grouped[present].agg(mean_and_error).assign(fits=grouped.size())


def parts_of(rows):
    """A contest whole, and without every third setting, on which defaults were chosen."""
    return {"all": rows, "unseen": rows.query("setting % 3 > 0")}


def show_contest(title, rows, columns):
    parts = pd.concat([own.assign(part=name) for name, own in parts_of(rows).items()])
    show(title, summarise(parts, "part", columns).T.reset_index())


def show(title, table):
    """As Markdown."""
    table = table.reset_index(drop=table.index.names == [None]).fillna("")
    lines = [table.columns, ["---"] * table.shape[1], *table.itertuples(index=False)]
    cells = [[f"{v:.4g}" if isinstance(v, float) else str(v) for v in line] for line in lines]
    print(f"\n## {title}\n", *(f"| {' | '.join(line)} |" for line in cells), sep="\n", flush=True)
