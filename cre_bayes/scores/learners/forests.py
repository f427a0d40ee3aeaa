"""The Bayesian learners, BCF and Causal BART: their forests, and how those give the two arms."""

from functools import partial
from typing import Any

import numpy as np

from cre_bayes._utils.exceptions import require_whole
from cre_bayes.data.study import Study
from cre_bayes.scores.bart.spec import ForestSpec
from cre_bayes.scores.learners.bayesian import BayesianLearner, Sampled, check_prior
from cre_bayes.scores.learners.outcome_model import Inputs
from cre_bayes.scores.models.link import Link
from cre_bayes.scores.models.posterior import Arms, DrawnValues, forest_at

FEWEST_EFFECT_TREES = 20


class BCF(BayesianLearner):
    """Bayesian Causal Forest (Hahn, Murray and Carvalho 2020): the default learner.

    One forest models the outcome from the covariates and the propensity score, and a second,
    more strongly shrunk, models the effect. Beside the first stand shrunk slopes, and partially
    pooled intercepts for categories with many levels. A measurement that curves gets regression
    splines or a Gaussian process too.

    Parameters
    ----------
    draws : int, optional
        Draws kept in each chain: by default 500, or 200 with "pgbart". A fit of over 6,000 rows
        keeps fewer, down to 50.
    tune, thin : int, optional
        Draws discarded at the start, and backfitting sweeps for each draw. If neither is given,
        both grow until a fit's answer is settled, or a budget is spent; in `estimate`, until the
        chains have mixed. If one is, the other is fixed too:
        `tune` at 100 (150 with "pgbart"), and `thin` from 12 on few rows to 2 on many.
    chains : int, default 4
        How many Markov chains.
    trees : int, optional
        Trees in the prognostic forest: 40 by default, and up to 200 for an outcome far from linear
        that has no splines.
    effect_trees : int, optional
        Trees in the effect forest: by default half as many, and at least 20.
    sampler : {"auto", "backfit", "pgbart"}, default "auto"
        "auto" is conjugate backfitting. "pgbart" is PyMC-BART's particle sampler.
    propensity_model : scikit-learn classifier, optional
        As for `SLearner`.
    depth_prior, effect_depth_prior : (float, float), default (0.95, 2.0)
        `(alpha, beta)`: a node at depth d splits with probability `alpha * (1 + d) ** -beta`.
        The BCF paper's effect forest has (0.25, 3).
    scale, effect_scale : float, default 1.0
        The scale of the half-normal prior on a forest's standard deviation: in standard deviations
        of a continuous outcome, and otherwise in probits or log rates.
    strict : bool, default False
        Whether to run on until the raw chains have an R-hat of 1.01 and an ESS of 400, within a
        larger budget, and to warn if they have not.
    likelihood : str, default "auto"
        For a measurement, "normal", "student" (with 4 degrees of freedom), or "heteroskedastic",
        which has a forest for the variance. "auto" takes the last if the noise is unequal or has
        heavy tails, and otherwise the first. Any other outcome has only its own: "probit",
        "negative binomial", "censored log-normal", or "normal" as a working likelihood.
    """

    _extra_input = "propensity score"
    _fewest_trees = 40

    def __init__(
        self,
        *,
        draws: int | None = None,
        tune: int | None = None,
        thin: int | None = None,
        chains: int = 4,
        trees: int | None = None,
        effect_trees: int | None = None,
        sampler: str = "auto",
        propensity_model: Any = None,
        depth_prior: tuple[float, float] = (0.95, 2.0),
        effect_depth_prior: tuple[float, float] = (0.95, 2.0),
        scale: float = 1.0,
        effect_scale: float = 1.0,
        strict: bool = False,
        likelihood: str = "auto",
    ) -> None:
        self.draws = draws
        self.tune = tune
        self.thin = thin
        self.chains = chains
        self.trees = trees
        self.effect_trees = effect_trees
        self.depth_prior = depth_prior
        self.effect_depth_prior = effect_depth_prior
        self.scale = scale
        self.effect_scale = effect_scale
        self.strict = strict
        self.likelihood = likelihood
        self.sampler = sampler
        self.propensity_model = propensity_model

    def _check(self, study: Study) -> None:
        super()._check(study)
        if self.effect_trees is not None:
            require_whole("effect_trees", self.effect_trees, 1, 2_000)
        check_prior(
            "effect_depth_prior", self.effect_depth_prior, "effect_scale", self.effect_scale
        )

    def _forests(self, rows: Inputs, link: Link, trees: int) -> list[ForestSpec]:
        x = rows.beside(rows.propensity)
        # Centring the treatment keeps the forests from trading off against each other.
        flags = np.append(rows.categorical, False)
        basis = rows.treatment - rows.treatment.mean()
        prognostic = trees, *self.depth_prior, link.centre, self.scale
        effect_trees = self.effect_trees or max(trees // 2, FEWEST_EFFECT_TREES)
        effect = effect_trees, *self.effect_depth_prior, 0.0, self.effect_scale
        return [
            ForestSpec("prognostic", x, flags, *prognostic),
            ForestSpec("effect", x[:, :-1], flags[:-1], *effect, basis),
        ]

    def _arms(self, sampled: Sampled, rows: Inputs) -> Arms:
        prognostic = forest_at(sampled.chains, "prognostic", rows.beside(rows.propensity))
        effect = forest_at(sampled.chains, "effect", rows.x)
        linear = sampled.terms.at(sampled.chains, rows.covariates)
        link = sampled.link.given(sampled.chains)
        return partial(_bcf_arms, prognostic, effect, linear, sampled.treated, link)


class CausalBART(BayesianLearner):
    """Causal BART (Hill 2011): one forest on the covariates and the treatment.

    It has linear terms, as `BCF` does.

    Parameters
    ----------
    draws, tune, thin : int, optional
        The lengths of the chains, as for `BCF`.
    chains : int, default 4
        How many Markov chains.
    trees : int, optional
        By default from 50 to 250, as the outcome is further from linear.
    sampler : {"auto", "backfit", "pgbart"}, default "auto"
        As for `BCF`.
    propensity_model : scikit-learn classifier, optional
        As for `SLearner`.
    depth_prior : (float, float), default (0.95, 2.0)
        As for `BCF`.
    scale : float, default 1.0
        As for `BCF`.
    strict : bool, default False
        As for `BCF`.
    likelihood : str, default "auto"
        As for `BCF`.
    """

    _extra_input = "treatment"
    _fewest_trees = 50

    def __init__(
        self,
        *,
        draws: int | None = None,
        tune: int | None = None,
        thin: int | None = None,
        chains: int = 4,
        trees: int | None = None,
        sampler: str = "auto",
        propensity_model: Any = None,
        depth_prior: tuple[float, float] = (0.95, 2.0),
        scale: float = 1.0,
        strict: bool = False,
        likelihood: str = "auto",
    ) -> None:
        self.draws = draws
        self.tune = tune
        self.thin = thin
        self.chains = chains
        self.trees = trees
        self.sampler = sampler
        self.propensity_model = propensity_model
        self.depth_prior = depth_prior
        self.scale = scale
        self.strict = strict
        self.likelihood = likelihood

    def _forests(self, rows: Inputs, link: Link, trees: int) -> list[ForestSpec]:
        x = rows.beside(rows.treatment)
        flags = np.append(rows.categorical, np.isin(rows.treatment, (0, 1)).all())
        prior = trees, *self.depth_prior, link.centre, self.scale
        return [ForestSpec("response", x, flags, *prior)]

    def _arms(self, sampled: Sampled, rows: Inputs) -> Arms:
        control, treated = (forest_at(sampled.chains, "response", rows.beside(z)) for z in (0, 1))
        linear = sampled.terms.at(sampled.chains, rows.covariates)
        return partial(_bart_arms, control, treated, linear, sampled.link.given(sampled.chains))


def _bcf_arms(
    prognostic: DrawnValues,
    effect: DrawnValues,
    linear: Arms,
    treated: float,
    link: Link,
    draws: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    gap = effect(draws)
    control = prognostic(draws) - treated * gap
    untreated, with_treatment = linear(draws)
    return (
        link.expected(control + untreated, draws),
        link.expected(control + gap + with_treatment, draws),
    )


def _bart_arms(
    control: DrawnValues, treated: DrawnValues, linear: Arms, link: Link, draws: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    untreated, with_treatment = linear(draws)
    return (
        link.expected(control(draws) + untreated, draws),
        link.expected(treated(draws) + with_treatment, draws),
    )
