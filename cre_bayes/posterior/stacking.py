"""How much of the learner's remainder held-out data support (Yao and others 2018)."""

from collections.abc import Iterator
from dataclasses import replace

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
from cre_bayes.posterior.sums import TermSums, population_of
from cre_bayes.posterior.terms import values_of
from cre_bayes.rules.evidence import Evidence

# In standard errors of the weight.
FAINT = 1.0
CLEAR = 2.0
CERTAIN = 4.0
WILD = 9.0  # times the ninth decile of the cells' posterior variances
MOST_STRETCH = 3.0  # along one contrast, since what goes with it in the draws is stretched too
DRAWS = 64  # of the learner, that are kept
CALIBRATING_DRAWS = 256
GLANCE = 16  # draws, which tell the wild cells
MOST_CELLS = 20_000  # that the learner's draws are summarised on


def remainder_of(scored: ScoredStudy, posterior: Posterior) -> Remainder | None:
    """Return the learner's remainder, unless the terms predict the scores as well without it."""
    if not (scored.draw_count and posterior.sums.terms):
        return None
    evidence = evidence_of(scored.overlap_weighted())
    # The learner compares rows across strata, and can pick out a site by what describes it.
    if scored.strata is not None or evidence.of_sites:
        return None
    by_terms = _held_out_terms(scored, posterior.varying)
    trust = _trust(scored)
    weight = _weight(evidence, trust, by_terms, scored.held_out_effect)
    if not weight:
        return None
    remainder = _summarised(scored, posterior, weight, trust, _overconfidence(scored, evidence))
    if not remainder.terms:
        return None
    if _has_every_covariate(scored, posterior):
        return remainder

    # What the learner finds in covariates that are not modifiers is no reason to trust the rest.
    pairs = zip(remainder.coefficients[0], remainder.terms, strict=True)
    mean = sum(b * values_of(term, scored.columns) for b, term in pairs)
    own_pull = scored.pseudo_outcome - scored.held_out_effect
    weight = min(weight, _weight(evidence, trust, by_terms, mean - own_pull))
    return replace(remainder, weight=weight) if weight else None


def _has_every_covariate(scored: ScoredStudy, posterior: Posterior) -> bool:
    return set(scored.study.described) <= set(posterior.sums.variables)


def _trust(scored: ScoredStudy) -> np.ndarray:
    """Give less weight to cells whose draws are wild, or a few would decide for all the others."""
    squares = (((each - scored.pseudo_outcome) ** 2).sum(axis=0) for each in _draws(scored, GLANCE))
    variance = sum(squares, np.full(len(scored.study), TINY))
    return (WILD * np.quantile(variance, 0.9) / variance).clip(max=1)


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


def _weight(
    evidence: Evidence, trust: np.ndarray, by_terms: np.ndarray, held_out: np.ndarray
) -> float:
    """Regress what the terms leave of the scores on the remainder, which minimises the R-loss."""
    remainder = trust * (held_out - by_terms)
    remainder -= np.average(remainder, weights=evidence.weight)
    size = max(remainder.std(), TINY)
    design = np.column_stack([np.ones(len(evidence)), remainder / size])
    fit = regress(_scores_less(evidence, by_terms), design)
    weight = fit.coefficients[1] / size
    error = max(standard_errors(fit.hc0)[1] / size, TINY_ERROR)
    if not weight > FAINT * error:
        return 0.0
    if weight < CLEAR * error:
        return min(float(weight), 0.5)
    # Held-out effects are approximate, and their noise pulls the weight a little under 1.
    is_whole = weight > max(CERTAIN * error, 1 - CLEAR * error)
    return 1.0 if is_whole else min(float(weight), 1.0)


def _overconfidence(scored: ScoredStudy, evidence: Evidence) -> float:
    """Return the sandwich error of the weighted mean effect, over the learner's own deviation.

    They agree if the learner's likelihood is right. Clusters and heavy tails make it too sure.
    """
    noise = regress(_scores_less(evidence, scored.held_out_effect), np.ones((len(evidence), 1)))
    share = evidence.weight / evidence.weight.sum()
    means = np.concatenate([each @ share for each in _draws(scored, CALIBRATING_DRAWS)])
    return max(standard_errors(noise.hc0)[0] / max(means.std(ddof=1), TINY_ERROR), 1.0)


