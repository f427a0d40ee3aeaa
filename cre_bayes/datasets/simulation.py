"""Simulated studies, with their truth."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit, ndtr

from cre_bayes._utils.exceptions import require_between, require_choice, require_whole
from cre_bayes.data.variables import Variable
from cre_bayes.rules.rule import Condition, Rule, rule_of

ROWS = {
    "main": 2_000,
    "small_sample": 1_000,
    "big_sample": 5_000,
    "more_rules": 2_000,
    "rct": 2_000,
    "nonlin_conf": 2_000,
    "thresholds": 4_000,
    "mixed": 4_000,
}
REGIONS = ("East", "Midlands", "North", "South", "West")


@dataclass(frozen=True, repr=False)
class Simulation:
    """A simulated study.

    Attributes
    ----------
    data : pandas.DataFrame
        The covariates, the treatment `z` and the outcome `y`.
    effect, propensity : pandas.Series
        Each row's true conditional effect and propensity score.
    rules : list of Rule
        The true rules.
    alphas : list of float
        The rules' coefficients; for a binary outcome, on the log-odds scale.
    """

    data: pd.DataFrame
    effect: pd.Series
    propensity: pd.Series
    rules: list[Rule]
    alphas: list[float]

    def __repr__(self) -> str:
        return f"<Simulation of {len(self.data):,} rows, with the rules {self.rules}>"


@dataclass(frozen=True)
class _World:
    covariates: pd.DataFrame
    log_odds: Any
    base: Any
    noise: Any
    terms: list[tuple[Rule, float]]  # a negative term raises the control outcome, as in the paper


def simulate(
    design: str = "main",
    *,
    effect: float = 1.0,
    rows: int | None = None,
    baseline: float = 0.0,
    correlation: float | None = None,
    continuous: bool = False,
    binary_outcome: bool = False,
    random_state: Any = None,
) -> Simulation:
    """Simulate one of the paper's six designs, or one of two with realistic covariates.

    Parameters
    ----------
    design : str, default "main"
        The paper's "main", "small_sample", "big_sample", "more_rules", "rct" or "nonlin_conf".
        Or, with non-linear confounding and unequal variances: "thresholds", which has ten
        correlated measurements and rules of one and two conditions; or "mixed", which has
        categories too and rules of one to three.
    effect : float, default 1.0
        The paper's k: the size of the rules' effects, in noise deviations.
    rows : int, optional
        By default, as many as the design has.
    baseline : float, default 0.0
        The effect where no rule holds.
    correlation : float, optional
        Between the normal variables behind the covariates: by default 0 in the paper's designs,
        and 0.3 in the others.
    continuous : bool, default False
        Make the covariates of the paper's designs uniform on (0, 1), with rules that cut at 0.5.
    binary_outcome : bool, default False
        Treat the expected outcome, centred, as log odds.
    random_state : int, optional
        Fixes every random number.

    Returns
    -------
    Simulation
    """
    require_choice("design", design, ROWS)
    rows = ROWS[design] if rows is None else rows
    require_whole("rows", rows, 1)
    realistic: Callable | None = {"thresholds": _thresholds, "mixed": _mixed}.get(design)
    correlation = (0.3 if realistic else 0.0) if correlation is None else correlation
    require_between("correlation", correlation, 0, 0.99)
    rng = np.random.default_rng(random_state)
    shared = rng.standard_normal((rows, 1))
    own = rng.standard_normal((rows, 10))
    normal = np.sqrt(correlation) * shared + np.sqrt(1 - correlation) * own
    world = realistic(normal) if realistic else _paper(design, normal, continuous)
    return _observe(world, effect, baseline, binary_outcome, rng)


def _observe(
    world: _World, k: float, baseline: float, binary: bool, rng: np.random.Generator
) -> Simulation:
    x = world.covariates
    rows = len(world.covariates)
    arms = np.array([world.base, world.base + baseline], float)
    for rule, size in world.terms:
        arms[int(size > 0)] += k * abs(size) * rule.mask(x)
    arms = expit(arms - np.mean(world.base)) if binary else arms
    propensity = expit(np.asarray(world.log_odds, float))
    z = (rng.random(rows) < propensity).astype(int)
    mean = arms[z, np.arange(rows)]
    y = rng.binomial(1, mean) if binary else mean + world.noise * rng.standard_normal(rows)
    terms = world.terms if k else []
    return Simulation(
        x.assign(z=z, y=y),
        pd.Series(arms[1] - arms[0], name="effect"),
        pd.Series(propensity, name="propensity"),
        [rule for rule, _ in terms],
        [k * size for _, size in terms],
    )


def _paper(design: str, normal: np.ndarray, continuous: bool) -> _World:
    x = _numbered(ndtr(normal) if continuous else (normal > 0).astype(int))

    def rule(**levels: int) -> Rule:
        if continuous:
            return rule_of((_above if on else _up_to)(name, 0.5) for name, on in levels.items())
        return rule_of(_among(name, ("0", "1"), on) for name, on in levels.items())

    terms = [(rule(x1=1, x2=0), -1.0), (rule(x5=1, x6=0), 1.0)]
    if design == "more_rules":
        terms += [(rule(x4=0), -0.5), (rule(x5=0, x7=1, x8=0), 2.0)]
    # The paper's trial keeps the main design's assignment, and removes its link to the outcome.
    bases = {"rct": 0.0 * x.x1, "nonlin_conf": x.x1 + np.cos(x.x3 * x.x4)}
    return _World(x, x.x1 - x.x2 + x.x3 - 1, bases.get(design, x.x1 + x.x3 + x.x4), 1.0, terms)


def _thresholds(normal: np.ndarray) -> _World:
    x = _numbered(normal)
    terms = [
        (rule_of([_above("x1", 0.37)]), 1.0),
        (rule_of([_above("x2", -0.42), _up_to("x3", 0.28)]), -1.0),
    ]
    log_odds = 0.6 * np.sin(2 * x.x1) + 0.4 * x.x4 - 0.5 * np.abs(x.x5) + 0.2
    base = np.sin(2 * x.x1) + np.abs(x.x5) + 0.5 * x.x4 * np.tanh(x.x2)
    return _World(x, log_odds, base, _noise(x.x6), terms)


def _mixed(normal: np.ndarray) -> _World:
    u = normal.T
    regions = np.array(REGIONS)[[2, 0, 3, 4, 1]]  # so that the rule's levels are not neighbours
    x = pd.DataFrame(
        {
            "age": np.round(55 + 12 * u[0]).astype(int),
            "income": np.round(np.exp(10.6 + 0.5 * u[1]), -1),
            "bmi": np.round(27 + 4 * u[2], 1),
            "smoker": np.where(u[3] > 0.4, "yes", "no"),
            "sex": np.where(u[4] > 0, "female", "male"),
            "region": regions[(5 * ndtr(u[5])).astype(int).clip(max=4)],
            **{f"lab{j - 5}": np.round(u[j], 2) for j in range(6, 10)},
        }
    )
    lean = [_up_to("bmi", 29.3), _above("lab1", -0.65), _among("smoker", ("no", "yes"), 0)]
    terms = [
        (rule_of([_above("age", 62)]), 1.0),
        (rule_of([_among("region", REGIONS, 2, 4), _up_to("income", 52_400)]), -1.0),
        (rule_of(lean), 1.0),
    ]
    log_odds = 0.5 * np.tanh(2 * u[0]) - 0.3 * u[1] ** 2 + np.where(u[3] > 0.4, 0.5, 0)
    base = np.tanh(2 * u[0]) + 0.4 * u[1] ** 2 + np.where(u[3] > 0.4, 0.5 * u[2], 0)
    return _World(x, log_odds, base, _noise(u[0]), terms)


def _noise(driver: Any) -> np.ndarray:
    """Return noise deviations that differ threefold, with a mean square of 1."""
    return (0.5 + ndtr(np.asarray(driver))) / np.sqrt(13 / 12)


def _numbered(values: np.ndarray) -> pd.DataFrame:
    return pd.DataFrame(values, columns=[f"x{j + 1}" for j in range(values.shape[1])])


def _above(name: str, cut: float) -> Condition:
    return Condition(Variable(name, "number"), low=cut)


def _up_to(name: str, cut: float) -> Condition:
    return Condition(Variable(name, "number"), high=cut)


def _among(name: str, levels: tuple[str, ...], *chosen: int) -> Condition:
    return Condition(Variable(name, "category", levels), levels=chosen)
