"""Draws of which terms the effect follows, by how much, and of the overall effect beside them."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import sparse, special

from cre_bayes._utils.numerics import ROUNDING
from cre_bayes._utils.threads import one_thread_each
from cre_bayes.posterior.faint import prior_of_faint, sample_faint
from cre_bayes.posterior.gibbs import EMPTY, Model, run_chain
from cre_bayes.posterior.overall import overall_given
from cre_bayes.posterior.remainder import Remainder
from cre_bayes.posterior.sums import TermSums, blocks
from cre_bayes.posterior.terms import mentioned
from cre_bayes.posterior.variation import OCTAVE_PRIOR, scales
from cre_bayes.selection.stepwise import best_search

SLOTS = 10
CHAINS = 4
WARM_UP = 25
SWEEPS = 500
TURNS = 3  # between the terms' coefficients and the faint slopes
PRIOR_PROBABILITY = 0.5
CERTAIN = 1 - ROUNDING  # as a prior probability, this conditions on the effect varying


def count_prior(probability: float, variables: int, protocol: int = 0) -> np.ndarray:
    """Return the prior probability of each number of terms, from none.

    After the first, it expects one for ten variables, up to two. With as many among few variables,
    one true modifier would make all the others likely. Of a protocol's variables it expects a half,
    up to four.
    """
    further = max(min(variables / 10, 2), min(protocol / 2, 4))
    falling = (further / (1 + further)) ** np.arange(SLOTS)
    return np.r_[1 - probability, probability * falling / falling.sum()]


@dataclass(frozen=True)
class Posterior:
    sums: TermSums
    prior_probability: float
    size: float
    probability: float  # that the effect varies
    slots: np.ndarray  # draws × slots: a term's position, or EMPTY
    coefficients: np.ndarray  # the same, for one standard deviation of the term
    faint: np.ndarray  # draws × `sums.faint`: the same, for the slopes that every draw has
    overall: np.ndarray  # draws of the overall effect
    direct: np.ndarray  # as many from the bootstrap
    conditional: "Posterior | None" = None  # see `varying`
    loadings: np.ndarray | None = None  # draws × the surfaces of any remainder

    @classmethod
    @one_thread_each()
    def sample(
        cls,
        sums: TermSums,
        prior_probability: float,
        size: float,
        direct: np.ndarray,
    ) -> "Posterior":
        """Draw given that the effect varies; then make it constant in the right share of draws.

        `direct` holds the bootstrap's draws of the overall effect. The random numbers are always
        the same, so the result is a function of the arguments.
        """
        rng = np.random.default_rng(0)
        count = CHAINS * SWEEPS
        overall = np.resize(direct, count)
        overall += direct.mean() - overall.mean()
        empty = np.full((count, 1), EMPTY)
        zeros = np.zeros((count, 1))
        flat = np.zeros((count, len(sums.faint)))
        constant = cls(sums, prior_probability, size, 0.0, empty, zeros, flat, overall, overall)
        if not sums.terms:
            return constant

        slots, scale = sample_terms(sums, CERTAIN, size, rng)
        varying = _with_sizes(replace(constant, probability=1.0, slots=slots), scale, rng)
        joint = _overall_effect(varying)
        varying = replace(varying, overall=joint)
        overall = _overall_effect(constant)
        probability = sums.probability_of_varying(prior_probability, size)
        varies = rng.permutation(count) < round(probability * count)
        # Whichever draws stay constant, their own noise should not move the overall effect.
        noise = np.where(varies, joint - joint.mean(), overall - overall.mean())
        centre = np.where(varies, joint.mean(), overall.mean())
        return replace(
            constant,
            probability=probability,
            slots=np.where(varies[:, None], slots, EMPTY),
            coefficients=np.where(varies[:, None], varying.coefficients, 0),
            faint=np.where(varies[:, None], varying.faint, 0),
            overall=centre + noise - noise.mean(),
            conditional=varying,
        ).with_remainder(sums.remainder)

    def with_remainder(self, remainder: Remainder | None) -> "Posterior":
        """Give the learner's effects to its share of the draws in which the effect varies."""
        if remainder is None:
            return self
        loadings = remainder.loadings((self.slots != EMPTY).any(axis=1))
        return replace(
            self,
            overall=_overall_beside(self, remainder, loadings),
            sums=replace(self.sums, remainder=remainder),
            conditional=self.conditional and self.conditional.with_remainder(remainder),
            loadings=loadings,
        )

    @property
    def varying(self) -> "Posterior":
        """The posterior given that the effect varies."""
        return self if self.conditional is None else self.conditional

    @property
    def of_effects(self) -> "Posterior":
        """The posterior that estimates of effects come from.

        A protocol's subgroups are taken to differ at least a little, as in the usual models for
        shrinking them. Weight on a constant effect would hide the one that truly differs.
        """
        return self.varying if self.sums.protocol else self

    def other_priors(self) -> dict[str, tuple[float, float]]:
        """Return the prior probability and the size of three priors, with this one between."""
        log_odds = special.logit(self.prior_probability)
        return {
            name: (float(special.expit(log_odds + step * np.log(4))), self.size * 2.0**step)
            for name, step in (("sceptical", -1), ("present", 0), ("generous", 1))
        }

    def before_the_data(self) -> "Posterior":
        """Return as many draws from the prior. That of the overall effect is flat, so has none."""
        rng = np.random.default_rng(0)
        count = len(self.overall)
        if not self.sums.terms:
            return self
        terms = rng.choice(SLOTS + 1, count, p=_count_prior(self.sums, self.prior_probability))
        is_filled = np.arange(SLOTS) < terms[:, None]
        slots = rng.choice(len(self.sums.terms), is_filled.shape, p=self.sums.prior)
        sizes = rng.choice(scales(self.size), (count, 1), p=OCTAVE_PRIOR)
        return replace(
            self,
            probability=self.prior_probability,
            slots=np.where(is_filled, slots, EMPTY),
            coefficients=np.where(is_filled, sizes * rng.standard_normal(slots.shape), 0),
            faint=np.where(terms[:, None] > 0, prior_of_faint(self.sums, self.size, count, rng), 0),
            conditional=None,
            loadings=None if self.loadings is None else np.zeros_like(self.loadings),
        )

    def summary(self, draws: Callable[["Posterior"], np.ndarray], level: float) -> np.ndarray:
        """Return quantities × (mean, lower, upper), given how to draw them from a posterior.

        The limits assume that the effect varies. Weight on an exactly constant effect would
        narrow them just when a faint modifier has been missed.
        """
        mean = draws(self.of_effects).mean(axis=0)
        tails = [(1 - level) / 2, (1 + level) / 2]
        lower, upper = np.quantile(draws(self.varying), tails, axis=0).reshape(2, -1)
        return np.column_stack([mean, np.minimum(lower, mean), np.maximum(upper, mean)])

    @cached_property
    def by_term(self) -> sparse.csr_array:
        """The coefficients of the terms in the slots, as draws × terms."""
        draw, slot = np.nonzero(self.slots != EMPTY)
        entries = self.coefficients[draw, slot], (draw, self.slots[draw, slot])
        return sparse.csr_array(entries, (len(self.slots), len(self.sums.terms)))

    def times(self, matrix: np.ndarray) -> np.ndarray:
        """Multiply each draw's coefficients by a matrix that has a row for each of the basis."""
        terms = len(self.sums.terms)
        by_terms = self._by_terms(matrix[:terms])
        if self.loadings is None:
            return by_terms
        assert self.sums.remainder is not None
        by_learner = self.loadings @ (self.sums.remainder.coefficients @ matrix[terms:])
        return (by_terms.T * (1 - self.loadings[:, 0])).T + by_learner

    def _by_terms(self, matrix: np.ndarray) -> np.ndarray:
        return self.by_term @ matrix + self.faint @ matrix[self.sums.faint]

    @cached_property
    def inclusion(self) -> np.ndarray:
        """Each term's probability of being in the model."""
        return np.bincount(self.by_term.indices, minlength=len(self.sums.terms)) / len(self.slots)

    def holds_any(self, terms: np.ndarray) -> np.ndarray:
        """Say whether each draw has one of the terms that a mask marks."""
        return np.append(terms, False)[self.slots].any(axis=1)

    @cached_property
    def modifies(self) -> np.ndarray:
        """Whether each variable is a modifier, as draws × variables."""
        named = [mentioned(term) for term in self.sums.terms]
        found = [
            self.holds_any(np.array([variable in own for own in named], bool))
            for variable in self.sums.variables
        ]
        return np.reshape(found, (-1, len(self.slots))).T.astype(bool)

    @property
    def prior_modifies(self) -> np.ndarray:
        """Each variable's prior probability of being a modifier."""
        unmentioned = (1 - self.sums.mentions[:, None]) ** np.arange(SLOTS + 1)
        return 1 - unmentioned @ _count_prior(self.sums, self.prior_probability)

    def variables(self) -> pd.DataFrame:
        """Return each variable's posterior and prior probability, the likeliest first."""
        names = [variable.name for variable in self.sums.variables]
        columns = {"probability": self.modifies.mean(axis=0), "prior": self.prior_modifies}
        table = pd.DataFrame(columns, pd.Index(names, name="variable", tupleize_cols=False))
        return table.sort_values("probability", ascending=False, kind="stable")

    @cached_property
    def spread(self) -> np.ndarray:
        """Draws of the effects' standard deviation over the population."""
        covariance = self._by_terms(self.sums.correlation)  # of the effect with each term
        variance = np.ravel(self.by_term.multiply(covariance).sum(axis=1))
        variance = variance + (self.faint * covariance[:, self.sums.faint]).sum(axis=1)
        if self.loadings is not None:
            assert self.sums.remainder is not None
            of_learner = self.sums.remainder.variance(self.loadings)
            variance = np.where(self.loadings[:, 0], of_learner, variance)
        return np.sqrt(variance.clip(0))

    def effects(self, values: np.ndarray) -> np.ndarray:
        """Return draws × points, from the values of the basis there, as terms × points."""
        _, mean, unit = self.sums.basis
        return self._level[:, None] + self.times((values - mean[:, None]) / unit[:, None])

    @cached_property
    def means(self) -> np.ndarray:
        """The posterior mean coefficient of each of the basis."""
        share = np.ones(len(self.slots)) if self.loadings is None else 1 - self.loadings[:, 0]
        share /= len(share)
        means = share @ self.by_term
        means[self.sums.faint] += share @ self.faint
        if self.loadings is None:
            return means
        assert self.sums.remainder is not None
        return np.r_[means, self.loadings.mean(axis=0) @ self.sums.remainder.coefficients]

    def with_sums(self, sums: TermSums) -> "Posterior":
        """Keep the draws, beside sums that differ in nothing that they rest on."""
        conditional = None if self.conditional is None else self.conditional.with_sums(sums)
        return replace(self, sums=sums, conditional=conditional)

    @cached_property
    def _level(self) -> np.ndarray:
        """Draws of the effect where every term is at its mean."""
        return self.sums.level(self)


