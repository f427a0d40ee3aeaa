"""Parallel runs that resume where they stopped, and their seeds."""

import argparse
import json
import os
import time
import warnings
import zlib
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

OUTPUT = Path(__file__).parents[1] / "output"


def parser_of(doc):
    return argparse.ArgumentParser(description=doc, formatter_class=argparse.RawTextHelpFormatter)


def run_parser(doc, name, replications=None):
    """The options of every simulation."""
    parser = parser_of(doc)
    add = parser.add_argument
    add("--replications", type=int, default=replications, help="for each cell")
    add("--first-seed", type=int, default=0, help="defaults were set on 9000 and up")
    add("--out", type=Path, default=OUTPUT / f"{name}.jsonl", help="resumed if there")
    add("--jobs", type=int, default=os.cpu_count())
    add("--scheduler", help="address of a Dask scheduler, whose workers can import `benchmarks`")
    add("--report-only", action="store_true", help="tabulate what has been run")
    return parser


def contest_parser(doc, name, replications, settings):
    parser = run_parser(doc, name, replications)
    parser.add_argument("--data", type=Path, required=True)
    parser.add_argument("--settings", type=int, nargs="+", default=settings)
    return parser


def grid(**factors):
    return [dict(zip(factors, each, strict=True)) for each in product(*factors.values())]


def tasks_of(cells, options, runs=None):
    """Repeat each cell `--replications` times, or else `runs(cell)` times.

    Seeds come in turn, so a run that is cut short has served all the cells alike.
    """
    tasks = [
        cell | {"seed": options.first_seed + i}
        for cell in cells
        for i in range(options.replications or runs(cell))
    ]
    return sorted(tasks, key=lambda task: task["seed"])


def seed_of(task):
    """Each design, effect and replication has its own data, which all methods share."""
    return zlib.crc32(repr([task["design"], float(task.get("effect", 0)), task["seed"]]).encode())


def generator(task):
    """A stream that depends on every part of the task."""
    return np.random.default_rng(zlib.crc32(repr(sorted(task.items())).encode()))


def run_all(work, tasks, options):
    """Run the tasks that are not yet in the output file, and return a row for each task."""
    done = _read(options.out)
    pending = [] if options.report_only else [task for task in tasks if _key(task) not in done]
    options.out.parent.mkdir(parents=True, exist_ok=True)
    with options.out.open("a") as file:
        for task, found in _results(work, pending, options):
            done[_key(task)] = found
            print("\n" + json.dumps([task, found]), end="", file=file, flush=True)
    return pd.DataFrame([task | done[_key(task)] for task in tasks if _key(task) in done])


def measures(rows, tasks):
    """The columns that the work returned."""
    return rows.columns.drop([*tasks[0], "seconds"])


def _results(work, tasks, options):
    if not options.scheduler:
        parallel = Parallel(options.jobs, return_as="generator_unordered", batch_size=1)
        yield from parallel(delayed(_timed)(work, task) for task in tasks)
        return
    from distributed import Client, as_completed

    with Client(options.scheduler) as client:
        futures = [client.submit(_timed, work, task, pure=False) for task in tasks]
        yield from (future.result() for future in as_completed(futures))


def _timed(work, task):
    start = time.process_time()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        found = work(task)
    return task, found | {"seconds": time.process_time() - start}


def _read(path):
    done = {}
    for line in path.read_text().splitlines() if path.exists() else []:
        try:
            task, found = json.loads(line)
        except ValueError:  # cut short by an interruption
            continue
        done[_key(task)] = found
    return done


def _key(task):
    return json.dumps(task, sort_keys=True)
