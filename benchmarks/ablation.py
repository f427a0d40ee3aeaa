"""What each part of rule discovery is worth: the same scores, with one part taken out at a time.

python benchmarks/ablation.py
"""

import argparse
from contextlib import nullcontext
from unittest.mock import patch

import faint
import numpy as np
from common import NO_POSTERIOR, QUIET, add_run_options, learning_once, run_all, seed_of
from tables import show, summarise

import cre_bayes as cb
from cre_bayes import datasets

NOISE = 2.1  # as in a trial's doubly robust scores, if the outcome's own is 1
DESIGNS = {"step": 1, "main": 0.6, "more_rules": 0.7, "thresholds": 5, "mixed": 1}
# What is patched in `cre_bayes.rules`, and with what.
WITHOUT = {
    "all": {
        "nothing": None,
        "refining": ("refine.Refiner.neighbours", lambda *_: []),
        "flipped conditions": ("refine.Refiner._flips", lambda *_: []),
        "the preference for fit": ("search.PREFERENCE", 1),
        "starts from short rules": ("search.best_search", lambda *given: _one_search(*given)),
        "similar rules' votes": ("stability.SIMILAR", 0.999),
    },
    "split": {
        "nothing": None,
        "rivals": ("discover.find_rivals", lambda *_: {}),
        "a threshold for near copies": ("search.NEAR_COPY", 0.5),
    },
}


def _one_search(gram, cross, penalty, limit, lengths):
    from cre_bayes.selection.stepwise import Fits, search

    return search(Fits(gram, cross), penalty, limit, [])


def study(task):
    """The covariates, each row's effect, and a function that scores some rules."""
    design, seed = task["design"], seed_of(task)
    if design in faint.SHAPES:
        table, effect = faint.trial(np.random.default_rng(seed), 2_000, design)
        modifier = faint.SHAPES[design][0]
        return table, effect, lambda rules: float(any(modifier in r.variables for r in rules))
    drawn = datasets.simulate(design, effect=task["effect"], random_state=seed)
    agreement = 0.95 if design in ("mixed", "thresholds") else 1.0

    def f1(rules):
        return datasets.score_rules(rules, drawn.rules, drawn.data, agreement=agreement)["f1"]

    return drawn.data, drawn.effect, f1


def replicate(task):
    (table, effect, score), seed = study(task), seed_of(task)
    table = table.assign(y=np.random.default_rng(seed + 1).normal(effect, NOISE))
    found, depth = {}, 2 if task["design"] == "main" else 3
    with learning_once(without=NO_POSTERIOR, shared=["weigh", "score"]):
        for search, parts in WITHOUT.items():
            model = cb.CausalRuleEnsemble(
                search=search, max_depth=depth, random_state=seed, **QUIET
            )
            for part, change in parts.items():
                with patch(f"cre_bayes.rules.{change[0]}", change[1]) if change else nullcontext():
                    result = model.fit(table, outcome="y", treatment="z", pseudo_outcome="y")
                found[f"{search}, without {part}"] = score(result.rules)
    return found


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    add_run_options(parser, "ablation")
    parser.add_argument("--replications", type=int, default=40)
    options = parser.parse_args()
    tasks = [
        {"design": design, "effect": k, "seed": options.first_seed + i}
        for design, k in DESIGNS.items()
        for i in range(options.replications)
    ]
    rows = run_all(replicate, tasks, options)
    names = rows.columns.drop(["design", "effect", "seed", "seconds"])
    for name in names[~names.str.endswith("nothing")]:
        rows[name] -= rows[f"{name.split(',')[0]}, without nothing"]
    show("Modifier named, or F1; then its change", summarise(rows, "design", names).T.reset_index())


if __name__ == "__main__":
    main()
