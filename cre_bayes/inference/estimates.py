"""Estimates with both kinds of uncertainty, and the intervals that follow from them."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import stats

from cre_bayes.exceptions import require_between, require_choice
from cre_bayes.inference.allowance import Allowance

INTERVALS = ("posterior", "sandwich")


@dataclass(frozen=True)
class Estimates:
    value: np.ndarray
    covariance: np.ndarray  # the sandwich
    freedom: np.ndarray  # degrees of freedom of each; infinite if many rows share the weight
    draws: np.ndarray  # replicates × estimates
    allowance: Allowance | None = None  # for the last estimates, if their own rows selected them
    # With an instrument, each estimate is a ratio. This holds the denominators' relative errors,
    # and their correlations with the estimates' errors.
    weakness: np.ndarray | None = None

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
            return np.sqrt(self.covariance.diagonal())
        return self.draws.std(axis=0, ddof=1)

    def own_limits(self, interval: str, level: float) -> np.ndarray:
        """Lower and upper limits of each estimate. They exclude 0 just when its p-value says so."""
        limits = self._uncorrected(interval).limits(interval, level, np.eye(len(self.value)))
        if (allowance := self.allowance) is not None:
            near, own = (
                allowance.quantiles(np.array([(1 - level) / 2]))[0],
                limits[:, -len(allowance.raw) :],
            )
            own[0] = np.where(allowance.raw >= 0, np.minimum(own[0], near), own[0])
            own[1] = np.where(allowance.raw < 0, np.maximum(own[1], -near), own[1])
        return limits

    def limits(self, interval: str, level: float, contrasts: np.ndarray) -> np.ndarray:
        """Lower and upper limits of each row of `contrasts` times the estimates."""
        tails = np.array([1 - level, 1 + level]) / 2
        if interval == "posterior":
            draws = self.draws @ contrasts.T
            return self._fieller(np.quantile(draws, tails, axis=0), draws.std(axis=0), contrasts)
        error = np.sqrt(np.maximum((contrasts @ self.covariance * contrasts).sum(axis=1), 0))
        freedom = np.where(contrasts != 0, self.freedom, np.inf).min(axis=1)
        limits = contrasts @ self.value + stats.t.ppf(tails[:, None], freedom) * error
        return self._fieller(limits, error, contrasts)

    def _fieller(self, limits: np.ndarray, error: np.ndarray, contrasts: np.ndarray) -> np.ndarray:
        """Turn ordinary limits into Anderson and Rubin's, which hold however weak the instrument.

        For one ratio they solve Fieller's quadratic. A contrast of several has its weakest's error.
        """
        if self.weakness is None:
            return limits
        value, used = contrasts @ self.value, contrasts != 0
        correlation = np.sign(contrasts) @ self.weakness[1] * (used.sum(axis=1) == 1)
        margin, side = np.abs(limits - value), np.array([[-1], [1]])
        k = _ratio(margin, error) * (used * self.weakness[0]).max(axis=1)
        room = (1 - k**2).clip(1e-12)
        reach = (np.sqrt((k * correlation) ** 2 + room) - side * k * correlation) / room
        return value + side * np.where(k.max(axis=0) < 1, margin * reach, np.inf)

    def simultaneous(self, level: float) -> np.ndarray:
        """Limits that hold for all the estimates at once, from the largest standardised draw."""
        check_interval("posterior", level)
        if not len(self.value):
            return np.empty((2, 0))
        largest = np.abs(_ratio(self.draws - self.value, self.errors("posterior"))).max(axis=1)
        width = np.quantile(largest, level) * self.errors("posterior")
        each = np.eye(len(self.value))
        band = self._fieller(self.value + np.outer([-1, 1], width), self.errors("posterior"), each)
        lower, upper = self.limits("posterior", level, each)
        return np.array([np.minimum(band[0], lower), np.maximum(band[1], upper)])

    def p_values(self, interval: str) -> np.ndarray:
        found = self._uncorrected(interval)._ordinary_p_values(interval)
        if self.allowance is not None:
            own = found[-len(self.allowance.raw) :]
            np.maximum(own, self.allowance.p_values, out=own)
        return found

    def _uncorrected(self, interval: str) -> "Estimates":
        """What the sandwich's limits start from. The draws carry the correction themselves."""
        if self.allowance is None or interval == "posterior":
            return self
        last, value, covariance = len(self.allowance.raw), self.value.copy(), self.covariance.copy()
        covariance[-last:, -last:] -= np.diag((value[-last:] - self.allowance.raw) ** 2)
        value[-last:] = self.allowance.raw
        return replace(self, value=value, covariance=covariance)

    def _ordinary_p_values(self, interval: str) -> np.ndarray:
        t = _ratio(self.value, self.errors(interval))
        if self.weakness is not None:  # the test of no effect, and that of the denominator
            noise, correlation = self.weakness
            t = _ratio(t, np.sqrt((1 + 2 * correlation * noise * t + (noise * t) ** 2).clip(0)))
            return 2 * stats.t.sf(np.minimum(np.abs(t), _ratio(1, noise)), self.freedom)
        smooth = 2 * stats.t.sf(np.abs(t), self.freedom)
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
    return top / np.maximum(bottom, 1e-150)
