"""Estimates with both kinds of uncertainty, and the intervals that follow from them."""

from dataclasses import dataclass

import numpy as np
from scipy import optimize, stats

from cre_bayes._utils.exceptions import require_between, require_choice
from cre_bayes._utils.numerics import NEAR_CERTAIN, ROUNDING, TINY_ERROR
from cre_bayes.inference.selective import SelectionAllowance

INTERVALS = ("posterior", "sandwich")
LEAST_TAIL = ROUNDING  # beyond which a level is 1 but for rounding


@dataclass(frozen=True)
class Estimates:
    value: np.ndarray
    covariance: np.ndarray  # the sandwich
    dof: np.ndarray  # degrees of freedom of each; infinite if many rows share the weight
    draws: np.ndarray  # replicates × estimates
    selection: SelectionAllowance | None = (
        None  # if the rows that they come from also selected the rules
    )
    # With an instrument, each estimate is a ratio. This holds the denominators' relative errors,
    # and their correlations with the estimates' errors.
    weakness: np.ndarray | None = None

    @property
    def direct(self) -> np.ndarray:
        """The least-squares estimates. Only in results saved long ago does `value` differ."""
        return self.value

    def only(self, position: int) -> "Estimates":
        """Return one estimate alone, which the NaN of another then cannot touch."""
        kept = [position]
        return Estimates(
            self.value[kept],
            self.covariance[np.ix_(kept, kept)],
            self.dof[kept],
            self.draws[:, kept],
            weakness=None if self.weakness is None else self.weakness[:, kept],
        )

    def columns(self, interval: str, level: float) -> dict[str, np.ndarray]:
        check_interval(interval, level)
        lower, upper = self.own_limits(interval, level)
        return {
            "estimate": self.value,
            "std_error": self.errors(interval),
            "lower": lower,
            "upper": upper,
            "p_value": self.p_values(interval),
        }

    def errors(self, interval: str) -> np.ndarray:
        if interval == "sandwich":
            return np.where(np.isnan(self.value), np.nan, np.sqrt(self.covariance.diagonal()))
        return self.draws.std(axis=0, ddof=1)

    def own_limits(self, interval: str, level: float) -> np.ndarray:
        """Return lower and upper limits of each estimate.

        They exclude 0 just when its p-value says so.
        """
        limits = self.limits(interval, level, np.eye(len(self.value)))
        return self._allowing_for_selection(limits, level)

    def reported_draws(self, count: int) -> np.ndarray:
        """Return the first draws, stretched on each side to have the reported 95% limits.

        Those may allow for the search, or for a weak instrument, which the bootstrap cannot.
        """
        lower, upper = self.own_limits("posterior", 0.95) - self.value
        departures = self.draws[:count] - np.median(self.draws[:count], axis=0)
        below, above = np.quantile(departures, [0.025, 0.975], axis=0)
        stretch = np.where(departures < 0, _ratio(-lower, -below), _ratio(upper, above))
        return self.value + departures * np.where(departures == 0, 0, stretch)

    def _allowing_for_selection(self, limits: np.ndarray, level: float) -> np.ndarray:
        if self.selection is None:
            return limits
        return self.selection.widened(self.value, limits, level)

    def limits(self, interval: str, level: float, contrasts: np.ndarray) -> np.ndarray:
        """Return lower and upper limits of each row of `contrasts` times the estimates."""
        tails = np.array([1 - level, 1 + level]) / 2
        if interval == "posterior":
            draws = self.draws @ contrasts.T
            return self._fieller(np.quantile(draws, tails, axis=0), draws.std(axis=0), contrasts)
        error = np.sqrt(np.maximum((contrasts @ self.covariance * contrasts).sum(axis=1), 0))
        dof = np.where(contrasts != 0, self.dof, np.inf).min(axis=1)
        limits = contrasts @ self.value + stats.t.ppf(tails[:, None], dof) * error
        return self._fieller(limits, error, contrasts)

    def _fieller(self, limits: np.ndarray, error: np.ndarray, contrasts: np.ndarray) -> np.ndarray:
        """Turn ordinary limits into Anderson and Rubin's, which hold however weak the instrument.

        For one ratio they solve Fieller's quadratic. A contrast of several has its weakest's error.
        """
        if self.weakness is None:
            return limits
        value = contrasts @ self.value
        used = contrasts != 0
        correlation = np.where(used.sum(axis=1) == 1, np.sign(contrasts) @ self.weakness[1], 0)
        margin = np.abs(limits - value)
        side = np.array([[-1], [1]])
        k = _ratio(margin, error) * (used * self.weakness[0]).max(axis=1)
        room = (1 - k**2).clip(ROUNDING)
        reach = (np.sqrt((k * correlation) ** 2 + room) - side * k * correlation) / room
        return value + side * np.where(k.max(axis=0) < 1, margin * reach, np.inf)

    def simultaneous(self, level: float) -> np.ndarray:
        """Return limits that hold for all the estimates at once, by the largest t drawn."""
        check_interval("posterior", level)
        if not len(self.value):
            return np.empty((2, 0))
        largest = np.abs(_ratio(self.draws - self.value, self.errors("posterior"))).max(axis=1)
        width = np.quantile(largest, level) * self.errors("posterior")
        each = np.eye(len(self.value))
        band = self._fieller(self.value + np.outer([-1, 1], width), self.errors("posterior"), each)
        lower, upper = self.limits("posterior", level, each)
        limits = np.array([np.minimum(band[0], lower), np.maximum(band[1], upper)])
        return self._allowing_for_selection(limits, level)

    def p_values(self, interval: str) -> np.ndarray:
        found = self._ordinary_p_values(interval)
        if (selection := self.selection) is None:
            return found
        if alphas := selection.alphas:
            found[alphas] = np.maximum(found[alphas], selection.selective.p_values)
        for position in np.flatnonzero(selection.loadings.any(axis=1)):
            found[position] = self._inverted(interval, int(position), found[position])
        return found

    def _inverted(self, interval: str, position: int, ordinary: float) -> float:
        """Find the p-value at which one estimate's widened limits just reach zero."""

        def clearance(log_p: float) -> float:
            lower, upper = self.own_limits(interval, -np.expm1(log_p))[:, position]
            return max(lower, -upper, -1e300)

        least = np.log(max(ordinary, LEAST_TAIL))
        most = np.log1p(-NEAR_CERTAIN)
        if least >= most or clearance(least) >= 0:
            return ordinary
        if clearance(most) <= 0:
            return 1.0
        return float(np.exp(optimize.brentq(clearance, least, most, xtol=1e-4)))

    def _ordinary_p_values(self, interval: str) -> np.ndarray:
        t = _ratio(self.value, self.errors(interval))
        if self.weakness is not None:  # the test of no effect, and that of the denominator
            noise, correlation = self.weakness
            t = _ratio(t, np.sqrt((1 + 2 * correlation * noise * t + (noise * t) ** 2).clip(0)))
            return 2 * stats.t.sf(np.minimum(np.abs(t), _ratio(1, noise)), self.dof)
        smooth = 2 * stats.t.sf(np.abs(t), self.dof)
        if interval == "sandwich":
            return smooth
        share = np.minimum((self.draws <= 0).mean(axis=0), (self.draws >= 0).mean(axis=0))
        # Beyond the reach of the draws, a normal tail says more than 0 would.
        return np.where(
            share > 0, np.minimum(2 * share, 1), np.minimum(smooth, 1 / len(self.draws))
        )


def check_interval(interval: str, level: float) -> None:
    require_choice("interval", interval, INTERVALS)
    require_between("level", level, 0, 1, inclusive=False)


def _ratio(top: np.ndarray | float, bottom: np.ndarray) -> np.ndarray:
    return top / np.maximum(bottom, TINY_ERROR)
