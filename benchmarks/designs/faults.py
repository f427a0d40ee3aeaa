"""Studies that invite a silent wrong answer, each with a twin that lacks the fault.

A fault takes a generator and whether it is present, and returns the table and the roles. `paired`
crosses the kinds of study with weights, clusters and known chances, and gives the truth.
"""

import numpy as np
import pandas as pd
from scipy import special


def _rows(rng, rows):
    x = pd.DataFrame(rng.normal(size=(rows, 2)), columns=["u", "v"])
    return x.assign(g=rng.integers(0, 2, rows), z=rng.integers(0, 2, rows))


def wrong_chance(rng, present):
    x = _rows(rng, 1_000).assign(z=rng.binomial(1, 0.2, 1_000))
    return x.assign(y=rng.normal(x.u)), {"propensity": 0.4 if present else 0.2}


def small_budget(rng, present):
    x = _rows(rng, 1_200)[["g", "z"]].assign(h=rng.integers(0, 2, 1_200))
    return x.assign(y=rng.normal(x.z * (0.5 + 2 * x.g))), {"budget": 0.15 if present else 0.55}


def protected_group(rng, present):
    x = _rows(rng, 2_000)
    risk = np.where(x.g & x.z, 0.001 if present else 0.1, 0.2)
    return x.assign(y=rng.binomial(1, risk)), {"scale": "ratio"}


def late_entrants(rng, present):
    x = _rows(rng, 1_500).assign(late=rng.random(1_500) < 0.12)
    time = rng.exponential(5 + 2 * x.z)
    lost = np.where(x.late & present, rng.uniform(1, 2, 1_500), rng.uniform(3, 10, 1_500))
    return x.assign(y=np.minimum(time, lost), died=time <= lost), {"event": "died", "horizon": 6}


def bent_dose(rng, present):
    """Without the fault the response is straight, and its slope truly differs by `g`."""
    x = _rows(rng, 1_500)
    z = (8 + 2 * x.u + rng.normal(size=1_500)).clip(0.5)
    return x.assign(z=z, y=rng.normal(10 * np.log(z) if present else z * x.g)), {"continuous": True}


def arm_not_offered(rng, present):
    x = _rows(rng, 1_500).assign(site=rng.choice(list("ABCD"), 1_500, p=[0.1, 0.3, 0.3, 0.3]))
    z = np.where((x.site == "A") & present, x.z, rng.integers(0, 3, 1_500))
    return x.assign(z=z, y=rng.normal(x.u + z + (x.site == "A"))), {"control": 0}


# With the words that name each.
FAULTS = {
    wrong_chance: "the probabilities given imply",
    small_budget: "budget is smaller than the best group, those with g = 1",
    protected_group: "too few events to estimate",
    late_entrants: "Follow-up ends well before the horizon for late = True",
    bent_dose: "may only mark a bend in one curve",
    arm_not_offered: "No row with site = A",
}
KINDS = ("survival", "ratio", "arms", "arms' ratio", "dose", "policy", "missing", "instrument")
ROLES = ("weights", "cluster", "propensity")
PAIRS = [(kind, role) for kind in KINDS for role in ROLES if (kind, role) != ("dose", "propensity")]


def analyse(model, table, roles):
    """The result; for several arms, the last one's."""
    call = model.fit_policy if roles.keys() & {"budget", "cost"} else model.fit
    if "unit" in roles:
        call = model.fit_panel
    if "control" in roles:
        return list(model.fit_arms(table, outcome="y", treatment="z", **roles).values())[-1]
    return call(table, outcome="y", treatment="z", **roles)


def paired(rng, kind, role, rows=2_000):
    """Weights undo a sampling by the outcome; clusters share their treatment and their noise."""
    rows *= 3 if role == "weights" else 1
    unit = np.arange(rows) // (20 if role == "cluster" else 1)
    x = _rows(rng, rows)[["g", "v"]].assign(u=rng.normal(size=rows)[unit])
    chance, dice = special.expit(0.6 * x.u), rng.random(rows)[unit]
    x["z"] = 1 * (dice < chance) * (1 + (dice < chance / 2) * kind.startswith("arms"))
    table, roles, truth = _outcome(rng, kind, x, rng.normal(size=rows)[unit])
    if role == "cluster":
        return table.assign(site=unit), roles | {"cluster": "site"}, truth
    if role == "propensity":
        known = {1: "e", 2: "e"} if "control" in roles else "e"
        return table.assign(e=chance / (1 + ("control" in roles))), roles | {role: known}, truth
    high = table["died"] if kind == "survival" else table["y"] > table["y"].mean()
    kept = np.where(high, 0.6, 0.2)
    return table.assign(w=1 / kept)[rng.random(rows) < kept], roles | {"weights": "w"}, truth


def _outcome(rng, kind, x, shared):
    noise, roles = 0.5 * shared + rng.normal(size=len(x)), {"control": 0} if "arms" in kind else {}
    if kind == "survival":  # the restricted mean is linear in the chance of being spared
        spared = rng.random(len(x)) < 0.3 + 0.2 * x.z + 0.1 * np.tanh(x.u) + 0.1 * np.tanh(shared)
        time = np.where(spared, 9, rng.uniform(0, 4, len(x)))
        lost = rng.exponential(np.where(x.z, 5, 15))
        table = x.assign(y=np.minimum(time, lost), died=time <= lost)
        return table, {"event": "died", "horizon": 4}, 0.2 * 2
    if "ratio" in kind:  # the middle arm's risk is far from both others
        risk = (0.2 + 0.05 * np.tanh(x.u) + 0.05 * np.tanh(shared)) * np.choose(x.z, [1, 3, 1.5])
        return x.assign(y=rng.binomial(1, risk)), roles | {"scale": "ratio"}, 1.5 if roles else 3
    if kind == "dose":
        z = x.u + x.z + rng.normal(size=len(x))
        return x.assign(z=z, y=x.u + 0.5 * z + noise), {"continuous": True}, 0.5
    if kind == "policy":  # treating those with g = 1 gains 2 in half of the people
        return x.assign(y=x.u + x.z * (4 * x.g - 1.5) + noise), {"cost": 0.5}, 1.0
    if kind == "instrument":
        took = x.z * (noise + x.g > 0)
        return x.assign(o=x.z, z=took, y=x.u + took + noise), {"instrument": "o"}, 1.0
    y = x.u + x.v + x.z + noise
    if kind == "missing":
        seen = rng.random(len(x)) < special.expit(1 + x.v * x.z)
        return x.assign(y=y.where(seen)), {"drop_missing": "adjust"}, 1.0
    return x.assign(y=y), roles, 2.0
