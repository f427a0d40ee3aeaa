"""Real studies under both searches, and how far their answers depend on the seed.

python benchmarks/real_studies.py --data FOLDER
"""

import argparse
from functools import partial
from itertools import combinations

import numpy as np
import pandas as pd
from common import SHORT_CHAIN, add_run_options, by_search, fit_searches, run_all
from studies import ROLES, load
from tables import show

import cre_bayes as cb

KNOWN_MODIFIER = {"401k": "inc", "welfare": "polviews", "hillstrom": "womens"}
SEEDS, SHORT = 10, "bcf, one short chain"


def replicate(folder, task):
    name = task["study"]
    data, learner = load(name, folder), task["learner"]
    learner = cb.BCF(**SHORT_CHAIN) if learner == SHORT else learner
    results = fit_searches(["split", "all"], learner, data, ROLES[name], random_state=task["seed"])
    found = {
        search: {
            "rules": list(map(str, result.rules)),
            "names_modifier": any(KNOWN_MODIFIER.get(name) in r.variables for r in result.rules),
            "effects": result.predict(data.sample(min(len(data), 2_000), random_state=0)).tolist(),
        }
        for search, result in results.items()
    }
    result = results["split"]
    ate, leader = result.summary().iloc[0], result.modifiers().iloc[0]
    return found | {
        "ate": "{estimate:.3g} ({lower:.3g} to {upper:.3g})".format(**ate),
        "leader": f"{leader['rule']}, p = {leader['p_value']:.2g}",
        "heterogeneity": result.heterogeneity.p_value,
        "attention": sorted(set(result.checks().query("status == 'attention'")["check"])),
        "r_hat": result.diagnostics()["r_hat"].max(),
        "prespecified": result.prespecified().round(4).to_dict("index") or "",
    }


def agreement(rows):
    """Over the seeds of one study and search. A seed with no rule agrees with none."""
    effects = [np.array(each) for each in rows["effects"]]
    pairs = [
        np.corrcoef(a, b)[0, 1] if np.ptp(a) * np.ptp(b) else 0 for a, b in combinations(effects, 2)
    ]
    return pd.Series(
        {
            "seeds": len(rows),
            "name the known modifier": rows["names_modifier"].sum(),
            "least correlation": min(pairs, default=np.nan),
            "median correlation": np.median(pairs),
            "largest heterogeneity p": rows["heterogeneity"].max(),
        }
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    add_run_options(parser, "real_studies")
    parser.add_argument("--data", required=True)
    parser.add_argument("--studies", nargs="+", default=list(ROLES))
    parser.add_argument("--learners", nargs="+", default=["bcf", SHORT])
    parser.add_argument("--seeds", type=int, default=SEEDS)
    options = parser.parse_args()
    tasks = [
        {"study": study, "learner": learner, "seed": options.first_seed + i}
        for study in options.studies
        for learner in options.learners
        for i in range(options.seeds * (study in KNOWN_MODIFIER) if learner == SHORT else 1)
    ]
    rows = by_search(run_all(partial(replicate, options.data), tasks, options))
    shown = [
        "study",
        "search",
        "ate",
        "rules",
        "leader",
        "heterogeneity",
        "r_hat",
        "attention",
        "prespecified",
    ]
    show("At the defaults", rows.loc[rows["learner"] != SHORT, shown])
    if len(repeated := rows[rows["learner"] == SHORT]):
        show("Over seeds", repeated.groupby(["study", "search"]).apply(agreement))
        show("Rules by seed", repeated[["study", "search", "seed", "rules"]])


if __name__ == "__main__":
    main()
