"""What the benchmarks share: resumable parallel runs, and tables."""

import json
import os
import subprocess
import tempfile
import time
import warnings
import zlib
from contextlib import ExitStack, contextmanager
from functools import lru_cache
from pathlib import Path
from unittest.mock import patch

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

import cre_bayes as cb
from cre_bayes import algorithm, datasets
from cre_bayes.posterior.sums import TermSums
from cre_bayes.scores.plan import Plan
from cre_bayes.scores.scoring import Scorer
from cre_bayes.selection import searches
from cre_bayes.selection.searches import SEARCHES

OUTPUT = Path(__file__).parent / "output"
QUIET = {"n_jobs": 1, "progressbar": False}
INTERVALS = [f"{kind}_{of}" for of in ("ate", "alpha") for kind in ("posterior", "sandwich")]
SHORT_CHAIN = {"chains": 1, "tune": 60, "draws": 120, "thin": 3}
SHARED_STEPS = ["weigh", "score", "propose", "rank_modifiers", "sum_terms"]
EXTRAS = ["effect_curves", "simulate_outcomes", "calibration", "measure_by_risk"]
NO_POSTERIOR, NO_RULES = ["sum_terms"], ["propose"]
# What a step returns when it is left out, unless that is None.
LEFT_OUT = {"sum_terms": TermSums.without_terms([], 1.0), "calibration": (np.nan, np.nan)}
COVERAGE = [*INTERVALS, "reported_alpha"]


def add_run_options(parser, name):
    parser.add_argument(
        "--out", type=Path, default=OUTPUT / f"{name}.jsonl", help="resumed if there"
    )
    parser.add_argument("--jobs", type=int, default=os.cpu_count())
    parser.add_argument("--scheduler", help="address of a Dask scheduler, to run on its workers")
    parser.add_argument(
        "--first-seed", type=int, default=0, help="defaults were set on 9000 and up"
    )
    parser.add_argument("--report-only", action="store_true", help="tabulate what has been run")


def seed_of(task):
    """Each design, effect and replication has its own data, which all learners share."""
    return zlib.crc32(repr([task["design"], float(task["effect"]), task["seed"]]).encode())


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


def _results(work, tasks, options):
    if not options.scheduler:
        parallel = Parallel(options.jobs, return_as="generator_unordered", batch_size=1)
        yield from parallel(delayed(_timed)(work, task) for task in tasks)
        return
    from distributed import Client, as_completed

    with Client(options.scheduler) as client:
        client.upload_file(__file__)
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


@lru_cache(1)
def population(design, effect):
    """Intervals are for the population's values, not for those of the rows that were drawn."""
    return datasets.simulate(design, effect=effect, rows=100_000, random_state=0)


@contextmanager
def learning_once(without=(), shared=SHARED_STEPS, keeping=()):
    """Inside this, fits of one table with one seed share every step that the search leaves alone.

    Each result is what it would be alone, less what the steps in `EXTRAS` and `without` would give.
    Those in `keeping` are run all the same.
    """

    def once(step):
        done = {}

        def remembered(*arguments):
            key = tuple(map(_rows_of, arguments))
            if key not in done:
                done[key] = step(*arguments)
            return done[key]

        return remembered

    steps = {name: once(getattr(_home(name), name)) for name in shared}
    for name in {*EXTRAS, *without} - set(keeping):
        steps[name] = lambda *_, name=name: LEFT_OUT.get(name)
    with ExitStack() as stack:
        for name, step in steps.items():
            stack.enter_context(patch.object(_home(name), name, step))
        yield


def _home(step):
    return {"weigh": Plan, "score": Scorer, "calibration": searches}.get(step, algorithm)


def in_r(rscript, code, table):
    """Run R code on the table `d`, and return the numbers that it prints last."""
    with tempfile.TemporaryDirectory() as folder:
        table.to_csv(path := Path(folder, "in"), index=False)
        (script := Path(folder, "run.R")).write_text(f'd <- read.csv("{path}")\n{code}\n')
        printed = subprocess.check_output([rscript, script], stderr=subprocess.DEVNULL)
    return np.array(printed.splitlines()[-1].split(), float)


def _rows_of(argument):
    """What tells the steps of one table apart: the half, and the arm."""
    own = getattr(argument, "study", argument)
    if hasattr(own, "about"):
        return own.about.treated, len(own)
    return own.total.tobytes() if hasattr(own, "total") else None


def fit_searches(names, learner, data, roles, without=(), **settings):
    """A result for each search."""
    with learning_once(without=without):
        return {
            search: cb.CausalRuleEnsemble(learner, search=search, **QUIET | settings).fit(
                data, **roles
            )
            for search in names
        }


def by_search(rows):
    """From tasks that each hold figures for several searches, a row for each search."""
    nested = [name for name in SEARCHES if name in rows]
    own = rows.drop(columns=nested).to_dict("records")
    found = [
        row | {"search": search} | figures
        for search in nested
        for row, figures in zip(own, rows[search], strict=True)
        if isinstance(figures, dict)
    ]
    return pd.DataFrame(found)


def interval_scores(result, effect, everyone, weights=None):
    """Whether intervals hold the ATE, the unfiltered alphas and the reported ones; and widths."""
    truth = datasets.project_effects(effect, result.rules, everyone, weights)
    table = result.summary()
    found = {"reported_alpha": _held(table, truth)[2:]}
    found["reported_width"] = (table["upper"] - table["lower"]).tolist()[2:]
    found["reported_excess"] = (
        (table["estimate"] - truth) * np.sign(table["estimate"]) / table["std_error"]
    ).tolist()[2:]
    truth = datasets.project_effects(effect, _fitted_rules(result), everyone, weights)
    for kind in ("posterior", "sandwich"):
        table = result.summary(kind, pruned=False)
        held, width = _held(table, truth), (table["upper"] - table["lower"]).tolist()
        found |= {f"{kind}_ate": held[0], f"{kind}_alpha": held[2:]}
        found |= {f"{kind}_ate_width": width[0], f"{kind}_alpha_width": width[2:]}
    return found


def posterior_scores(result, table, effect, modifiers):
    """How the posterior over rules does, given each row's true effect and the true modifiers."""
    posterior, effect = result.rule_posterior(), np.asarray(effect, float)
    rows, chances = posterior.predict(table), posterior.variables["probability"]
    return {
        "leader": chances.index[0] in modifiers,
        "chance of variation": posterior.probability,
        "false modifier": bool((chances.drop(list(modifiers)) > 0.5).any()),
        "rows' rmse": float(np.sqrt(np.mean((rows["estimate"] - effect) ** 2))),
        "rows covered": float(np.mean((rows["lower"] < effect) & (effect < rows["upper"]))),
        "bound holds": bool(effect.std() <= posterior.spread["upper"]),
    }


def _held(table, truth):
    return truth[table.index].between(table["lower"], table["upper"]).astype(float).tolist()


def _fitted_rules(result):
    """The rules of the fit before the significance filter."""
    fitted = result.summary(pruned=False).index
    return [rule for rule in result.discovered_rules if str(rule) in fitted]
