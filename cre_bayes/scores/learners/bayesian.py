"""What BCF and Causal BART share: from a study to a sampled model, and back to its rows."""

from collections.abc import Hashable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from numbers import Real
from typing import Any, ClassVar

import numpy as np

from cre_bayes._utils.batching import batches, spaced
from cre_bayes._utils.exceptions import require_choice, require_whole
from cre_bayes._utils.parallel import Runner, spawn
from cre_bayes.data.columns.roles import Roles
from cre_bayes.data.study import Study
from cre_bayes.scores.bart.run import run_chains
from cre_bayes.scores.bart.schedule import SCORES_BUDGET, is_enough, sweep_cost
from cre_bayes.scores.bart.spec import NOISE, ChainDraws, ForestSpec, ModelSpec, Schedule
from cre_bayes.scores.learners.base import Learner
from cre_bayes.scores.learners.outcome_model import (
    OF_ROWS,
    Encoding,
    Inputs,
    check_likelihood,
    chosen_likelihood,
)
from cre_bayes.scores.models.doses import DoseScale
from cre_bayes.scores.models.features import Features
from cre_bayes.scores.models.fitted import Fitted
from cre_bayes.scores.models.linear_terms import LinearTerms
from cre_bayes.scores.models.link import COUNTS, HETEROSKEDASTIC, Link
from cre_bayes.scores.models.pilot import Pilot
from cre_bayes.scores.models.posterior import Arms, SampledPosterior, forest_at, summarise

# Tuning iterations and draws. A particle sweep costs hundreds of conjugate ones.
SCHEDULES = {"backfit": (100, 500), "pgbart": (150, 200)}
TRIAL = Schedule("backfit", tune=60, draws=10, thin=2)  # to look at the residuals
WATCHED_ROWS = 400
# Each draw is predicted at every row, so a large study keeps fewer: so many values a chain.
DRAWN_VALUES = 3_000_000
FEWEST_DRAWS = 50


@dataclass(frozen=True)
class Sampled:
    chains: list[ChainDraws]
    link: Link
    terms: LinearTerms
    encoding: Encoding
    treated: float  # the share of the rows that it was fitted to
    cost: float  # of the sweeps behind one chain's draws; infinite if no more are to be taken


