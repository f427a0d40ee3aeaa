"""Each row's hazards of the event and of censoring, on a grid of times up to the horizon."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from sklearn.tree import DecisionTreeRegressor

from cre_bayes._utils.numerics import NEAR_CERTAIN, ROUNDING, TINY
from cre_bayes._utils.parallel import Runner
from cre_bayes.data.splitting import dealings
from cre_bayes.data.study import Study
from cre_bayes.designs.survival.times import Times
from cre_bayes.diagnostics.overlap import standard_error_of_sum
from cre_bayes.scores.models.features import Features, Scaler
from cre_bayes.scores.models.supervised import Problem, held_out

GRID = 100  # times at which events are placed, and as many for censoring
# In each period a row has a relative hazard of its own.
PERIODS = 3
EVENTS_A_PERIOD = 40
SAMPLED_BY_EVENT = 0.3  # of the events' variance, if the weights explain so much


@dataclass(frozen=True)
class HazardModel:
    """At step k of the grid, a row's hazard is baseline[arm, k] × relative[row, period[k]]."""

    arm: np.ndarray
    baseline: np.ndarray
    relative: np.ndarray
    period: np.ndarray

    def at(self, step: int) -> np.ndarray:
        return self.baseline[self.arm, step] * self.relative[:, self.period[step]]

    def before(self, step: np.ndarray | int) -> np.ndarray:
        """Return the cumulative hazard short of a step: one for all the rows, or one for each."""
        return (self._summed(self.baseline)[self.arm, step] * self.relative).sum(axis=1)

    def exposure(self, last: np.ndarray) -> np.ndarray:
        """Return rows × periods: the events that the baseline expects, up to each row's step."""
        return self._summed(-np.expm1(-self.baseline))[self.arm, last + 1]

    def _summed(self, values: np.ndarray) -> np.ndarray:
        """Sum arms × steps over the earlier steps of each period, as arms × steps × periods."""
        is_in = self.period[:, None] == np.arange(self.relative.shape[1])
        return np.pad(np.cumsum(values[:, :, None] * is_in, axis=1), ((0, 0), (1, 0), (0, 0)))


