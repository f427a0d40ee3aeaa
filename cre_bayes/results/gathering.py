"""What a result holds beside its rules' estimates: the posterior, the breakdown, and the checks."""

from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from cre_bayes._utils.parallel import Runner
from cre_bayes.designs import kind_of
from cre_bayes.designs.base import Kind
from cre_bayes.designs.by_risk import measure_by_risk
from cre_bayes.designs.checks import checks_of
from cre_bayes.diagnostics.baseline import describe_arms
from cre_bayes.diagnostics.check import measure_all
from cre_bayes.diagnostics.convergence import Chains, chains_of, trace_chains
from cre_bayes.diagnostics.heterogeneity import Heterogeneity, calibration
from cre_bayes.diagnostics.parameters import parameters_of
from cre_bayes.diagnostics.predictive import predict_outcomes
from cre_bayes.diagnostics.records import keep_records
from cre_bayes.diagnostics.settling import monte_carlo_errors
from cre_bayes.inference.between_arms import unlinked
from cre_bayes.inference.blind_spots import BlindSpot
from cre_bayes.inference.bootstrap import RawSums
from cre_bayes.inference.curves import effect_curves
from cre_bayes.inference.infer import Inference
from cre_bayes.inference.prespecified import Named
from cre_bayes.posterior.averaging import Averaging
from cre_bayes.posterior.marginal import anchored
from cre_bayes.posterior.posterior import PRIOR_PROBABILITY, Posterior
from cre_bayes.posterior.shrunk import regress_on_reported, regress_terms
from cre_bayes.posterior.stacking import remainder_of
from cre_bayes.posterior.sums import sum_terms
from cre_bayes.results.findings import Breakdown, Findings, Scoring, Sizes, package_versions
from cre_bayes.results.steps import Selection
from cre_bayes.rules.rule import Rule, undecided
from cre_bayes.scores.plan import Seeds, recipe_of
from cre_bayes.selection.modifiers import Modifiers, rank_modifiers
from cre_bayes.selection.plan import SearchPlan
from cre_bayes.selection.searches import EarlierRules, FixedRules, SampleSplit
from cre_bayes.sites.measuring import measure_sites


def gathered(
    plan: SearchPlan,
    selection: Selection,
    inference: Inference,
    raw: RawSums | None,
    runner: Runner,
) -> Findings:
    pseudo = selection.candidates.pseudo
    task = pseudo.task
    assert task.weighting is not None
    fit = Estimated(plan, selection, inference, runner)
    averaging = fit.averaging()
    assert averaging.term_sums is not None
    own = {"scores": pseudo.scored.formula.name, "significance": plan.error_rate(task.comparisons)}
    if extra := selection.candidates.extra:
        own["extra"] = list(map(str, extra))
    if selection.candidates.critical.scored is not pseudo.scored:
        own["searched_on"] = "overlap"
    found = Findings(
        about=task.study.about,
        sizes=Sizes.of(task.study),
        settings=pseudo.plan.describe() | plan.describe() | own,
        seed=task.seed,
        versions=dict(package_versions()),
        chains=fit.chains(raw),
        overlap=task.weighting.overlap,
        scoring=fit.scoring(),
        discovered=selection.discovered,
        inference=inference,
        breakdown=fit.breakdown(averaging.term_sums.p_value),
        averaging=averaging,
        links=unlinked(pseudo.scored, [each.rule for each in fit.named]),
    )
    checks = checks_of(task.study.about.roles)
    return replace(found, measurements=measure_all(checks, found, pseudo.scored))


