"""How much of the learner's remainder held-out data support (Yao and others 2018)."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from cre_bayes._utils.batching import batches, spaced
from cre_bayes._utils.numerics import TINY, TINY_ERROR
from cre_bayes.inference.evidence import evidence_of
from cre_bayes.inference.sandwich import Scores, regress, standard_errors
from cre_bayes.inference.scored_study import ScoredStudy
from cre_bayes.posterior.distilling import distil
from cre_bayes.posterior.marginal import departures
from cre_bayes.posterior.posterior import Posterior
from cre_bayes.posterior.remainder import Remainder
from cre_bayes.posterior.sums import population_of
from cre_bayes.rules.evidence import Evidence
from cre_bayes.rules.masks import Masks

CLEAR = 2.0  # standard errors, by which the remainder must predict held-out scores
DRAWS = 64
MOST_CELLS = 20_000  # that the learner's draws are summarised on


class Support(NamedTuple):
    weight: float
    clustering: float  # by how much clusters multiply its standard error


def remainder_of(scored: ScoredStudy, posterior: Posterior) -> Remainder | None:
    """Return the learner's remainder, unless the terms predict the scores as well without it."""
    if not (scored.draw_count and posterior.sums.terms):
        return None
    evidence = evidence_of(scored.overlap_weighted())
    # The learner compares rows across strata, and can pick out a site by what describes it.
    if scored.strata is not None or evidence.of_sites:
        return None
    by_terms = _held_out_terms(scored, posterior.varying)
    support = _support(evidence, by_terms, scored.held_out_effect)
    if not support.weight:
        return None

    remainder = _summarised(scored, posterior, support)
    # What the learner finds in covariates that are not modifiers is no reason to trust the rest.
    masks = Masks(scored.columns)
    mean = sum(
        b * masks.of(r) for b, r in zip(remainder.coefficients[0], remainder.rules, strict=True)
    )
    held_out = mean + scored.held_out_effect - scored.pseudo_outcome
    weight = min(support.weight, _support(evidence, by_terms, held_out).weight)
    return replace(remainder, weight=weight) if weight and remainder.rules else None


def _held_out_terms(scored: ScoredStudy, posterior: Posterior) -> np.ndarray:
    """Return the terms' mean effect in each cell, less the pull of that cell's own score.

    To first order, that pull is the posterior variance times the score's residual over its noise.
    """
    evidence = evidence_of(scored)
    mean = departures(scored, posterior.sums, posterior.means)
    explained = posterior.means @ posterior.sums.correlation @ posterior.means
    variance = max(np.mean(posterior.spread**2) - explained, 0)
    residual = evidence.residual - evidence.weight * mean
    noise = evidence.squares(residual).sum() / evidence.weight.sum()
    return mean - variance * residual / max(noise, TINY)


def _support(evidence: Evidence, by_terms: np.ndarray, held_out: np.ndarray) -> Support:
    """Regress what the terms leave of the scores on the remainder, which minimises the R-loss."""
    left = evidence.total - evidence.weight * by_terms
    remainder = held_out - by_terms
    remainder -= np.average(remainder, weights=evidence.weight)
    size = max(remainder.std(), TINY)
    design = np.column_stack([np.ones(len(left)), remainder / size])
    scores = Scores(evidence.weight, left, evidence.within, evidence.count, evidence.cluster)
    fit = regress(scores, design)
    error = max(standard_errors(fit.hc0)[1], TINY_ERROR)
    if not fit.coefficients[1] > CLEAR * error:
        return Support(0.0, 1.0)
    by_row = standard_errors(regress(replace(scores, cluster=None), design).hc0)[1]
    return Support(
        float(min(fit.coefficients[1] / size, 1)), max(error / max(by_row, TINY_ERROR), 1)
    )


def _summarised(scored: ScoredStudy, posterior: Posterior, support: Support) -> Remainder:
    study = scored.study
    cells = np.sort(np.random.default_rng(0).permutation(len(study))[:MOST_CELLS])
    chosen = spaced(scored.draw_count, min(DRAWS, scored.draw_count))
    drawn = np.vstack([scored.at(each).effect[:, cells] for each in batches(chosen, len(study))])
    # The learner takes rows as independent, so clusters widen its draws.
    drawn = support.clustering * (drawn - drawn.mean(axis=0)) / np.sqrt(len(drawn) - 1)
    columns = {variable: scored.columns[variable][cells] for variable in posterior.sums.variables}
    surfaces = np.vstack([scored.pseudo_outcome[cells], drawn])
    found = distil(columns, study.count[cells], surfaces)

    population = population_of(scored)
    sums = Masks(scored.columns).cross(found.rules, population)
    covariance = np.cov(found.fitted, aweights=population[cells], bias=True)
    return Remainder(
        support.weight, found.rules, sums[1:] / sums[0], found.coefficients, covariance
    )
