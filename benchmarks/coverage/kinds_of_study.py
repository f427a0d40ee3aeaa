"""Coverage and rules for ratios, survival times, several arms and doses.

python -m benchmarks.coverage.kinds_of_study
"""

import numpy as np

from benchmarks.common.fitting import SEARCHES, YZ, by_search, finish, model
from benchmarks.common.running import generator, grid, run_all, run_parser, tasks_of
from benchmarks.common.scoring import holds
from benchmarks.common.tables import show, summarise
from benchmarks.designs.kinds import KINDS, RULES
from cre_bayes.designs.scales.ratio import log_ratios

ROWS = {"rules": 4_000, "constant": 2_000}


def replicate(task):
    design, shape, found = KINDS[task["kind"]], task["shape"], {}
    data, roles, _ = design(generator(task), ROWS[shape], shape)
    everyone, _, means = design(np.random.default_rng(0), 100_000, shape)
    pseudo = model(seed=task["seed"], search="split").pseudo_outcomes(data, **YZ, **roles)
    contrasts = list(pseudo.values()) if "control" in roles else [pseudo]
    for search in SEARCHES:
        results = [finish(model(search=search, max_depth=2), each) for each in contrasts]
        found[search] = score(results, everyone, means, "scale" in roles)
        if shape == "rules":
            found[search]["F1"] = [f1(each.rules, everyone) for each in results]
    return found


def score(results, everyone, means, is_ratio):
    found = {"any rule": any(each.rules for each in results)}
    for result, arms in zip(results, means, strict=True):
        for name, pruned in (("reported alphas", True), ("unfiltered alphas", False)):
            overall, *alphas = held(result, pruned, everyone, arms, is_ratio)
            found.setdefault(name, []).extend(alphas)
        found.setdefault("overall", []).append(overall)
    return found


def f1(rules, everyone):
    """A rule is right if it is a true one, or its complement."""
    true = [everyone.eval(text.replace("=", "==")).to_numpy() for text in RULES]
    hits = sum(any(np.ptp(1 * (rule.mask(everyone) == t)) == 0 for rule in rules) for t in true)
    return 2 * hits / (len(rules) + len(true))


def held(result, pruned, everyone, arms, is_ratio):
    """Whether the overall effect is covered, and then each alpha."""
    table = result.summary(pruned=pruned).drop("baseline")
    masks = {str(rule): rule.mask(everyone) for rule in result.discovered_rules}
    design = np.column_stack([np.ones(len(everyone)), *(masks[name] for name in table.index[1:])])
    overall, alphas = (projection(*arms, each, is_ratio) for each in (design[:, :1], design))
    return holds(table, np.r_[overall, alphas[1:]])


def projection(control, treated, design, ratio):
    effect = log_ratios(control, treated - control, design) if ratio else treated - control
    coefficients = np.linalg.lstsq(design, effect)[0]
    return np.exp(coefficients) if ratio else coefficients


def main():
    parser = run_parser(__doc__, "kinds_of_study", 100)
    parser.add_argument("--kinds", nargs="+", default=list(KINDS))
    options = parser.parse_args()
    rows = run_all(replicate, tasks_of(grid(kind=options.kinds, shape=ROWS), options), options)
    names = ["overall", "reported alphas", "unfiltered alphas", "any rule", "F1"]
    show("Coverage", summarise(by_search(rows), ["kind", "shape", "search"], names))


if __name__ == "__main__":
    main()
