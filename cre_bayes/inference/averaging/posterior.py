"""Draws of which terms the effect follows, and by how much."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse, special

from cre_bayes.inference.averaging.gibbs import EMPTY, Model, run_chain
from cre_bayes.inference.averaging.sums import TermSums
from cre_bayes.inference.averaging.terms import mentioned
from cre_bayes.rules.stepwise import best_search

SLOTS, CHAINS, WARM_UP, SWEEPS = 10, 4, 25, 500
PRIOR_PROBABILITY = 0.5
# The terms' scale is the stated size times a power of two. The tail is heavy, so that strong
# effects are not shrunk.
OCTAVES = np.arange(-2, 17)
OCTAVE_PRIOR = special.softmax(-3 * np.log1p(OCTAVES**2 / 2))


def count_prior(probability: float, variables: int) -> np.ndarray:
    """Of each number of terms. After the first, it expects one for ten variables, up to two.

    With as many among few variables, one true modifier would make all the others likely.
    """
    further = min(variables / 10, 2)
    falling = (further / (1 + further)) ** np.arange(SLOTS)
    return np.r_[1 - probability, probability * falling / falling.sum()]


@dataclass(frozen=True)
class Posterior:
    sums: TermSums
    prior_probability: float
    size: float
    slots: np.ndarray  # draws × slots: a term's position, or EMPTY
    coefficients: np.ndarray  # the same, for one standard deviation of the term
    overall: np.ndarray  # draws of the overall effect
    multiplies: bool  # whether effects are the logarithms of ratios

    @classmethod
    def sample(
        cls, sums: TermSums, probability: float, size: float, overall: np.ndarray, multiplies: bool
    ) -> "Posterior":
        """The random numbers are always the same, so the draws are a function of the sums."""
        rng, shape = np.random.default_rng(0), (CHAINS * SWEEPS, SLOTS)
        slots, coefficients = np.full(shape, EMPTY), np.zeros(shape)
        if sums.terms:
            model = _model(sums, probability, size)
            start, uniform = (
                _start(sums, size),
                rng.random((CHAINS, WARM_UP + SWEEPS, SLOTS + 2)),
            )
            chains = zip(*(run_chain(model, start, each) for each in uniform), strict=True)
            slots, scale = (np.concatenate([own[WARM_UP:] for own in each]) for each in chains)
            slots = -np.sort(-slots, axis=1)[:, : (slots != EMPTY).sum(axis=1).max(initial=1)]
            coefficients = _coefficients(sums, slots, model.scales[scale], rng)
        overall = np.resize(overall, len(slots))
        return cls(sums, probability, size, slots, coefficients, overall, multiplies)

    @cached_property
    def by_term(self) -> sparse.csr_array:
        """Draws × terms: the coefficients."""
        draw, slot = np.nonzero(self.slots != EMPTY)
        entries = self.coefficients[draw, slot], (draw, self.slots[draw, slot])
        return sparse.csr_array(entries, (len(self.slots), len(self.sums.terms)))

    @cached_property
    def inclusion(self) -> np.ndarray:
        """Each term's chance of being in the model."""
        return np.bincount(self.by_term.indices, minlength=len(self.sums.terms)) / len(self.slots)

    def holds_any(self, terms: np.ndarray) -> np.ndarray:
        """Whether each draw has one of the terms that a mask marks."""
        return np.append(terms, False)[self.slots].any(axis=1)

    @property
    def probability(self) -> float:
        return float((self.slots != EMPTY).any(axis=1).mean())

    @cached_property
    def varying(self) -> "Posterior":
        """Given that the effect varies. Limits come from this, lest a constant one narrow them."""
        if self.probability < 0.25 and self.sums.terms:  # too few draws would be left
            return self.sample(self.sums, 1 - 1e-9, self.size, self.overall, self.multiplies)
        kept = (self.slots != EMPTY).any(axis=1) | (not self.sums.terms)
        draws = {name: getattr(self, name)[kept] for name in ("slots", "coefficients", "overall")}
        return replace(self, **draws)

    @cached_property
    def modifies(self) -> np.ndarray:
        """Draws × variables."""
        named = [mentioned(term) for term in self.sums.terms]
        found = [
            self.holds_any(np.array([variable in own for own in named], bool))
            for variable in self.sums.variables
        ]
        return np.reshape(found, (-1, len(self.slots))).T.astype(bool)

    @property
    def prior_modifies(self) -> np.ndarray:
        unmentioned = (1 - self.sums.mentions[:, None]) ** np.arange(SLOTS + 1)
        return 1 - unmentioned @ count_prior(self.prior_probability, len(unmentioned))

    @cached_property
    def spread(self) -> np.ndarray:
        """Draws of the effects' standard deviation over the population."""
        variance = self.by_term.multiply(self.by_term @ self.sums.correlation).sum(axis=1)
        return np.sqrt(np.ravel(variance).clip(0))

    def effects(self, values: np.ndarray) -> np.ndarray:
        """Draws × points, from the terms' values there as terms × points."""
        standard = (values - self.sums.mean[:, None]) / self.sums.deviation[:, None]
        # An overall ratio is the mean of the rows' ratios, which exceeds their geometric mean.
        level = self.overall - self.multiplies * self.spread**2 / 2
        return level[:, None] + self.by_term @ standard


def _model(sums: TermSums, probability: float, size: float) -> Model:
    arrangements = special.comb(SLOTS, np.arange(SLOTS + 1))
    return Model(
        sums.correlation,
        sums.slope,
        sums.covariance,
        np.log(sums.prior),
        np.log(count_prior(probability, len(sums.variables)) / arrangements),
        size * 2.0**OCTAVES,
        np.log(OCTAVE_PRIOR),
    )


def _start(sums: TermSums, size: float) -> np.ndarray:
    """The likeliest terms: one change at a time may not get from a poor set to a good one."""
    variance = sums.covariance.diagonal()
    price = variance * (np.log1p(size**2 / variance) - 2 * np.log(sums.prior))
    lengths = np.array([len(mentioned(term)) for term in sums.terms])
    best = best_search(sums.correlation, sums.slope, price, SLOTS, lengths)
    return np.array(best + [EMPTY] * (SLOTS - len(best)))


def _coefficients(
    sums: TermSums, slots: np.ndarray, scale: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """Draws × slots: least squares on each draw's terms, with its sandwich and the normal prior."""
    filled, pairs = slots != EMPTY, (slots[:, :, None], slots[:, None])
    gram, meat = (
        each[pairs] * filled[:, :, None] * filled[:, None]
        for each in (sums.correlation, sums.covariance)
    )
    weighted = gram @ np.linalg.pinv(meat, rcond=1e-9, hermitian=True)
    values, vectors = np.linalg.eigh(weighted @ gram)
    precision = values.clip(0) + scale[:, None] ** -2.0
    rotated = np.einsum("dij,dik,dk->dj", vectors, weighted, sums.slope[slots]) / precision
    rotated += rng.standard_normal(slots.shape) / np.sqrt(precision)
    return np.einsum("dij,dj->di", vectors, rotated) * filled
