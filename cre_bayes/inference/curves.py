"""The average effect along each covariate, on every row: a spline, or a mean for each value."""

from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd
from scipy.interpolate import CubicSpline

from cre_bayes._utils.compiling import compiled
from cre_bayes._utils.parallel import Runner
from cre_bayes.data.variables import Variable
from cre_bayes.inference.blind_spots import BlindSpot
from cre_bayes.inference.estimates import Estimates
from cre_bayes.inference.sandwich import degrees_of_freedom
from cre_bayes.inference.scored_study import ScoredStudy
from cre_bayes.inference.small_samples import sandwich_influence
from cre_bayes.rules.rule import holds

MAX_LEVELS = 30  # a category with more has no curve
FEW_VALUES = 10  # a number with more gets a spline
SMOOTHED = "smoothed: misses near a step"
POINTS = 25
BAND_DRAWS = 20_000


@dataclass(frozen=True)
class Curve:
    variable: Variable
    points: np.ndarray  # the variable's values; NaN stands for the rows where it is missing
    value: np.ndarray  # NaN where an arm has too few rows
    covariance: np.ndarray
    dof: np.ndarray  # NaN where there is an estimate, but too few clusters for an interval
    smoothed: bool = False  # whether it is a spline

    def band(self, level: float) -> np.ndarray:
        """Return limits that hold at all the points at once."""
        rng = np.random.default_rng(0)
        known = ~np.isnan(self.value) & ~np.isnan(self.dof)
        value = self.value[known]
        covariance = self.covariance[np.ix_(known, known)]
        limits = np.full((2, len(known)), np.nan)
        if not known.any():
            return limits
        spread, axes = np.linalg.eigh(covariance)
        draws = rng.standard_normal((BAND_DRAWS, len(value))) @ (axes * spread.clip(0) ** 0.5).T
        dof = self.dof[known].clip(max=1e6)
        for each in np.unique(dof):
            draws[:, dof == each] /= np.sqrt(rng.chisquare(each, (BAND_DRAWS, 1)) / each)
        limits[:, known] = Estimates(value, covariance, dof, value + draws).simultaneous(level)
        return limits

    def table(self, level: float) -> pd.DataFrame:
        """Return the estimates and their band, indexed by the variable's own values."""
        variable = self.variable
        index = pd.Index(self.points)
        if variable.levels:
            index = pd.Index([np.nan if np.isnan(at) else variable.show(at) for at in self.points])
        elif variable.kind == "date":
            index = pd.to_datetime(self.points, unit="D").round("s")
        lower, upper = self.band(level)
        columns = {"estimate": self.value, "lower": lower, "upper": upper}
        table = pd.DataFrame(columns, index.set_names([variable.name]))
        return table.rename_axis(columns=SMOOTHED) if self.smoothed else table


def effect_curves(scored: ScoredStudy, spots: list[BlindSpot], runner: Runner) -> list[Curve]:
    about = scored.study.about
    drawn = [v for j, v in enumerate(about.variables) if j != about.fixed_effect]
    drawn = [v for v in drawn if not v.unordered or len(v.levels) <= MAX_LEVELS]
    return runner.local().map(partial(_curve, scored, spots), drawn, "Curves")


def _curve(scored: ScoredStudy, spots: list[BlindSpot], variable: Variable) -> Curve:
    values = scored.columns[variable]
    points = np.unique(values[~np.isnan(values)])
    missing = np.isnan(values)
    smoothed = len(points) > (MAX_LEVELS if variable.levels else FEW_VALUES)
    if not smoothed:
        design = values[:, None] == points
        basis = np.eye(len(points))
        known = [scored.enough(cells) for cells in design.T]
        design = design * known  # a ratio without events has no solution, and would stall the rest
    else:
        points, design, basis = _spline(values, scored.study.count, bool(variable.levels))
        known = [scored.enough(~missing)] * len(points)
    if missing.any():
        basis = np.pad(basis, (0, 1))
        known = [*known, scored.enough(missing)]
        points = np.append(points, np.nan)
        design = np.column_stack([design, missing * known[-1]])
        basis[-1, -1] = 1
    for spot in (each for each in spots if each.variable == variable):
        hidden = True if spot.rule is None else holds(spot.rule, {variable: points})
        known = list(np.logical_and(known, np.logical_not(hidden)))
    fit = scored.project(design)
    covariance = fit.hc3.T @ fit.hc3 + np.diag((sandwich_influence(fit.imaginary) ** 2).sum(axis=1))
    dof = fit.dof[basis.argmax(axis=1)].clip(max=degrees_of_freedom(scored.scores))
    basis = basis * np.array(known)[:, None]
    value = np.where(known, basis @ fit.coefficients, np.nan)
    return Curve(variable, points, value, basis @ covariance @ basis.T, dof, smoothed)


def _spline(values: np.ndarray, count: np.ndarray, whole: bool) -> tuple[np.ndarray, ...]:
    """Return evenly spaced points, and a natural spline's basis at the rows and the points.

    Each coefficient is the curve's height at a knot. The knots are quantiles, more on more rows.
    """
    observed = ~np.isnan(values)
    x = values[observed]
    weights = count[observed]
    probabilities = np.linspace(0.025, 0.975, int(np.clip(round(weights.sum() ** 0.2), 4, 8)))
    wanted = [0.002, *probabilities, 0.998]
    if weights.max() == 1:  # sorting is far quicker than finding the order
        cuts = np.quantile(np.sort(x), wanted, method="inverted_cdf")
    else:
        cuts = np.quantile(x, wanted, weights=weights, method="inverted_cdf")
    knots = np.unique(cuts[1:-1])
    low = cuts[0]
    high = cuts[-1]
    if len(knots) < 3:  # most rows share one value
        knots = np.quantile(np.unique(x), [0, 0.5, 0.975])
        low = x.min()
        high = x.max()
    spline = CubicSpline(knots, np.eye(len(knots)), bc_type="natural")
    design = _basis(knots, np.ascontiguousarray(spline.c), values.clip(low, high)).T
    points = np.linspace(knots[0], knots[-1], POINTS)
    points = np.unique(points.round()) if whole or (x == x.round()).all() else points
    return points, design, spline(points)


@compiled
def _basis(knots: np.ndarray, pieces: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Evaluate cubic pieces, given as powers × intervals × curves, as curves × values.

    Beyond the outer knots each curve goes on straight. Where a value is missing it is 0.
    """
    found = np.zeros((pieces.shape[2], len(values)))
    for i, value in enumerate(values):
        if np.isnan(value):
            continue
        inner = min(max(value, knots[0]), knots[-1])
        piece = 0
        for j in range(1, len(knots) - 1):
            piece += knots[j] <= inner  # no branch, for speed
        t = inner - knots[piece]
        for k in range(pieces.shape[2]):
            a = pieces[0, piece, k]
            b = pieces[1, piece, k]
            c = pieces[2, piece, k]
            height = ((a * t + b) * t + c) * t + pieces[3, piece, k]
            found[k, i] = height + (value - inner) * ((3 * a * t + 2 * b) * t + c)
    return found
