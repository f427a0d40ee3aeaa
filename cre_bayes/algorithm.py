"""The paper's Algorithm 1: score the rows, propose rules, select some, estimate them, and check."""

from functools import partial
from typing import NamedTuple

import numpy as np

from cre_bayes._utils.parallel import Runner
from cre_bayes.data.study import Study
from cre_bayes.designs import kind_of
from cre_bayes.designs.by_risk import measure_by_risk
from cre_bayes.designs.checks import checks_of
from cre_bayes.diagnostics.baseline import describe_arms
from cre_bayes.diagnostics.check import measure_all
from cre_bayes.diagnostics.convergence import Chains, trace_chains
from cre_bayes.diagnostics.heterogeneity import Heterogeneity
from cre_bayes.diagnostics.predictive import simulate_outcomes
from cre_bayes.diagnostics.records import keep_records
from cre_bayes.diagnostics.settling import monte_carlo_errors
from cre_bayes.inference.blind_spots import BlindSpot
from cre_bayes.inference.bootstrap import replicate
from cre_bayes.inference.curves import effect_curves
from cre_bayes.inference.infer import infer
from cre_bayes.inference.scored_study import ScoredStudy
from cre_bayes.posterior.marginal import anchored
from cre_bayes.posterior.posterior import PRIOR_PROBABILITY, Posterior
from cre_bayes.posterior.shrunk import regress_terms
from cre_bayes.posterior.sums import sum_terms
from cre_bayes.results.findings import Findings, Sizes, package_versions
from cre_bayes.rules.rule import Rule, undecided
from cre_bayes.scores.plan import Plan, Seeds, recipe_of
from cre_bayes.scores.scoring import Scorer, Weighting
from cre_bayes.selection.critical import CriticalValues
from cre_bayes.selection.modifiers import rank_modifiers
from cre_bayes.selection.pool import propose
from cre_bayes.selection.weights import BonferroniWeights
from cre_bayes.sites.measuring import measure_sites


def analyse(plan: Plan, study: Study, weighting: Weighting, seed: int, runner: Runner) -> Findings:
    seeds = Seeds.of(seed)
    search = plan.search

    # 1. Score each row.
    scorer = Scorer(study, weighting, plan.formula, runner)
    scored = scorer.score(plan.inference_learner, seeds.inference_learner)
    is_same = plan.learner is plan.inference_learner
    finder = search.finder(scored, scorer, plan.learner, is_same, seeds.learner)

    # 2. Propose rules with tree ensembles.
    weights = BonferroniWeights.over(scored.modifiers, study.count, plan.max_depth)
    critical = CriticalValues(scored, weights, plan.significance)
    pool = propose(search.evidence(scored, finder), critical, plan.discovery)

    # 3. Select a few, by stability selection.
    discovered = search.select(pool, finder, plan.discovery, seeds.selection)

    # 4. Estimate them: directly, and then by the posterior over all rules.
    measured = search.measured(study)
    named = search.named(study)
    test = search.filter(discovered, critical)
    inference, raw = infer(scored, measured, discovered.rules, named, test, plan.covariance, runner)
    rules = Rules(
        tested=[discovered.rules[i] for i in inference.full.rules],
        reported=[discovered.rules[i] for i in inference.pruned.rules],
        named=[each.rule for each in named.values()],
    )
    spots = blind_spots_beside(scored, rules.reported)
    kind = kind_of(study.about.roles)
    size = kind.ordinary_size(scored)
    modifiers = rank_modifiers(scored, pool, runner)
    sums = sum_terms(scored, pool, size, list(named.values()), plan.discovery, weights)
    overall = inference.pruned.estimates.draws[:, 0]
    posterior = anchored(
        scored,
        Posterior.sample(sums, PRIOR_PROBABILITY, sums.size, overall, kind.scale.averages_ratios),
    )
    sums = posterior.sums
    slope = search.calibration(scored, finder, plan.max_depth, plan.discovery, seeds.calibration)

    # 5. Check the fit.
    alone = [rule for rule in rules.named if scored.estimable(scored.masks([rule])[:, 0])]
    errors = partial(monte_carlo_errors, scored, rules.reported, measured, alone)
    own_chains = trace_chains(scored, raw, inference.pruned.rules, errors)
    found = Findings(
        about=study.about,
        sizes=Sizes.of(study),
        settings=plan.describe() | {"scores": scored.formula.name},
        seed=seed,
        versions=dict(package_versions()),
        learner=recipe_of(plan.inference_learner),
        discovered=discovered,
        inference=inference,
        modifiers=modifiers,
        term_sums=sums,
        shrinkage=regress_terms(scored, sums, *rules, modifiers.rules),
        blind_spots=spots,
        curves=effect_curves(scored, spots, runner),
        heterogeneity=Heterogeneity(*slope, sums.p_value),
        chains=chains_of(scored, own_chains, finder, rules.reported, runner),
        overlap=weighting.overlap,
        predictive=simulate_outcomes(scored, seeds.predictive),
        records=keep_records(scored, rules.reported, study, kind.companions(scored.study)),
        baseline=describe_arms(study),
        quarters=measure_by_risk(kind, scored),
        record=kind.summarise(scored, rules.groups(scored, measured)),
    )
    found = found.with_draws(posterior)
    found = found.updated(sites=measure_sites(scored, posterior.of_effects, size))
    return found.updated(measurements=measure_all(checks_of(study.about.roles), found, scored))


class Rules(NamedTuple):
    tested: list[Rule]
    reported: list[Rule]
    named: list[Rule]

    def groups(self, scored: ScoredStudy, measured: np.ndarray) -> list[np.ndarray]:
        """List all the cells; then those inside and outside each reported and each named rule."""
        groups = [np.ones(len(measured), bool)]
        for mask in scored.masks(self.reported).T:
            groups += [mask & measured, ~mask & measured]
        for rule, mask in zip(self.named, scored.masks(self.named).T, strict=True):
            groups += [mask, ~mask & ~undecided(rule, scored.columns)]
        return groups


def blind_spots_beside(scored: ScoredStudy, reported: list[Rule]) -> list[BlindSpot]:
    """List the blind spots. A modifier that a rule was confirmed on could be tested after all."""
    confirmed = {name for rule in reported for name in rule.variables}
    return [
        spot
        for spot in scored.blind_spots
        if spot.rule is not None or spot.variable.name not in confirmed
    ]


def chains_of(
    scored: ScoredStudy, own: Chains | None, finder: ScoredStudy, rules: list[Rule], runner: Runner
) -> dict[str, Chains]:
    """Gather the raw chains of the models that have any. `own` are those of `scored`."""
    chains = {"discovery": own, "inference": own}
    if finder is not scored:
        chains["discovery"] = _trace(finder, rules, runner)
    return {name: each for name, each in chains.items() if each is not None}


def _trace(scored: ScoredStudy, rules: list[Rule], runner: Runner) -> Chains | None:
    """Return the raw chains of a model that no interval comes from."""
    if not scored.draw_count:
        return None
    raw = replicate(scored, [scored.design(rules)], 1, 0, runner)[1]
    return trace_chains(scored, raw, list(range(len(rules))))