def _scores_less(evidence: Evidence, effect: np.ndarray) -> Scores:
    total = evidence.total - evidence.weight * effect
    return Scores(evidence.weight, total, evidence.within, evidence.count, evidence.cluster)


def _draws(scored: ScoredStudy, most: int) -> Iterator[np.ndarray]:
    chosen = spaced(scored.draw_count, min(most, scored.draw_count))
    return (scored.at(each).effect for each in batches(chosen, len(scored.study)))


def _summarised(
    scored: ScoredStudy,
    posterior: Posterior,
    weight: float,
    trust: np.ndarray,
    overconfidence: float,
) -> Remainder:
    study = scored.study
    cells = np.sort(np.random.default_rng(0).permutation(len(study))[:MOST_CELLS])
    count = study.count[cells]
    drawn = _departures(scored, cells)
    columns = {variable: scored.columns[variable][cells] for variable in posterior.sums.variables}
    is_whole = _has_every_covariate(scored, posterior)
    trusted = count * trust[cells]
    found = distil(columns, trusted, np.vstack([scored.pseudo_outcome[cells], drawn]), is_whole)

    stretch = np.r_[1, np.full(len(drawn), overconfidence)]
    if found.terms and is_whole:  # put back what the rules lost
        whole = np.cov(drawn, aweights=trusted, bias=True).trace()
        kept = np.cov(found.fitted[1:], aweights=trusted, bias=True).trace()
        stretch[1:] *= np.sqrt(whole / max(kept, TINY))

    population = population_of(scored)
    weights = np.vstack([population / population.sum(), _contrasts(scored, posterior.sums)])
    by_term = [weights @ values_of(term, scored.columns) for term in found.terms]
    sums = np.reshape(by_term, (-1, len(weights)))
    slopes = found.coefficients @ sums[:, 1:]
    mixing = _widened(np.diag(stretch), slopes, posterior.varying)
    share = population[cells].clip(0) / population[cells].clip(0).sum()
    return Remainder(
        weight,
        found.terms,
        sums[:, 0],
        mixing @ found.coefficients,
        np.cov(mixing @ found.fitted, aweights=share, bias=True),
        _sampling_error(found.fitted[0], share, count),
        posterior.sums.tied,
        mixing @ slopes,
    )


def _contrasts(scored: ScoredStudy, sums: TermSums) -> np.ndarray:
    """Return tied terms × cells: the weights that give an effect's slope on each, standardised."""
    weight = evidence_of(scored).weight
    share = weight / weight.sum()
    values = [values_of(sums.terms[i], scored.columns) / sums.deviation[i] for i in sums.tied]
    return np.reshape([(each - share @ each) * share for each in values], (-1, len(share)))


def _widened(mixing: np.ndarray, slopes: np.ndarray, posterior: Posterior) -> np.ndarray:
    """Stretch the departures until they are as unsure of a noisy group as the terms' draws are.

    A likelihood with one level of noise is too sure there, and the overall effect would be too.
    """
    sums = posterior.sums
    wanted = posterior.times(sums.information[:, sums.tied]).std(axis=0)
    for term, slope, deviation in zip(sums.tied, slopes.T, wanted, strict=True):
        direction = np.r_[0, mixing[1:] @ slope]
        size = np.linalg.norm(direction)
        if sums.shares_error(term) and 0 < size < deviation:
            along = np.outer(direction, direction) / size**2
            mixing = mixing + (min(deviation / size, MOST_STRETCH) - 1) * along @ mixing
    return mixing


def _departures(scored: ScoredStudy, cells: np.ndarray) -> np.ndarray:
    """Return some draws less their mean, scaled so that their squares add up to the variance."""
    drawn = np.vstack([each[:, cells] for each in _draws(scored, DRAWS)])
    return (drawn - drawn.mean(axis=0)) / np.sqrt(len(drawn) - 1)


def _sampling_error(effects: np.ndarray, share: np.ndarray, count: np.ndarray) -> float:
    """Return the relative standard error of the effects' variance, over samples of rows."""
    squares = (effects - share @ effects) ** 2
    variance = max(share @ squares, TINY)
    return float(np.sqrt((share**2 / count) @ (squares - variance) ** 2) / variance)