class BayesianLearner(Learner):
    draws: int | None
    tune: int | None
    thin: int | None
    chains: int
    trees: int | None
    sampler: str
    depth_prior: tuple[float, float]
    scale: float
    strict: bool
    likelihood: str
    _extra_input: ClassVar[str]
    _fewest_trees: ClassVar[int]

    def model(
        self,
        data: Any,
        *,
        outcome: Hashable,
        treatment: Hashable,
        smooth: bool = False,
        random_state: Any = None,
        **roles: Any,
    ) -> Any:
        """Build the PyMC model that this learner samples, to inspect or to sample oneself.

        Parameters
        ----------
        data : table
            A pandas, Polars or Arrow table. It is not changed.
        outcome, treatment : column name
            The outcome and the treatment.
        smooth : bool, default False
            Whether to add the smooth part that a fit would choose, if any. It is among the
            `slopes`, and takes some of the effect from the forests.
        random_state : int, optional
            The seed of the propensity scores.
        **roles : dict
            As for `estimate`.

        Returns
        -------
        pymc.Model
            A continuous outcome and a dose are rescaled in it.
        """
        from cre_bayes.scores.bart.model import model_for_user

        given = Roles(outcome=outcome, treatment=treatment, **roles)
        study, propensity, _ = self._prepare(data, given, random_state, Runner())
        study, scores, _ = _on_unit_scale(study, propensity.scores)
        rows = _inputs(study, scores)
        pilot = self._pilot(study, rows.encoding.features, smooth)
        return model_for_user(self._specified(pilot, rows, self._likelihood(pilot, rows))[0])

    def _pilot(self, study: Study, features: Features, smooth: bool = True) -> Pilot:
        terms = LinearTerms.learn(study, features, self._extra_input == "treatment")
        return Pilot(study, terms, may_smooth=smooth and self.sampler != "pgbart")

    def _likelihood(self, pilot: Pilot, rows: Inputs) -> str:
        residuals = partial(self._normal_residuals, pilot, rows)
        return chosen_likelihood(self.likelihood, pilot, residuals)

    def _normal_residuals(self, pilot: Pilot, rows: Inputs) -> np.ndarray:
        """Return what one short chain with normal noise leaves of the outcomes."""
        specified = self._specified(pilot, rows, "gaussian")
        sampled, _ = next(self._rounds(*specified, rows, TRIAL, [0], Runner()))
        control, treated = self._arms(sampled, rows)(np.arange(TRIAL.draws))
        return pilot.study.outcome - (control + rows.treatment * (treated - control)).mean(axis=0)

    def _specified(
        self, pilot: Pilot, rows: Inputs, likelihood: str
    ) -> tuple[ModelSpec, Link, LinearTerms]:
        study = pilot.study
        link = Link.of(study, likelihood)
        terms = replace(pilot.terms, smooth=pilot.smooth)
        spec = link.model(study, self._forests(rows, link, self._trees(pilot)), terms.spec(study))
        if likelihood == HETEROSKEDASTIC:
            spec = replace(spec, noise=rows.noise_forest())
        return spec, link, terms

    def _trees(self, pilot: Pilot) -> int:
        if self.trees is None and self.sampler != "pgbart":
            return pilot.trees(self._fewest_trees)
        return self._fewest_trees if self.trees is None else self.trees

    def _forests(self, rows: Inputs, link: Link, trees: int) -> list[ForestSpec]:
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
        require_choice("strict", self.strict, (True, False))
        if self.trees is not None:
            require_whole("trees", self.trees, 1, 2_000)
        check_prior("depth_prior", self.depth_prior, "scale", self.scale)
        check_likelihood(self.likelihood, study)
        if schedule.sampler == "pgbart" and schedule.thin != 1:
            raise ValueError("thin is for sampler='backfit'; raise draws instead.")

    def _takes_cells(self) -> bool:
        return self.propensity_model is None and self.likelihood not in OF_ROWS

    def _schedule(self, study: Study, raw: bool = True) -> Schedule:
        """Plan the chains.

        `raw` says whether the raw posterior is the product, rather than the scores.
        """
        sampler = "backfit" if self.sampler == "auto" else self.sampler
        adaptive = sampler == "backfit" and self.tune is None and self.thin is None
        # Sweeps are nearly free on few rows; on many, the bootstrap outweighs the chains' error.
        thin = 1 if sampler == "pgbart" else int(np.clip(40_000 // len(study), 2, 12))
        tune, draws = SCHEDULES[sampler]
        if for_scores := adaptive and not (raw or self.strict):
            draws = int(np.clip(DRAWN_VALUES // len(study), FEWEST_DRAWS, draws))
            tune = min(tune, draws)
        defaults = (tune, draws, 2 if adaptive else thin)
        given = zip((self.tune, self.draws, self.thin), defaults, strict=True)
        tune, draws, thin = (default if own is None else own for own, default in given)
        return Schedule(
            sampler, tune, draws, thin, adaptive, SCORES_BUDGET if for_scores else np.inf
        )

    def _fit_alone(self, study: Study, propensity: np.ndarray, seed: int, runner: Runner) -> Fitted:
        if not study.has_arms:
            return next(self._fits_held_out(study, propensity, seed, runner, raw=True))
        part = study.taking_part
        plan = [(slice(None) if part.all() else part, slice(None))]
        posterior, (sampled,) = next(self._sample(study, propensity, plan, True, seed, runner))
        fitted = summarise(posterior, study, True, runner)
        return replace(fitted, predict=partial(self._predict, sampled))

    def _fits_held_out(
        self, study: Study, propensity: np.ndarray, seed: int, runner: Runner, raw: bool = False
    ) -> Iterator[Fitted]:
        # Survey weights act in the scores alone. As precisions they would pull the trees to the
        # heavy rows, whose residuals would vanish, and with them the weights' correction.
        study = replace(study, weight=np.ones(len(study)))
        study, propensity, step = _on_unit_scale(study, propensity)
        part = study.taking_part
        plan: list[tuple] = [(slice(None) if part.all() else part, slice(None))]
        # Trees can pick out a cluster that has no intercept, and absorb its noise.
        in_sample = not study.clustered or study.about.fixed_effect is not None
        if not in_sample:
            even = study.fold % 2 == 0
            plan = [(even & part, ~even), (~even & part, even)]
        for posterior, models in self._sample(study, propensity, plan, raw, seed, runner):
            fitted = summarise(replace(posterior, step=step), study, in_sample, runner)
            yield replace(fitted, cost=sum(each.cost for each in models))

    def _sample(
        self,
        study: Study,
        propensity: np.ndarray,
        plan: list[tuple],
        raw: bool,
        seed: int,
        runner: Runner,
    ) -> Iterator[tuple[SampledPosterior, list[Sampled]]]:
        """Sample each model.

        `plan` pairs the cells that it is fitted to with those that it predicts.
        """
        schedule = self._schedule(study, raw)
        inputs = _inputs(study, propensity)
        wanted = [inputs.take(target) for _, target in plan]
        pilots = [self._pilot(study.take(own), inputs.encoding.features) for own, _ in plan]
        likelihood = self._likelihood(pilots[0], inputs.take(plan[0][0]))
        rounds = []
        for pilot, (own, _), stream in zip(pilots, plan, spawn(seed, len(plan)), strict=True):
            rows = inputs.take(own)
            specified = self._specified(pilot, rows, likelihood)
            seeds = spawn(stream, self.chains)
            rounds.append(self._rounds(*specified, rows, schedule, seeds, runner))
        if raw or self.strict:
            rounds = [self._once_mixed(each) for each in rounds]
        for found in zip(*rounds, strict=True):
            models = [model for model, _ in found]
            parts = zip(plan, map(self._arms, models, wanted), strict=True)
            posterior = SampledPosterior(
                study.treatment,
                study.row_weight,
                [(target, arms) for (_, target), arms in parts],
                (self.chains, schedule.draws),
                schedule.sampler,
                models[0].link.likelihood,
                *_parameters(models),
                sum(_inclusion(model, study) for model in models),  # type: ignore[arg-type]
                list(models[0].chains[0].inclusion),
                self._extra_input,
                self.strict,
                smooth_part=next((m.terms.smooth.name for m in models if m.terms.smooth), None),
                noise=[
                    forest_at(model.chains, NOISE, rows.beside(rows.treatment))
                    for model, rows in zip(models, wanted, strict=True)
                    if likelihood == HETEROSKEDASTIC
                ],
            )
            yield posterior, models

    def _rounds(
        self,
        spec: ModelSpec,
        link: Link,
        terms: LinearTerms,
        rows: Inputs,
        schedule: Schedule,
        seeds: list[int],
        runner: Runner,
    ) -> Iterator[tuple[Sampled, Inputs]]:
        """Yield one model's ever longer chains, with some of its rows at which to watch them."""
        cost = sweep_cost(spec) * schedule.thin * schedule.draws if schedule.adaptive else np.inf
        watched = rows.take(spaced(len(rows.x), WATCHED_ROWS))
        treated = rows.treatment.mean()
        for i, chains in enumerate(run_chains(spec, schedule, seeds, runner)):
            yield Sampled(chains, link, terms, rows.encoding, float(treated), cost * 2**i), watched

    def _once_mixed(
        self, rounds: Iterator[tuple[Sampled, Inputs]]
    ) -> Iterator[tuple[Sampled, Inputs]]:
        yield next(
            (replace(sampled, cost=np.inf), rows)
            for sampled, rows in rounds
            if is_enough(partial(self._watched, sampled, rows), sampled.cost, self.strict)
        )

    def _watched(self, sampled: Sampled, rows: Inputs) -> tuple[np.ndarray, np.ndarray]:
        """Return what must mix: sigma, the average effect, and contrasts like the rules'."""
        chains = sampled.chains
        shape = len(chains), len(next(iter(chains[0].inclusion.values())))
        control, treated = self._arms(sampled, rows)(np.arange(np.prod(shape)))
        effect = treated - control
        groups = np.array_split(np.argsort(effect.mean(axis=0), kind="stable"), 4)
        means = np.array([effect[:, group].mean(axis=1, dtype=float) for group in groups])
        overall = [means.mean(axis=0)]
        if sampled.link.has_sigma:
            overall.append(np.ravel([c.parameter for c in chains]))
        return np.reshape(overall, (-1, *shape)), (means - overall[0]).reshape(-1, *shape)

    def _predict(self, sampled: Sampled, x: np.ndarray, propensity: np.ndarray) -> np.ndarray:
        x = sampled.encoding.features.filled(x)
        arms = self._arms(sampled, sampled.encoding.inputs(x, np.zeros(len(x)), propensity))
        draws = np.arange(sum(len(next(iter(c.inclusion.values()))) for c in sampled.chains))
        gaps = (np.subtract(*arms(batch)[::-1]).sum(axis=0) for batch in batches(draws, len(x)))
        return sum(gaps, np.zeros(len(x))) / len(draws)


def check_prior(name: str, depth: Any, scale_name: str, scale: Any) -> None:
    pair = np.shape(depth) == (2,) and all(isinstance(each, Real) for each in depth)
    if not (pair and 0 < depth[0] < 1 and 0 < depth[1] < np.inf):
        raise ValueError(
            f"{name} must be (alpha, beta), with 0 < alpha < 1 and beta > 0; got {depth!r}."
        )
    if not (isinstance(scale, Real) and 0 < float(scale) < np.inf):
        raise ValueError(f"{scale_name} must be a positive number; got {scale!r}.")


def _inputs(study: Study, propensity: np.ndarray) -> Inputs:
    return Encoding.learn(study, propensity).inputs(study.x, study.treatment, propensity)


def _on_unit_scale(study: Study, propensity: np.ndarray) -> tuple[Study, np.ndarray, float | None]:
    """Rescale doses and their expected values, and return the new unit too. Arms have none."""
    if study.has_arms:
        return study, propensity, None
    doses = DoseScale.of(study)
    return doses.rescaled(study), doses(propensity), doses.step


def _parameters(models: list[Sampled]) -> tuple[np.ndarray | None, np.ndarray | None]:
    """Return draws of sigma and of the dispersion, each averaged over the models that have one."""
    likelihood = models[0].link.likelihood
    values = [[c.parameter for c in m.chains] for m in models]
    if models[0].link.has_sigma:
        scales = np.array([model.link.scale for model in models])[:, None, None]
        return (scales * np.sqrt(np.array(values))).mean(axis=0), None
    return None, np.array(values).mean(axis=0) if likelihood == COUNTS else None


def _inclusion(model: Sampled, study: Study) -> np.ndarray:
    """Return splits and spline terms on each covariate, as chains × draws × forests × inputs."""
    variables = study.about.variables
    sources = np.append(model.terms.features.for_trees(study.x[:0])[2], len(variables))
    to_variable = np.eye(len(variables) + 1, dtype=np.int32)[sources]
    splits = np.array(
        [
            np.stack([uses @ to_variable[: uses.shape[1]] for uses in chain.inclusion.values()], 1)
            for chain in model.chains
        ],
        np.int32,
    )
    splits[..., :-1] += model.terms.uses(splits.shape[2])
    return splits
