"""Studies that combine a scale with confounding, sites and missing values, and their truth.

The treatment harms the frail and helps the others. Frailty and age are prognostic, age may
confound, and sex does nothing.
"""

from dataclasses import dataclass, replace
from functools import cache, cached_property

import numpy as np
import pandas as pd
from scipy import optimize
from scipy.special import expit, logit

ROWS = 9_000
EFFECTS = np.array([-0.7, 0.5])  # on the link, of those who are not frail and those who are
HORIZON = 1.0
FOLLOW_UP = 1.5
SCALES = {
    "amount": {},
    "risk difference": {},
    "ratio": {"scale": "ratio"},
    "odds": {"scale": "odds"},
    "hazard": {"event": "died", "scale": "hazard"},
    "time survived": {"event": "died", "horizon": HORIZON},
    "risk by then": {"event": "died", "scale": "risk", "horizon": HORIZON},
    "odds by then": {"event": "died", "scale": "odds", "horizon": HORIZON},
}


@dataclass(frozen=True)
class Crossed:
    scale: str
    is_confounded: bool
    has_sites: bool
    has_gaps: bool
    seed: int = 0
    rows: int = ROWS
    sites: int = 18

    def __str__(self):
        flags = {"confounded": self.is_confounded, "sites": self.has_sites, "gaps": self.has_gaps}
        return "-".join([self.scale.replace(" ", "_"), *(name for name in flags if flags[name])])

    @property
    def roles(self):
        roles = {"covariates": ["age", "frail", "sex"], "subgroups": ["sex", "age > 0.5"]}
        roles |= {"maximize": self.scale == "time survived"}
        return roles | SCALES[self.scale] | ({"cluster": "site"} if self.has_sites else {})

    @property
    def is_ratio(self):
        return self.scale in ("ratio", "odds", "hazard", "odds by then")

    @cached_property
    def complete(self):
        """The table before any value goes missing, with each row's link without treatment."""
        rng = np.random.default_rng([self.seed, list(SCALES).index(self.scale)])
        data = pd.DataFrame({name: rng.integers(0, 2, self.rows) for name in ("frail", "sex")})
        data["age"] = rng.normal(size=self.rows).clip(-2.5, 2.5).round(2)
        data["site"] = rng.integers(0, self.sites, self.rows)
        # Sites with worse outcomes also treat more of their people.
        of_site = self.has_sites * np.where(data.site % 2, 0.5, -0.5)
        data["z"] = rng.binomial(1, expit(1.5 * of_site + 0.7 * self.is_confounded * data.age))
        data["link"] = -1.2 + 1.5 * data.frail + 0.5 * data.age + of_site
        if self.scale == "ratio":
            data["link"] = data.link / 3 - 1.3
        link = data.link + data.z * EFFECTS[data.frail]
        if "event" in SCALES[self.scale]:
            time = rng.exponential(np.exp(-link))
            if self.scale == "odds by then":  # proportional odds, in place of hazards
                time = np.exp(rng.logistic(-link))
            last_seen = np.minimum(rng.exponential(4, self.rows), FOLLOW_UP)
            return data.assign(y=np.minimum(time, last_seen), died=1 * (time <= last_seen))
        if self.scale == "amount":
            return data.assign(y=rng.normal(link))
        return data.assign(y=rng.binomial(1, self._mean(link)))

    @cached_property
    def data(self):
        data = self.complete.drop(columns="link")
        is_missing = np.random.default_rng(self.seed).random(self.rows) < 0.15 * self.has_gaps
        return data.assign(frail=data.frail.mask(is_missing))

    def truth(self, rows=slice(None)):
        """The effect in some rows: a difference, or a log ratio."""
        own = self.complete[rows]
        links = own.link.to_numpy(), (own.link + EFFECTS[own.frail]).to_numpy()
        if self.scale == "hazard":
            return _cox_limit(*links)
        control, treated = (self._compared(self._mean(each).mean()) for each in links)
        return treated - control

    def by_row(self):
        own = self.complete
        if self.scale == "hazard":
            return EFFECTS[own.frail]
        links = own.link, own.link + EFFECTS[own.frail]
        control, treated = (self._compared(self._mean(each)) for each in links)
        return np.asarray(treated - control)

    def risk_difference(self, horizon):
        own = self.complete
        links = own.link, own.link + EFFECTS[own.frail]
        if "event" in SCALES[self.scale] and self.scale != "odds by then":
            return -np.diff([np.exp(-np.exp(each) * horizon).mean() for each in links]).item()
        return np.diff([self._mean(each).mean() for each in links]).item()

    def _mean(self, link):
        if self.scale == "time survived":
            return -np.expm1(-np.exp(link) * HORIZON) / np.exp(link)
        if self.scale == "risk by then":
            return -np.expm1(-np.exp(link) * HORIZON)
        return {"amount": np.positive, "ratio": np.exp}.get(self.scale, expit)(link)

    def _compared(self, mean):
        if self.scale == "ratio":
            return np.log(mean)
        return logit(mean) if self.is_ratio else mean


def _cox_limit(control, treated):
    """Solve Cox's expected score, for two arms of exponential times with these log rates."""
    time = np.linspace(0, FOLLOW_UP, 61)[:, None]
    time = (time[1:] + time[:-1]) / 2
    rates = np.exp(control), np.exp(treated)
    at_risk = [np.exp(-time * (rate + 1 / 4)) for rate in rates]
    y0, y1 = (each.mean(axis=1) for each in at_risk)
    d0, d1 = ((each * rate).mean(axis=1) for each, rate in zip(at_risk, rates, strict=True))
    return optimize.brentq(lambda b: (d1 - (d0 + d1) * expit(b + np.log(y1 / y0))).sum(), -5, 5)


DESIGNS = {
    "sites, difference": Crossed("amount", False, True, False, rows=1_600, sites=40),
    "sites, odds ratio": Crossed("odds", False, True, False, rows=1_600, sites=40),
    "risk ratio": Crossed("ratio", True, False, False, rows=1_600),
    "odds ratio": Crossed("odds", True, False, False, rows=1_600),
    "hazard ratio": Crossed("hazard", False, False, False, rows=1_600),
}


def elsewhere(data):
    return (data.frail == 0) | (data.age > 0.5)


@cache
def truth(design):
    population = replace(DESIGNS[design], rows=200_000, seed=10**6)
    data = population.data
    groups = {"all": data.frail >= 0, "0": data.frail == 0, "1": data.frail == 1}
    groups["elsewhere"] = elsewhere(data)
    shown = np.exp if population.is_ratio else float
    return {name: shown(population.truth(rows)) for name, rows in groups.items()}, population
