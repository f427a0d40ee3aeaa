"""The named subgroups' effects, with tests of interaction and of trend for each variable."""

from collections import defaultdict
from dataclasses import replace

import numpy as np
from scipy import stats

from cre_bayes._utils.numerics import TINY
from cre_bayes.inference.decomposition import Projector
from cre_bayes.inference.prespecified import MISSING, Named, Prespecified
from cre_bayes.inference.projection import Projection
from cre_bayes.inference.sandwich import degrees_of_freedom
from cre_bayes.inference.scored_study import ScoredStudy
from cre_bayes.inference.small_samples import sandwich_influence
from cre_bayes.inference.tallies import tally
from cre_bayes.rules.rule import Rule, variables_of


def measure_named(named: dict[str, Named], projectors: list[Projector]) -> list[Prespecified]:
    """Measure each subgroup alone. Each projector has the design of one."""
    found = [
        _measure(text, named[text], projector)
        for text, projector in zip(named, projectors, strict=True)
    ]
    by_variable = defaultdict(list)
    for i, each in enumerate(found):
        if each.level is not None:
            by_variable[each.variable].append(i)
    for levels in by_variable.values():
        own = [found[i] for i in levels]
        p_value = _p_interaction(own, projectors[0].scored)
        p_trend = _p_trend(own, projectors[0].scored)
        for i in levels:
            found[i] = replace(found[i], p_interaction=p_value, p_trend=p_trend)
    return found


def _measure(text: str, named: Named, projector: Projector) -> Prespecified:
    scored = projector.scored
    mask = projector.design[:, 1]
    known = projector.measured
    groups = [mask, ~mask & known] if known.all() else [mask, ~mask & known, ~known]
    has_contrast = scored.estimable(mask, known)
    is_estimable = [scored.enough(each) for each in groups]
    if scored.strata is not None:  # each side is standardised with the other's help
        is_estimable[:2] = [has_contrast, has_contrast]
    return Prespecified(
        text,
        estimates=projector.decompose([0]).estimates
        if has_contrast
        else projector.without_contrast(),
        tallies=[tally(scored, each) for each in groups],
        rule=named.rule,
        level=named.level,
        sides=projector.sides(is_estimable),
        p_interaction=np.nan,
        p_trend=np.nan,
    )


def _p_interaction(levels: list[Prespecified], scored: ScoredStudy) -> float:
    """Test by Wald's statistic whether the levels that can be estimated have one effect."""
    if (
        len(levels) == 2 and len(levels[0].tallies) == 2
    ):  # the test of their difference, as `prespecified` gives it
        return float(levels[0].estimates.p_values("posterior")[2])
    rules = list(_estimable(levels).values())
    if len(rules) < 2:
        return np.nan
    return _wald(scored, scored.project(scored.masks(rules)), np.diff(np.eye(len(rules)), axis=0))


def _p_trend(levels: list[Prespecified], scored: ScoredStudy) -> float:
    """Test the slope of the levels' effects on their ranks.

    Each level counts by its precision, as in a regression with the term treatment × rank. That
    comes from the arms' general noise, so a small level cannot gain weight by a lucky variance.
    """
    rules = _estimable([each for each in levels if each.level != MISSING])
    if len(rules) < 3 or any(v.unordered for rule in rules.values() for v in variables_of(rule)):
        return np.nan
    fit = scored.project(scored.masks(list(rules.values())))
    weight = (fit.pooled.min().clip(TINY) / fit.pooled.clip(TINY)) ** 2
    ranks = np.array(list(rules))
    return _wald(scored, fit, (weight * (ranks - np.average(ranks, weights=weight)))[None])


def _estimable(levels: list[Prespecified]) -> dict[int, Rule]:
    return {
        rank: each.rule
        for rank, each in enumerate(levels)
        if each.rule is not None and each.sides is not None and not np.isnan(each.sides.value[0])
    }


def _wald(scored: ScoredStudy, fit: Projection, contrasts: np.ndarray) -> float:
    covariance = fit.hc3.T @ fit.hc3 + np.diag((sandwich_influence(fit.imaginary) ** 2).sum(axis=1))
    gaps = contrasts @ fit.coefficients
    wald = gaps @ np.linalg.pinv(contrasts @ covariance @ contrasts.T, hermitian=True) @ gaps
    count = len(contrasts)
    # Hotelling's correction allows for a covariance that rests on few clusters.
    dof = min(degrees_of_freedom(scored.scores), fit.satterthwaite.sum(), 1e6)
    if dof <= count:
        return np.nan
    return float(stats.f.sf(wald * (dof - count + 1) / (dof * count), count, dof - count + 1))
