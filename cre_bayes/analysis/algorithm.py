"""The paper's Algorithm 1, on a study that has been split."""

import platform
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import cache
from importlib import metadata

import numpy as np

from cre_bayes._version import __version__
from cre_bayes.analysis.findings import Findings, Sizes
from cre_bayes.analysis.plan import Plan
from cre_bayes.checks.bias import implied_bias
from cre_bayes.checks.convergence import trace_chains
from cre_bayes.checks.heterogeneity import Heterogeneity, calibration_test
from cre_bayes.checks.overlap import Overlap, measure_overlap
from cre_bayes.checks.predictive import simulate_outcomes
from cre_bayes.checks.records import keep_records
from cre_bayes.data.study import Study
from cre_bayes.inference.infer import infer
from cre_bayes.inference.scores import Half
from cre_bayes.learners.balancing import balanced_scores
from cre_bayes.learners.cluster_effects import without_cluster_effects
from cre_bayes.learners.fitted import Fitted
from cre_bayes.learners.precision import precision_of
from cre_bayes.learners.propensity import estimate_propensity
from cre_bayes.parallel import Runner, spawn
from cre_bayes.rules.discover import discover
from cre_bayes.rules.evidence import Evidence
from cre_bayes.rules.generate import Proposer
from cre_bayes.rules.rule import Columns

HALVES = ("discovery", "inference")
PACKAGES = ("pymc", "pymc-bart", "arviz", "numba", "numpy", "pandas", "scikit-learn", "xgboost")


def analyse(plan: Plan, study: Study, seed: int, runner: Runner) -> Findings:
    seeds = iter(spawn(seed, 8)[1:])  # the first made the split
    *propensity, overlap = _propensity(plan, study, next(seeds), runner)

    # Discovery: pseudo-outcomes on one half, and rules from them.
    first = _learn(plan, study, propensity, True, next(seeds), runner)
    evidence = _evidence(first, runner)
    discovered, proposer = discover(evidence, plan.max_depth, plan.discovery, next(seeds))

    # Inference: pseudo-outcomes afresh on the other half, and their projection on the rules.
    second = _learn(plan, study, propensity, False, next(seeds), runner)
    halves, rules = (first, second), discovered.rules
    inference, moments = infer(
        halves, discovered, plan.significance, plan.covariance, next(seeds), runner
    )

    kept = inference.pruned.rules
    chains = [trace_chains(*each, kept) for each in zip(halves, moments, strict=True)]
    return Findings(
        about=study.about,
        sizes=_sizes(study),
        settings=plan.describe() | {"scores": second.kind},
        seed=seed,
        versions=dict(_versions()),
        discovered=discovered,
        inference=inference,
        heterogeneity=_heterogeneity(second, proposer, runner),
        chains={half: each for half, each in zip(HALVES, chains, strict=True) if each},
        overlap=overlap,
        predictive=simulate_outcomes(second, next(seeds)),
        records=keep_records(halves, study.discovery, [rules[i] for i in kept]),
        bias=implied_bias(halves, next(seeds), runner),
    )


def _propensity(
    plan: Plan, study: Study, seed: int, runner: Runner
) -> tuple[np.ndarray, np.ndarray, Overlap | None]:
    """Predicted scores, which involve no outcome and so use all rows; and balanced ones."""
    if study.about.roles.pseudo_outcome is not None:
        return study.propensity, study.propensity, None
    models = (plan.inference_learner.propensity_model, plan.learner.propensity_model)
    model = next((each for each in models if each is not None), None)
    propensity = estimate_propensity(study, model, plan.clip, seed, runner)
    balanced = balanced_scores(study, propensity, seed, runner)
    return propensity.scores, balanced, measure_overlap(study, propensity, balanced)


def _learn(
    plan: Plan,
    study: Study,
    propensity: list[np.ndarray],
    discovery: bool,
    seed: int,
    runner: Runner,
) -> Half:
    cells, roles = study.discovery == discovery, study.about.roles
    own, (predicted, balanced) = study.take(cells), (each[cells] for each in propensity)
    if roles.pseudo_outcome is not None:
        given = Fitted(own.outcome, np.zeros(len(own)), own.outcome)
        return Half(own, predicted, balanced, given, "ate", "given")
    learner = plan.learner if discovery else plan.inference_learner
    fitted = without_cluster_effects(own, learner._fit_held_out(own, predicted, seed, runner))
    return Half(own, predicted, balanced, fitted, roles.target, plan.scores)


def _most_precise(half: Half, runner: Runner) -> Half:
    """Whatever the target, overlap and precision weights show best where effects differ."""
    precision = precision_of(half.study, half.fitted.residual, 0, runner)
    kind = "given" if half.kind == "given" else "corrected"
    return replace(
        half, propensity=half.predicted, target="overlap", kind=kind, precision=precision
    )


def _modifiers(study: Study) -> Columns:
    about = study.about
    return {about.variables[j]: np.ascontiguousarray(study.x[:, j]) for j in about.modifiers}


def _evidence(half: Half, runner: Runner) -> Evidence:
    half, study = _most_precise(half, runner), half.study
    draws: Callable | None = half.spaced_totals if half.fitted.posterior else None
    pseudo_outcome = half.fitted.pseudo_outcome
    return Evidence(
        _modifiers(study), pseudo_outcome, mass=study.mass, draws=draws, **vars(half.scores)
    )


def _heterogeneity(half: Half, proposer: Proposer | None, runner: Runner) -> Heterogeneity:
    predicted = np.zeros(len(half.study))
    if proposer:
        predicted = proposer.stretch * proposer.predict(_modifiers(half.study))
    return calibration_test(_most_precise(half, runner).scores, predicted)


def _sizes(study: Study) -> Sizes:
    treated, discovery = (int(study.count @ flag) for flag in (study.treatment, study.discovery))
    clusters, events = len(study.about.cluster_labels), None
    if study.about.family != "continuous":
        counts = study.count * study.outcome * study.exposure
        events = round(counts @ (1 - study.treatment)), round(counts @ study.treatment)
    return Sizes(study.rows, treated, discovery, len(study), clusters, events)


@cache
def _versions() -> dict[str, str]:
    found = {"cre_bayes": __version__, "python": platform.python_version()}
    for name in PACKAGES:
        with suppress(metadata.PackageNotFoundError):  # some builds go by another name
            found[name] = metadata.version(name)
    return found