def _count_prior(sums: TermSums, probability: float) -> np.ndarray:
    return count_prior(probability, len(sums.variables), sums.protocol)


def sample_terms(
    sums: TermSums, prior_probability: float, size: float, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Return each draw's slots, with the filled ones first, and its scale."""
    arrangements = special.comb(SLOTS, np.arange(SLOTS + 1))
    model = Model(
        correlation=sums.information,
        slope=sums.slope,
        covariance=sums.covariance,
        log_prior=np.log(sums.prior),
        log_filled=np.log(_count_prior(sums, prior_probability) / arrangements),
        scales=scales(size),
        log_scale_prior=np.log(OCTAVE_PRIOR),
    )
    start = _start(sums, size)
    uniform = rng.random((CHAINS, WARM_UP + SWEEPS, SLOTS + 2))
    chains = [run_chain(model, start, each) for each in uniform]
    slots = np.concatenate([own[WARM_UP:] for own, _ in chains])
    scale = np.concatenate([own[WARM_UP:] for _, own in chains])
    most_filled = (slots != EMPTY).sum(axis=1).max(initial=1)
    return -np.sort(-slots, axis=1)[:, :most_filled], model.scales[scale]


def _start(sums: TermSums, size: float) -> np.ndarray:
    """Find the likeliest terms: one change at a time may not get from a poor set to a good one."""
    variance = sums.covariance.diagonal()
    penalty = variance * (np.log1p(size**2 / variance) - 2 * np.log(sums.prior))
    penalty = penalty / sums.information.diagonal().clip(ROUNDING)
    lengths = np.array([len(mentioned(term)) for term in sums.terms])
    best = best_search(sums.information, sums.slope, penalty, SLOTS, lengths)
    return np.array(best + [EMPTY] * (SLOTS - len(best)))


def _with_sizes(drawn: Posterior, scale: np.ndarray, rng: np.random.Generator) -> Posterior:
    """Draw each set of terms' coefficients, by least squares with the sandwich and the prior.

    They and the faint slopes are drawn in turn, so that nothing is explained twice.
    """
    sums = drawn.sums
    slots = drawn.slots
    information = blocks(sums.information, slots)
    weighted = information @ sums.precision(slots)
    values, vectors = np.linalg.eigh(weighted @ information)
    precision = values.clip(0) + scale[:, None] ** -2.0
    with_faint = sums.information[sums.faint]

    def with_coefficients(drawn: Posterior) -> Posterior:
        left = np.take_along_axis(sums.slope - drawn.faint @ with_faint, slots, axis=1)
        rotated = np.einsum("dij,di->dj", vectors, np.einsum("dik,dk->di", weighted, left))
        # Rotating the noise too keeps the draws the same whichever sign an eigenvector has.
        noise = np.einsum("dij,di->dj", vectors, rng.standard_normal(slots.shape))
        rotated = rotated / precision + noise / np.sqrt(precision)
        coefficients = np.einsum("dij,dj->di", vectors, rotated)
        return replace(drawn, coefficients=np.where(slots == EMPTY, 0, coefficients))

    drawn = with_coefficients(drawn)
    for _ in range(TURNS if sums.faint else 0):
        faint = sample_faint(sums, drawn.by_term @ with_faint.T, drawn.size, rng)
        drawn = with_coefficients(replace(drawn, faint=faint))
    return drawn


def _overall_effect(drawn: Posterior) -> np.ndarray:
    """Draw the overall effect given each draw's terms, and the tied ones that it leaves out."""
    sums = drawn.sums
    tied = np.array(sums.tied, int)
    is_in = (drawn.slots[:, :, None] == tied).any(axis=1)
    seen = np.hstack([drawn.slots, np.where(is_in, EMPTY, tied)])
    expected = np.take_along_axis(drawn.times(sums.information), seen, axis=1)
    # A constant effect that misfits has no weight anyway.
    return overall_given(sums, drawn.direct, seen, expected, may_misfit=drawn.probability > 0)


def _overall_beside(drawn: Posterior, remainder: Remainder, loadings: np.ndarray) -> np.ndarray:
    """Draw the overall effect again, in the draws that take the learner's effects."""
    own = loadings[:, 0] > 0
    overall = drawn.overall.copy()
    if own.any():
        direct = drawn.direct[own] - drawn.direct[own].mean() + drawn.direct.mean()
        seen = np.tile(np.array(remainder.tied, int), (len(direct), 1))
        expected = loadings[own] @ remainder.slopes
        overall[own] = overall_given(drawn.sums, direct, seen, expected, may_misfit=True)
    return overall
