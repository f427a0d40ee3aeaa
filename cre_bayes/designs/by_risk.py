"""Benefit by baseline risk, as in the PATH statement (Kent and others 2020).

The risk model sees both arms and not the treatment, so it favours neither (Burke and others 2014).
Each fold's rows are predicted and ranked by a model of the other folds, so no row's own outcome has
a part in its quarter.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import expit

from cre_bayes._utils.batching import spaced
from cre_bayes.data.splitting import deal
from cre_bayes.data.study import Study
from cre_bayes.designs.base import Kind
from cre_bayes.designs.scales.ratio import ScoredRatios
from cre_bayes.inference.decomposition import estimates_of
from cre_bayes.inference.estimates import Estimates
from cre_bayes.inference.multipliers import Multipliers
from cre_bayes.inference.projection import Projection
from cre_bayes.inference.sandwich import degrees_of_freedom
from cre_bayes.inference.scored_study import ScoredStudy
from cre_bayes.scores.models.features import Features
from cre_bayes.scores.models.fitted import Fitted
from cre_bayes.scores.models.ridge import Ridge

QUARTERS = 4
MOST_CELLS = 30_000  # that a fold's risk model learns from
REPLICATES = 2_000
FEWEST_EVENTS = 20


@dataclass(frozen=True)
class Quarters:
    """The effect in each quarter of predicted risk. Estimates are NaN where too few rows allow."""

    horizon: float | None  # by which the risks are, for censored times
    share: np.ndarray  # of the population
    risk: np.ndarray  # without treatment
    differences: Estimates  # in each quarter, and last the trend over them
    log_ratios: Estimates


def measure_by_risk(kind: Kind, scored: ScoredStudy) -> Quarters | None:
    as_risk = kind.as_risk(scored)
    if as_risk is None or scored.formula.name != "corrected":
        return None
    study, horizon = as_risk
    if study.occurrences.sum() < FEWEST_EVENTS:
        return None
    predicted, quarter = _predicted_quarters(study)
    # Quarters are compared across any sites, so that a risk, its difference and its ratio agree.
    study = replace(study, site=None)
    fitted = scored.fitted
    if not scored.study.is_risk:  # the learner was fitted to times
        zeros = np.zeros(len(study))
        study = replace(study, outcome=np.where(study.taking_part, study.outcome, predicted))
        fitted = Fitted(zeros, study.outcome - predicted, zeros)
    parts = scored.propensity, fitted, scored.formula, np.ones(len(study))
    differences = ScoredStudy(replace(study, fewest_events=0), *parts)
    ratios = ScoredRatios(replace(study, fewest_events=1, counts_non_events=False), *parts)

    members = quarter[:, None] == np.arange(QUARTERS)
    weight = differences.members @ members
    with np.errstate(invalid="ignore"):
        risk = differences.control @ members / weight
    return Quarters(
        horizon,
        share=weight / weight.sum(),
        risk=risk,
        differences=_by_quarter(differences, members),
        log_ratios=_by_quarter(ratios, members),
    )


def _predicted_quarters(study: Study) -> tuple[np.ndarray, np.ndarray]:
    x, blocks = _design(study)
    folds = deal(study, 0)
    predicted = np.empty(len(study))
    quarter = np.empty(len(study), int)
    for fold in np.unique(folds):
        own = folds == fold
        others = np.flatnonzero(~own & study.taking_part)
        others = others[spaced(len(others), min(len(others), MOST_CELLS))]
        model = Ridge.fit(x[others], study.outcome[others], study.mass[others], "binary", blocks)
        log_odds = model.linear_predictor(x[own])
        predicted[own] = expit(log_odds)
        # Rows with the same prediction stay together.
        _, tied = np.unique(log_odds, return_inverse=True)
        mass = np.bincount(tied, study.mass[own])
        quarter[own] = (QUARTERS * (np.cumsum(mass) - mass / 2) / mass.sum())[tied]
    return predicted, quarter


def _design(study: Study) -> tuple[np.ndarray, np.ndarray]:
    """Encode the covariates, with nothing that comes from the arms or names a cluster."""
    about = study.about
    if about.fixed_effect is not None and len(about.variables) > 1:
        study = replace(study, about=replace(about, fixed_effect=None))
        study = study.without({about.fixed_effect: ""})
    features = Features.learn(study)
    parts = [features.dense(study.x), features.bends(study.x)]
    return np.hstack(parts), np.repeat([0, 1], [each.shape[1] for each in parts])


def _by_quarter(scored: ScoredStudy, members: np.ndarray) -> Estimates:
    """Return the effect in each quarter, and then its slope over them."""
    is_known = np.array([scored.enough(cells) for cells in members.T])
    members = members * is_known
    trend = np.column_stack([members.any(axis=1), members @ np.arange(QUARTERS)])
    fit = Projection.join([scored.project(members), scored.project(trend).slopes()])
    draws = Multipliers(scored, REPLICATES, 0).replicates(fit)
    found = estimates_of(fit, draws, degrees_of_freedom(scored.scores), "HC3", 0)
    blank = np.where([*is_known, is_known.sum() > 1], 1, np.nan)
    return replace(found, value=found.value * blank, draws=found.draws * blank)
