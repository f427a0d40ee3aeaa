"""On a scale of ratios, the posterior of a group's ratio from that of its rows' ratios.

It is exact at the posterior mean, and linear around it. So a few numbers for each group serve every
draw, and need no rows.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from cre_bayes.inference.mixtures import Mixed, shift_to
from cre_bayes.inference.scored_study import ScoredStudy
from cre_bayes.posterior.posterior import Posterior
from cre_bayes.posterior.prognosis import by_pattern
from cre_bayes.posterior.sums import Anchor, TermSums
from cre_bayes.posterior.terms import chunks, values_of


class Tangent(NamedTuple):
    """Some log ratios at the posterior mean, and their derivatives."""

    value: np.ndarray
    by_level: np.ndarray
    by_coefficient: np.ndarray  # log ratios × terms


def anchored(scored: ScoredStudy, posterior: Posterior) -> Posterior:
    """Set the rows' level so that together they have the overall ratio."""
    sums = posterior.sums
    if sums.prognosis is None:
        return posterior
    if sums.remainder is not None:
        sums = replace(sums, prognosis=sums.prognosis.beside(scored, sums.remainder))
    assert sums.prognosis is not None
    cells = len(scored.study)
    overall = float(posterior.of_effects.overall.mean())
    coefficients = posterior.of_effects.means
    prognosis = sums.prognosis.at(scored.columns, cells)
    effect = departures(scored, sums, coefficients)
    level = shift_to(overall, sums.prognosis.mixture, prognosis, effect, scored.members)

    mixed = Mixed.of(sums.prognosis.mixture, prognosis, level + effect, scored.members)
    (whole,) = tangents(scored, sums, mixed, [np.ones((cells, 1), bool)])
    anchor = Anchor(overall, level, coefficients, whole.by_level[0], whole.by_coefficient[0])
    return posterior.with_sums(replace(sums, anchor=anchor))


def departures(scored: ScoredStudy, sums: TermSums, coefficients: np.ndarray) -> np.ndarray:
    """Return how far some coefficients put each cell's effect above the level."""
    terms, mean, unit = sums.basis
    slopes = coefficients / unit
    found = np.full(len(scored.study), -slopes @ mean)
    for i in np.flatnonzero(slopes):
        found += slopes[i] * values_of(terms[i], scored.columns)
    return found


def at_the_mean(scored: ScoredStudy, sums: TermSums) -> Mixed:
    assert sums.prognosis is not None and sums.anchor is not None
    prognosis = sums.prognosis.at(scored.columns, len(scored.study))
    effect = sums.anchor.level + departures(scored, sums, sums.anchor.coefficients)
    return Mixed.of(sums.prognosis.mixture, prognosis, effect, scored.members)


def tangents(
    scored: ScoredStudy, sums: TermSums, mixed: Mixed, designs: list[np.ndarray]
) -> list[Tangent]:
    """For each design, regress on it the log ratios of its distinct rows."""
    values = []
    parts = []
    for design in designs:
        pattern, projector = by_pattern(design, scored.scores.weight)
        value, slopes = mixed.by_group(pattern)
        values.append(projector @ value)
        parts.append((projector, pattern.astype(np.int16), slopes.astype(np.float32)))

    terms, mean, unit = sums.basis
    products = np.zeros((sum(map(len, values)), len(terms) + 1))
    for cells, x in chunks(terms, scored.columns, len(scored.study)):
        pulls = [
            projector[:, pattern[cells]] * slopes[cells] for projector, pattern, slopes in parts
        ]
        products += np.vstack(pulls) @ x.T
    by_design = np.split(products, np.cumsum([len(each) for each in values])[:-1])
    return [
        Tangent(value, own[:, 0], (own[:, 1:] - np.outer(own[:, 0], mean)) / unit)
        for value, own in zip(values, by_design, strict=True)
    ]
