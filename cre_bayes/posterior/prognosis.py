"""The outcome's level as the modifiers predict it, by which rows' ratios are averaged."""

from collections.abc import Iterator
from dataclasses import dataclass
from math import inf

import numpy as np

from cre_bayes._utils.batching import spaced
from cre_bayes._utils.numerics import TINY
from cre_bayes.data.cells import first_of_each, group
from cre_bayes.data.variables import Variable
from cre_bayes.inference.mixtures import LinkModel, Means, Mixed
from cre_bayes.inference.scored_study import ScoredStudy
from cre_bayes.posterior.prognostic import MOST_LEVELS, prognostic_variables
from cre_bayes.posterior.remainder import Remainder
from cre_bayes.posterior.terms import StraightTrend, Term, Trend, chunks
from cre_bayes.rules.axes import Axis
from cre_bayes.rules.rule import Columns, Condition, Rule, rule_of

PRIOR_DEVIATION = 3.0  # of a coefficient, which keeps it finite in a group without events
MOST_CELLS = 100_000
MAX_STEPS = 50
TOLERANCE = 1e-3


@dataclass(frozen=True)
class Prognosis:
    """An additive model of the link, midway between the arms."""

    mixture: Means
    terms: list[Term]
    coefficients: np.ndarray  # the intercept first

    @classmethod
    def fit(cls, scored: ScoredStudy, rules: list[Rule]) -> "Prognosis":
        """Fit it beside the treatment, whose effect may differ with some rules."""
        chosen = prognostic_variables(scored, columns=scored.modifiers)
        own = (
            _terms_of(v, x, scored.study.count) for v, x in scored.modifiers.items() if v in chosen
        )
        terms = list(dict.fromkeys([*rules, *(term for each in own for term in each)]))

        cells, columns = _some_cells(scored)
        levels = np.hstack([x for _, x in chunks(terms, columns, len(cells))]).T
        mixture, coefficients = _midway(scored, cells, levels, levels[:, : len(rules) + 1])
        return cls(mixture, terms, coefficients)

    def beside(self, scored: ScoredStudy, remainder: Remainder) -> "Prognosis":
        """Fit it again with the learner's effects as one more regressor.

        Rows at high risk count for more in a ratio, so how risk goes with the effect must be right.
        """
        cells, columns = _some_cells(scored)
        slopes = remainder.coefficients[0]
        effect = [slopes @ x[1:] for _, x in chunks(remainder.terms, columns, len(cells))]
        levels = np.hstack([x for _, x in chunks(self.terms, columns, len(cells))]).T
        levels = np.column_stack([levels, np.concatenate(effect)])
        mixture, found = _midway(scored, cells, levels, levels[:, [0, -1]])
        coefficients = np.r_[found[:-1], found[-1] * slopes]
        return Prognosis(mixture, [*self.terms, *remainder.terms], coefficients)

    def at(self, columns: Columns, cells: int) -> np.ndarray:
        return np.concatenate(
            [self.coefficients @ x for _, x in chunks(self.terms, columns, cells)]
        )

    def conditional(
        self, scored: ScoredStudy, design: np.ndarray, fitted: np.ndarray
    ) -> np.ndarray:
        """Return the rows' own log ratios that give the groups' `fitted` ones, as coefficients."""
        prognosis = self.at(scored.columns, len(design))
        pattern, projector = by_pattern(design, scored.scores.weight)
        found = fitted
        for _ in range(MAX_STEPS):
            mixed = Mixed.of(self.mixture, prognosis, design @ found, scored.members)
            step = fitted - projector @ mixed.by_group(pattern)[0]
            found = found + step
            if np.abs(step).max() < TOLERANCE:
                break
        return found


def _some_cells(scored: ScoredStudy) -> tuple[np.ndarray, Columns]:
    cells = spaced(len(scored.study), min(len(scored.study), MOST_CELLS))
    return cells, {variable: values[cells] for variable, values in scored.columns.items()}


def _midway(
    scored: ScoredStudy, cells: np.ndarray, levels: np.ndarray, effects: np.ndarray
) -> tuple[Means, np.ndarray]:
    """Regress the link on `levels`, and on `effects` by arm. Return the former's coefficients."""
    arm = (scored.study.treatment[cells] == 1) - 0.5
    design = np.hstack([levels, arm[:, None] * effects])
    model = scored.link_model(cells)
    coefficients = _regress(model, design)
    return model.mixture(design @ coefficients), coefficients[: levels.shape[1]]


def by_pattern(design: np.ndarray, weight: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Number a design's distinct rows. Return too what regresses a value for each on the design."""
    pattern = group(design.T)
    patterns = design[first_of_each(pattern)].astype(float)
    weighted = patterns.T * np.bincount(pattern, weight)
    return pattern, np.linalg.pinv(weighted @ patterns, hermitian=True) @ weighted


def site_offsets(model: LinkModel, link: np.ndarray, site: np.ndarray) -> np.ndarray:
    """Return how far each site's link lies above that given, as random intercepts do."""
    offsets = np.zeros(site.max() + 1)
    variance = 1.0
    for _ in range(MAX_STEPS):
        mean, slope = model.moments(link + offsets[site])
        precision = np.bincount(site, model.weight * slope) + 1 / variance
        score = np.bincount(site, model.weight * (model.outcome - mean)) - offsets / variance
        step = (score / precision).clip(-1, 1)
        offsets += step
        variance = max(float(np.mean(offsets**2 + 1 / precision)), TINY)
        if np.abs(step).max() < TOLERANCE:
            break
    return offsets


def _terms_of(variable: Variable, values: np.ndarray, count: np.ndarray) -> Iterator[Term]:
    """Yield a category's commonest levels; or a number's trends, and steps at its quartiles."""
    axis = Axis.learn(variable, values, count, 4)
    if variable.unordered:
        rows = axis.sums(values, [count])[0]
        commonest = sorted(axis.sides(), key=lambda bins: -rows[bins].sum())[: 2 * MOST_LEVELS]
        yield from (rule_of([axis.condition(bins)]) for bins in commonest)
        return

    yield from (rule_of([Condition(variable, low=cut)]) for cut in axis.cuts.tolist())
    if axis.present[-1]:
        yield rule_of([Condition(variable, inf, -inf, missing=True)])
    if len(cuts := tuple(Axis.learn(variable, values, count).cuts.tolist())) > 3:
        yield from (Trend(variable, cuts), StraightTrend(variable, cuts))


def _regress(model: LinkModel, design: np.ndarray) -> np.ndarray:
    """Solve by Newton's method. A stand-in for a censored outcome may lie outside 0 and 1."""
    penalty = np.r_[TINY, np.full(design.shape[1] - 1, PRIOR_DEVIATION**-2)]
    coefficients = np.zeros(design.shape[1])
    for _ in range(MAX_STEPS):
        mean, slope = model.moments(design @ coefficients)
        score = model.weight * (model.outcome - mean) @ design - penalty * coefficients
        information = design.T * (model.weight * slope) @ design + np.diag(penalty)
        step = np.linalg.lstsq(information, score)[0]
        largest = np.abs(design @ step).max()
        coefficients += step / max(1, largest / 2)
        if largest < TOLERANCE:
            break
    return coefficients
