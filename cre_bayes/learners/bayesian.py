"""The Bayesian learners: BCF and Causal BART."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, ClassVar

import numpy as np

from cre_bayes.bart.run import run_chains
from cre_bayes.bart.spec import ChainDraws, ForestSpec, Schedule
from cre_bayes.data.columns.roles import Roles
from cre_bayes.data.limits import require_memory
from cre_bayes.data.study import Study
from cre_bayes.exceptions import require_choice, require_whole
from cre_bayes.learners.base import Learner
from cre_bayes.learners.features import Features, without_missing
from cre_bayes.learners.fitted import Fitted, batches
from cre_bayes.learners.linear_terms import LinearTerms
from cre_bayes.learners.link import Link, likelihood_for
from cre_bayes.learners.posterior import Arms, BartPosterior, forest_at, summarise
from cre_bayes.learners.precision import tamed
from cre_bayes.parallel import Runner, spawn

# Tuning iterations and draws. A particle sweep costs hundreds of conjugate ones.
SCHEDULES = {"backfit": (100, 500), "pgbart": (150, 200)}


@dataclass(frozen=True)
class Inputs:
    """Rows as the model sees them."""

    x: np.ndarray  # for the forests
    categorical: np.ndarray
    covariates: np.ndarray  # as in the study, for the linear terms
    treatment: np.ndarray
    propensity: np.ndarray

    def take(self, rows: np.ndarray | slice) -> "Inputs":
        names = ("x", "covariates", "treatment", "propensity")
        return replace(self, **{name: getattr(self, name)[rows] for name in names})

    def beside(self, column: np.ndarray | float) -> np.ndarray:
        return np.column_stack([self.x, np.broadcast_to(column, len(self.x))])


@dataclass(frozen=True)
class Sampled:
    chains: list[ChainDraws]
    link: Link
    terms: LinearTerms
    rows: int  # that it was fitted to
    treated: float  # share of them


class _Bayesian(Learner):
    draws: int | None
    tune: int | None
    thin: int | None
    chains: int
    trees: int
    sampler: str
    _extra_input: ClassVar[str]

    def model(
        self,
        data: Any,
        *,
        outcome: Hashable,
        treatment: Hashable,
        random_state: Any = None,
        **roles: Any,
    ) -> Any:
        """The PyMC model that this learner samples, to inspect or to sample oneself.

        A continuous outcome is standardised in it. Arguments are as for `estimate`; the seed
        affects the propensity scores.

        Returns
        -------
        pymc.Model
        """
        from cre_bayes.bart.model import build_model

        given = Roles(outcome=outcome, treatment=treatment, **roles)
        study, propensity, seed = self._prepare(data, given, random_state, Runner())
        study = tamed(study, seed, Runner())
        features = Features.learn(study)
        rows = self._inputs(study, features, propensity.scores)
        link, terms = Link.of(study, likelihood_for(study)), self._terms(study, features)
        forests = self._forests(rows, rows.take(slice(0)), link)
        return build_model(link.model(study, forests, terms.spec(study)))

    def _terms(self, study: Study, features: Features) -> LinearTerms:
        return LinearTerms.learn(study, features, self._extra_input == "treatment")

    def _forests(self, rows: Inputs, others: Inputs, link: Link) -> list[ForestSpec]:
        """The forests, fitted to `rows`. `others` only need a prediction."""
        raise NotImplementedError

    def _arms(self, sampled: Sampled, rows: Inputs) -> Arms:
        raise NotImplementedError

    def _check(self, study: Study) -> None:
        super()._check(study)
        require_choice("sampler", self.sampler, ("auto", *SCHEDULES))
        schedule = self._schedule(study)
        require_whole("draws", schedule.draws, 4)
        require_whole("tune", schedule.tune, 0)
        require_whole("thin", schedule.thin, 1)
        require_whole("chains", self.chains, 1)
        require_whole("trees", self.trees, 1, 2_000)
        if schedule.sampler == "backfit" and study.about.family == "count":
            raise ValueError(
                "A Poisson likelihood is not conjugate, so counts cannot use sampler='backfit'. "
                "Use sampler='auto', or learner='t' for speed."
            )
        if schedule.sampler == "pgbart":
            if schedule.thin != 1:
                raise ValueError("thin is for sampler='backfit'; raise draws instead.")
            require_memory(len(study), self.chains * schedule.draws // 2)  # it keeps every draw

    def _takes_cells(self) -> bool:
        return self.propensity_model is None

    def _schedule(self, study: Study) -> Schedule:
        automatic = "pgbart" if study.about.family == "count" else "backfit"
        sampler = automatic if self.sampler == "auto" else self.sampler
        # Sweeps are nearly free on few rows; on many, the bootstrap outweighs the chains' error.
        thin = 1 if sampler == "pgbart" else int(np.clip(40_000 // len(study), 2, 12))
        given = zip((self.tune, self.draws, self.thin), (*SCHEDULES[sampler], thin), strict=True)
        return Schedule(sampler, *(default if own is None else own for own, default in given))

    def _inputs(self, study: Study, features: Features, propensity: np.ndarray) -> Inputs:
        x, categorical, _ = features.for_trees(study.x)
        x = without_missing(x) if self._schedule(study).sampler == "pgbart" else x
        return Inputs(x, categorical, study.x, study.treatment, propensity)

    def _fit(self, study: Study, propensity: np.ndarray, seed: int, runner: Runner) -> Fitted:
        seen, everything = tamed(study, seed, runner), slice(None)
        posterior, (sampled,) = self._sample(seen, propensity, [(everything,) * 2], seed, runner)
        fitted = _against(study, seen, summarise(posterior, seen, True, runner))
        if posterior.sampler == "pgbart":
            return fitted
        return replace(fitted, predict=partial(self._predict, sampled))

    def _fit_held_out(
        self, study: Study, propensity: np.ndarray, seed: int, runner: Runner
    ) -> Fitted:
        # Survey weights act in the scores alone. As precisions they would pull the trees to the
        # heavy rows, whose residuals would vanish, and with them the weights' correction.
        study = replace(study, weight=np.ones(len(study)))
        if not study.clustered:
            return self._fit(study, propensity, seed, runner)
        # Trees can pick out a cluster by its covariates and absorb its noise, so cross-fit.
        seen, even = tamed(study, seed, runner), study.fold % 2 == 0
        posterior, _ = self._sample(seen, propensity, [(even, ~even), (~even, even)], seed, runner)
        return _against(study, seen, summarise(posterior, seen, False, runner))

    def _sample(
        self, study: Study, propensity: np.ndarray, plan: list[tuple], seed: int, runner: Runner
    ) -> tuple[BartPosterior, list[Sampled]]:
        """`plan` pairs the cells that each model is fitted to with the cells that it predicts."""
        schedule, features = self._schedule(study), Features.learn(study)
        inputs = self._inputs(study, features, propensity)
        models, parts = [], []
        for (training, target), stream in zip(plan, spawn(seed, len(plan)), strict=True):
            own, rows, wanted = study.take(training), inputs.take(training), inputs.take(target)
            link, terms = Link.of(own, likelihood_for(study)), self._terms(own, features)
            others = wanted if schedule.sampler == "pgbart" else wanted.take(slice(0))
            spec = link.model(own, self._forests(rows, others, link), terms.spec(own))
            chains = run_chains(spec, schedule, spawn(stream, self.chains), runner)
            models.append(Sampled(chains, link, terms, len(own), float(rows.treatment.mean())))
            parts.append((target, self._arms(models[-1], wanted)))
        posterior = BartPosterior(
            study.treatment,
            study.row_weight,
            parts,
            (self.chains, schedule.draws),
            schedule.sampler,
            models[0].link.likelihood,
            _sigma(models),
            sum(_inclusion(model, study) for model in models),  # type: ignore[arg-type]
            list(models[0].chains[0].forests),
            self._extra_input,
        )
        return posterior, models

    def _predict(self, sampled: Sampled, x: np.ndarray, propensity: np.ndarray) -> np.ndarray:
        matrix, categorical, _ = sampled.terms.features.for_trees(x)
        arms = self._arms(sampled, Inputs(matrix, categorical, x, np.zeros(len(x)), propensity))
        draws = np.arange(sum(len(next(iter(c.inclusion.values()))) for c in sampled.chains))
        gaps = (np.subtract(*arms(batch)[::-1]).sum(axis=0) for batch in batches(draws, len(x)))
        return sum(gaps, np.zeros(len(x))) / len(draws)


class BCF(_Bayesian):
    """Bayesian Causal Forest (Hahn, Murray and Carvalho 2020): the default learner.

    One forest models the outcome from the covariates and the propensity score, and a second,
    more strongly shrunk, models the effect. Beside the first stand shrunk slopes, and partially
    pooled intercepts for categories with many levels.

    Parameters
    ----------
    draws, tune : int, optional
        Draws kept and discarded in each chain. The defaults depend on the sampler.
    thin : int, optional
        Backfitting sweeps for each draw: by default from 12 on few rows to 2 on many. The
        prognostic forest sits out every second one.
    chains : int
    trees, effect_trees : int
        Trees in the prognostic and the effect forest.
    sampler : {"auto", "backfit", "pgbart"}
        "auto" is conjugate backfitting, or PyMC-BART's particle sampler for counts.
    propensity_model : scikit-learn classifier, optional
        As for `SLearner`.
    """

    _extra_input = "propensity score"

    def __init__(
        self,
        *,
        draws: int | None = None,
        tune: int | None = None,
        thin: int | None = None,
        chains: int = 4,
        trees: int = 40,
        effect_trees: int = 20,
        sampler: str = "auto",
        propensity_model: Any = None,
    ) -> None:
        self.draws, self.tune, self.thin, self.chains = draws, tune, thin, chains
        self.trees, self.effect_trees = trees, effect_trees
        self.sampler, self.propensity_model = sampler, propensity_model

    def _check(self, study: Study) -> None:
        super()._check(study)
        require_whole("effect_trees", self.effect_trees, 1, 2_000)

    def _forests(self, rows: Inputs, others: Inputs, link: Link) -> list[ForestSpec]:
        x = np.vstack([part.beside(part.propensity) for part in (rows, others)])
        # Centring the treatment keeps the forests from trading off against each other.
        flags, basis = np.append(rows.categorical, False), rows.treatment - rows.treatment.mean()
        return [
            ForestSpec("prognostic", x, flags, self.trees, 0.95, 2.0, link.centre, 1.0),
            ForestSpec(
                "effect", x[:, :-1], flags[:-1], self.effect_trees, 0.95, 2.0, 0.0, 1.0, basis
            ),
        ]

    def _arms(self, sampled: Sampled, rows: Inputs) -> Arms:
        prognostic = forest_at(
            sampled.chains, "prognostic", rows.beside(rows.propensity), sampled.rows
        )
        effect = forest_at(sampled.chains, "effect", rows.x, sampled.rows)
        linear = sampled.terms.at(sampled.chains, rows.covariates)

        def arms(draws: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            gap = effect(draws)
            control = prognostic(draws) + linear(draws)[0] - sampled.treated * gap
            return sampled.link.expected(control), sampled.link.expected(control + gap)

        return arms


class CausalBART(_Bayesian):
    """Causal BART (Hill 2011): one forest on the covariates and the treatment.

    It has linear terms as `BCF` does. Parameters are as for `BCF`, without `effect_trees`.
    """

    _extra_input = "treatment"

    def __init__(
        self,
        *,
        draws: int | None = None,
        tune: int | None = None,
        thin: int | None = None,
        chains: int = 4,
        trees: int = 50,
        sampler: str = "auto",
        propensity_model: Any = None,
    ) -> None:
        self.draws, self.tune, self.thin, self.chains = draws, tune, thin, chains
        self.trees, self.sampler, self.propensity_model = trees, sampler, propensity_model

    def _forests(self, rows: Inputs, others: Inputs, link: Link) -> list[ForestSpec]:
        x = np.vstack([rows.beside(rows.treatment), others.beside(0.0), others.beside(1.0)])
        flags = np.append(rows.categorical, True)
        return [ForestSpec("response", x, flags, self.trees, 0.95, 2.0, link.centre, 1.0)]

    def _arms(self, sampled: Sampled, rows: Inputs) -> Arms:
        control, treated = (
            forest_at(
                sampled.chains, "response", rows.beside(arm), sampled.rows + arm * len(rows.x)
            )
            for arm in (0, 1)
        )
        linear, expected = sampled.terms.at(sampled.chains, rows.covariates), sampled.link.expected

        def arms(draws: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            terms = linear(draws)
            return expected(control(draws) + terms[0]), expected(treated(draws) + terms[1])

        return arms


def _against(study: Study, seen: Study, fitted: Fitted) -> Fitted:
    """With residuals from the true outcomes, so that taming them cannot bias the scores."""
    return replace(fitted, residual=fitted.residual + (study.outcome - seen.outcome))


def _sigma(models: list[Sampled]) -> np.ndarray | None:
    if models[0].link.likelihood != "gaussian":
        return None
    return np.mean([m.link.scale * np.array([c.sigma for c in m.chains]) for m in models], axis=0)


def _inclusion(model: Sampled, study: Study) -> np.ndarray:
    """Splits on each covariate, as chains × draws × forests × inputs."""
    variables = study.about.variables
    sources = np.append(model.terms.features.for_trees(study.x[:0])[2], len(variables))
    to_variable = np.eye(len(variables) + 1, dtype=np.int32)[sources]
    return np.array(
        [
            np.stack([uses @ to_variable[: uses.shape[1]] for uses in chain.inclusion.values()], 1)
            for chain in model.chains
        ],
        np.int32,
    )
