"""Designs for each scale and for dropout, and two of Wolbers and others (arXiv 2603.21967)."""

from functools import cache
from itertools import pairwise

import numpy as np
import pandas as pd
from scipy import optimize, special

from benchmarks.designs import benchtm

TIMES = {"event": "event"}
SCALES = {
    "odds": {"scale": "odds"},
    "hazard": TIMES | {"scale": "hazard"},
    "risk difference": TIMES | {"scale": "risk", "horizon": 1},
    "risk ratio": TIMES | {"scale": "ratio", "horizon": 1},
    "ratio of means": {"scale": "ratio"},
}
POPULATION = 400_000


def on_scale(rng, scale, confounded, rows=1_000):
    """The effect is constant on the scale, given covariates that move the risk. `g` is idle."""
    x = pd.DataFrame(rng.normal(size=(rows, 3)), columns=["u", "v", "w"])
    x = x.assign(b=rng.integers(0, 2, rows), g=rng.choice(list("ABC"), rows))
    index = (0.7 * x.u + 0.5 * x.b + 0.5 * x.v.abs() - 0.65).to_numpy()
    z = rng.binomial(1, special.expit(confounded * (0.6 * x.u - 0.5 * x.b + 0.25)))
    roles = SCALES[scale] | ({} if confounded else {"propensity": 0.5})
    x["z"] = z
    if scale == "odds":
        return x.assign(y=rng.binomial(1, special.expit(index - 0.5 - 0.7 * z))), roles
    if scale == "ratio of means":
        spends = rng.random(rows) < special.expit(index - 0.4)
        return x.assign(y=spends * rng.gamma(2, 10 * np.exp(0.3 * x.u + 0.3 * z))), roles
    if scale == "hazard":
        hazard = 0.5 * np.exp(index - 0.5 * z)
    else:
        risk = 0.2 + 0.5 * special.expit(2 * index)
        hazard = -np.log1p(
            -(0.7 * risk if scale == "risk ratio" else risk - 0.12) * z - risk * (1 - z)
        )
    time = rng.exponential(1 / hazard)
    lost = rng.uniform(0.3, 3, rows)
    return x.assign(y=np.minimum(time, lost), event=time <= lost), roles


@cache
def overall_truth(scale):
    known = {"risk difference": -0.12, "risk ratio": 0.7, "ratio of means": np.exp(0.3)}
    if scale in known:
        return known[scale]
    table, _ = on_scale(np.random.default_rng(0), scale, False, 5 * POPULATION)
    if scale == "hazard":
        return np.exp(cox(table))
    control, treated = special.logit(table.groupby("z")["y"].mean())
    return np.exp(treated - control)


def cox(table):
    """The log hazard ratio of `z` alone, without ties."""
    table = table.sort_values("y", ascending=False)
    z, event = table["z"].to_numpy(), table["event"].to_numpy(bool)
    treated, controls = np.cumsum(z)[event], np.cumsum(1 - z)[event]

    def score(log_ratio):
        at_risk = treated * np.exp(log_ratio)
        return np.sum(z[event] - at_risk / (at_risk + controls))

    return optimize.brentq(score, -5, 5)


# The conditional log hazard ratio, and the visits to which times are rounded up, if any.
DROPOUT = {"no effect": (0.0, None), "an effect": (-0.5, None), "four visits": (-0.5, 4)}
END = 2


def dropout_hazards(rng, design, rows):
    """Covariates, and arms × rows of each hazard. The frail leave, and most of all if treated."""
    x = pd.DataFrame(rng.normal(size=(rows, 2)), columns=["u", "v"])
    x = x.assign(b=rng.integers(0, 2, rows), g=rng.choice(list("ABC"), rows))
    index = (0.6 * x.u + x.b - 0.5).to_numpy()
    z = np.array([[0], [1]])
    dying = 0.6 * np.exp(index + DROPOUT[design][0] * z)
    leaving = np.where(z, 0.4 * np.exp(index), 0.15 * np.exp(0.2 * index))
    return x, dying, leaving