@dataclass(frozen=True)
class Exits:
    """One way to leave the risk set: by the event, or by censoring."""

    study: Study
    last: np.ndarray  # the last step at which each row is at risk of it, and -1 if it never is
    happened: np.ndarray
    steps: int

    @cached_property
    def by_arm(self) -> HazardModel:
        """The hazard without the covariates, which gives Kaplan and Meier's curve in each arm."""
        count = np.bincount(self.last[self.happened], minlength=self.steps)
        periods = int(np.clip(count.sum() // EVENTS_A_PERIOD, 1, PERIODS))
        period = (np.cumsum(count) - count) * periods // max(count.sum(), 1)
        return self._breslow(np.ones((len(self.study), periods)), period.clip(max=periods - 1))

    def hazard(self, seed: int, runner: Runner | None) -> HazardModel:
        """Estimate each row's hazard. Without a runner, no model of the covariates is fitted."""
        folds = np.unique(self.study.fold[self.happened])
        is_rare = self.happened.sum() < EVENTS_A_PERIOD / 2 or len(folds) < 3
        if runner is None or is_rare:
            return self.by_arm
        return self._breslow(self._relative_hazards(seed, runner), self.by_arm.period)

    def evidence(self, hazard: HazardModel) -> float:
        """Return the z of a score test that held-out relative hazards predict within the arms."""
        study = self.study
        exposure = self.by_arm.exposure(self.last)
        index = np.log(hazard.relative)
        for arm in study.arms:
            own = study.arm == arm
            weight = exposure[own] * study.mass[own, None]
            index[own] -= (weight * index[own]).sum(axis=0) / weight.sum(axis=0).clip(TINY)
        score = study.mass * (index * (self._by_period - exposure)).sum(axis=1)
        return float(score.sum() / max(standard_error_of_sum(study, score), ROUNDING))

    @property
    def _by_period(self) -> np.ndarray:
        """Rows × periods: whether it happened then."""
        periods = np.arange(self.by_arm.relative.shape[1])
        return self.happened[:, None] & (self.by_arm.period[self.last, None] == periods)

    def _breslow(self, relative: np.ndarray, period: np.ndarray) -> HazardModel:
        """Estimate each arm's baseline, given the relative hazards."""
        rows = self._at_risk(np.ones(len(self.study)))
        exposed = np.choose(period, [self._at_risk(each) for each in relative.T])
        probability = (self._by_step(self.happened) / rows).clip(max=1 - NEAR_CERTAIN)
        return HazardModel(
            self.study.arm, -np.log1p(-probability) * rows / exposed, relative, period
        )

    def _by_step(self, values: np.ndarray) -> np.ndarray:
        study = self.study
        arms = len(study.arms)
        cell = study.arm * (self.steps + 1) + self.last + 1
        sums = np.bincount(cell, values * study.mass, arms * (self.steps + 1))
        return sums.reshape(arms, -1)[:, 1:]

    def _at_risk(self, values: np.ndarray) -> np.ndarray:
        return np.cumsum(self._by_step(values)[:, ::-1], axis=1)[:, ::-1].clip(ROUNDING)

    def _relative_hazards(self, seed: int, runner: Runner) -> np.ndarray:
        """Cross-fit a Poisson regression on rows by period, with expected events for time."""
        study = self.study
        periods = self.by_arm.relative.shape[1]
        exposure = self.by_arm.exposure(self.last).T.ravel()
        x, blocks = _design(study, periods)
        folds = [np.tile(fold, periods) for fold in dealings(study)]
        used = exposure > 0
        exposure = exposure.clip(0.05 * exposure[used].mean())  # keeps the rates' tail short
        weight = exposure * np.tile(study.mass, periods)
        rate = self._by_period.T.ravel() / exposure
        problem = Problem(x, rate, weight / weight[used].mean(), folds[0], "count", blocks)
        relative = held_out(None, problem, folds, seed, runner, used)
        return relative.reshape(periods, -1).T.clip(1e-3, 1e3)


@dataclass(frozen=True)
class TimeGrid:
    """The rows' times, each moved to the nearest step of a grid that ends at the horizon."""

    grid: np.ndarray
    step: np.ndarray
    deaths: Exits
    losses: Exits

    @classmethod
    def of(cls, study: Study) -> "TimeGrid":
        times = study.record_as(Times)
        time = times.capped
        lost = times.lost
        died = np.asarray(study.events) == 1
        grid = np.unique(
            np.r_[quantiles(time[lost], GRID), quantiles(time[died], GRID), times.horizon]
        )
        # A row that was lost just short of the horizon did not outlive the events at it.
        step = np.minimum(nearest(grid, time), len(grid) - 1 - lost)
        deaths = Exits(study, step, died, len(grid))
        # At one step, events come before censoring.
        losses = replace(deaths, last=np.where(lost, step, step - 1), happened=lost)
        return cls(grid, step, deaths, losses)


def quantiles(times: np.ndarray, most: int) -> np.ndarray:
    """Return the distinct times, or those at so many quantiles if there are more."""
    if len(distinct := np.unique(times)) <= most:
        return distinct
    return np.unique(np.quantile(times, (np.arange(most) + 0.5) / most, method="inverted_cdf"))


def nearest(grid: np.ndarray, times: np.ndarray | float) -> np.ndarray:
    return np.searchsorted((grid[1:] + grid[:-1]) / 2, times)


def _design(study: Study, periods: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the covariates, their products with the arms, the arm and the period.

    Each column comes with the block whose ridge penalty it shares.
    """
    if not _weights_follow_events(study):  # they may be the only mark of a sampling stratum
        study = study.beside("(weight)", study.weight)
    features = Features.learn(study)
    x, blocks = features.dense_with_blocks(study.x)
    plain = features.plain(study.x)
    arms = study.arm[:, None] == study.arms[1:]
    plain = Scaler.learn(plain, study.mass).apply(plain)
    products = [plain * (flag - flag.mean())[:, None] for flag in arms.T]
    x = np.hstack([x, *products, arms], dtype=np.float32)
    sizes = [plain.shape[1] * len(products), len(products) + 1]
    blocks = np.r_[blocks, np.repeat(blocks.max() + np.array([1, 2]), sizes)]
    period = np.repeat(np.arange(periods, dtype=np.float32), len(study))
    return np.column_stack([np.tile(x, (periods, 1)), period]), np.unique(
        blocks, return_inverse=True
    )[1]


def _weights_follow_events(study: Study) -> bool:
    """Say whether rows were sampled by their event, as in a case-cohort study.

    Such a weight is not known at the start, and as a covariate would give the outcome away.
    """
    event = study.record_as(Times).event
    weight = study.weight[:, None]
    tree = DecisionTreeRegressor(max_leaf_nodes=8, min_samples_leaf=10, random_state=0)
    return bool(tree.fit(weight, event).score(weight, event) > SAMPLED_BY_EVENT)