@dataclass
class Estimated:
    """A selection whose rules have been estimated."""

    plan: SearchPlan
    selection: Selection
    inference: Inference
    runner: Runner

    def __post_init__(self) -> None:
        self.candidates = self.selection.candidates
        self.pseudo = self.candidates.pseudo
        self.scored = self.pseudo.scored
        self.study = self.pseudo.task.study  # as it was read
        self.kind: Kind = kind_of(self.study.about.roles)
        self.seeds = Seeds.of(self.pseudo.task.seed)
        self.measured = self.plan.search.measured(self.study)
        self.named = list(self.plan.search.named(self.study).values())
        self.tested = [self.selection.rules[i] for i in self.inference.full.rules]
        self.reported = [self.selection.rules[i] for i in self.inference.pruned.rules]

    def scoring(self) -> Scoring:
        scored = self.scored
        return Scoring(
            learner=recipe_of(self.pseudo.plan.inference_learner),
            predictive=predict_outcomes(scored, self.seeds.predictive),
            records=keep_records(
                scored, self.reported, self.study, self.kind.companions(scored.study)
            ),
            baseline=describe_arms(self.study),
            parameters=parameters_of(scored.fitted.posterior),
        )

    def averaging(self) -> Averaging:
        """Draw the posterior over all rules, and prepare each table's shrunk estimates."""
        scored = self.scored
        size = self.kind.ordinary_size(scored)
        weights = self.candidates.critical.weights
        pool = self.candidates.of_all_rows
        sums = sum_terms(scored, pool, size, self._foreseen(), self.plan.discovery, weights)
        overall = self.inference.pruned.estimates.draws[:, 0]
        posterior = Posterior.sample(sums, PRIOR_PROBABILITY, sums.size, overall)
        posterior = anchored(scored, posterior.with_remainder(remainder_of(scored, posterior)))

        named = [each.rule for each in self.named]
        rules = self.tested, self.reported, named, self._modifiers.rules
        sites = None
        if self.study.site is not None:
            sites = measure_sites(
                scored, self.kind.site_effects(scored), posterior.of_effects, size
            )
        shrinkage = regress_terms(scored, posterior.sums, *rules)
        shrinkage["explained"] = [regress_on_reported(scored, posterior.sums, self.reported)]
        return Averaging(posterior.sums, overall, shrinkage, sites).changed(posterior)

    def breakdown(self, p_value: float) -> Breakdown:
        spots = self._blind_spots()
        return Breakdown(
            heterogeneity=Heterogeneity(*self._calibration(), p_value),
            modifiers=self._modifiers,
            curves=effect_curves(self.scored, spots, self.runner),
            quarters=measure_by_risk(self.kind, self.scored),
            blind_spots=spots,
            record=self.kind.summarise(self.scored, self._groups()),
        )

    def chains(self, raw: RawSums | None) -> dict[str, Chains]:
        scored = self.scored
        named = (each.rule for each in self.named)
        alone = [rule for rule in named if scored.estimable(scored.masks([rule])[:, 0])]
        errors = partial(monte_carlo_errors, scored, self.reported, self.measured, alone)
        own = trace_chains(scored, raw, self.inference.pruned.rules, errors)
        finder = self.pseudo.finder
        is_unused = self.pseudo.plan.splits and not isinstance(self.plan.search, SampleSplit)
        return chains_of(scored, own, scored if is_unused else finder, self.reported, self.runner)

    @cached_property
    def _modifiers(self) -> Modifiers:
        return rank_modifiers(self.scored, self.candidates.of_all_rows, self.runner)

    def _foreseen(self) -> list[Named]:
        """List the subgroups that were known before these rows were seen: the prior's pick."""
        if type(self.plan.search) is FixedRules:
            return [*self.named, *map(Named, self.tested)]
        return self.named

    def _calibration(self) -> tuple[float, float]:
        search = self.plan.search
        if isinstance(search, EarlierRules):
            return np.nan, np.nan
        half = self.pseudo.finder if isinstance(search, SampleSplit) else None
        depth = self.plan.max_depth
        return calibration(self.scored, half, depth, self.plan.discovery, self.seeds.calibration)

    def _blind_spots(self) -> list[BlindSpot]:
        """List them. A modifier that a rule was confirmed on could be tested after all."""
        confirmed = {name for rule in self.reported for name in rule.variables}
        spots = self.scored.blind_spots
        return [
            each for each in spots if each.rule is not None or each.variable.name not in confirmed
        ]

    def _groups(self) -> list[np.ndarray]:
        """List all the cells; then those inside and outside each reported and each named rule."""
        scored = self.scored
        groups = [np.ones(len(self.measured), bool)]
        for mask in scored.masks(self.reported).T:
            groups += [mask & self.measured, ~mask & self.measured]
        named: list[Rule] = [each.rule for each in self.named]
        for rule, mask in zip(named, scored.masks(named).T, strict=True):
            groups += [mask, ~mask & ~undecided(rule, scored.columns)]
        return groups