def dropout_trial(rng, design, rows=600):
    x, *hazards = dropout_hazards(rng, design, rows)
    z = rng.integers(0, 2, rows)
    time, lost = (rng.exponential(1 / np.where(z, each[1], each[0])) for each in hazards)
    if visits := DROPOUT[design][1]:
        time, lost = (np.ceil(each / END * visits) * END / visits for each in (time, lost))
    lost = np.minimum(lost, END)
    return x.assign(z=z, y=np.minimum(time, lost), event=time <= lost)


@cache
def dropout_truth(design):
    """The limit of Cox's ratio with Efron's ties, if each arm lost as many rows but at random."""
    _, dying, leaving = dropout_hazards(np.random.default_rng(0), design, POPULATION // 2)
    steps = DROPOUT[design][1] or 200
    at_risk, events = np.zeros((2, 2, steps, 1))
    uncensored = np.ones(2)
    for step, (start, end) in enumerate(pairwise(np.linspace(0, END, steps + 1))):
        alive = np.exp(-dying * end)
        at_risk[:, step, 0] = uncensored * np.exp(-dying * start).mean(axis=1)
        events[:, step, 0] = at_risk[:, step, 0] - uncensored * alive.mean(axis=1)
        before, after = ((alive * np.exp(-leaving * at)).mean(axis=1) for at in (start, end))
        uncensored = uncensored * after / before
    controls, treated = at_risk - events * (np.arange(100) + 0.5) / 100

    def score(log_ratio):
        share = special.expit(log_ratio + np.log(treated / controls))
        return np.mean(events[1] - events.sum(axis=0) * share)

    return np.exp(optimize.brentq(score, -5, 5))


CUTS = [
    [0.5],
    [0.4],
    [0.2],
    [0.3, 0.6],
    [0.15, 0.3, 0.6],
    [0.4],
    [0.4],
    [0.2, 0.5],
    [0.2],
    [0.2, 0.5],
]


def survival_trial(rng, modified, rows=1_000):
    """Ten variables, and an analysis once 24.7% have had the event. `x4 = a` may not benefit."""
    correlation = np.eye(10)
    correlation[5:8, 5:8] = 0.25
    correlation[8:, 8:] = 0.5
    np.fill_diagonal(correlation, 1)
    shares = special.ndtr(rng.multivariate_normal(np.zeros(10), correlation, rows))
    levels = {
        f"x{j + 1}": np.take(list("abcd"), np.digitize(shares[:, j], CUTS[j])) for j in range(10)
    }
    x = pd.DataFrame(levels).assign(z=rng.permutation(rows) % 2)
    ratio = np.where(x.x4 == "a", 1, 0.528) if modified else 0.66
    hazard = np.where(x.x4 == "c", 0.7, 1) * np.where(x.x6 == "b", 1.5, 1) * ratio**x.z
    time = np.exp(2) * (rng.exponential(size=rows) / hazard.to_numpy()) ** 0.85
    entry, lost = rng.uniform(0, 3, rows), rng.exponential(1 / 0.02, rows)
    analysis = np.sort((entry + time)[time < lost])[round(0.247 * rows) - 1]
    followed = np.minimum(lost, analysis - entry + 1e-9)
    return x.assign(y=np.minimum(time, followed), event=time <= followed)[followed > 0]


@cache
def survival_truths(modified):
    table = survival_trial(np.random.default_rng(0), modified, 3 * POPULATION)
    names = table.columns[:10]
    return pd.Series({(name, at): cox(own) for name in names for at, own in table.groupby(name)})


def with_levels(x):
    """benchtm's covariates as the published continuous design keeps them."""
    cuts = {"X11": [0.4615], "X14": [0.2479, 0.3334], "X17": [0.5889]}
    cut = {name: np.take(list("abc"), np.digitize(x[name], at)) for name, at in cuts.items()}
    return x[["X1", "X2", "X4", "X8"]].assign(**cut)


@cache
def continuous_population(folder, modified):
    x, arms, _ = benchtm.scenario(folder, 1, 2 * modified, "continuous")
    levels = with_levels(x)
    effect = pd.Series(arms[1] - arms[0])
    truths = {(n, at): e.mean() for n in levels for at, e in effect.groupby(levels[n])}
    return levels, arms, pd.Series(truths)
