"""The saved format's records, and the fields of each.

The names on the left are the format's own. A class or an attribute may be renamed freely: change
the class here, or write the field as `saved=attribute`. To add, drop or redefine a field, raise
VERSION and add a step in `migrations.py`. Roles follow their declarations, and what checks and
kinds of study keep is plain data, so those need no entry.
"""

from typing import Any

from cre_bayes.data.columns.declaring import declared
from cre_bayes.data.columns.roles import Roles
from cre_bayes.data.study import Description
from cre_bayes.data.variables import Variable
from cre_bayes.designs.by_risk import Quarters
from cre_bayes.diagnostics.baseline import Characteristic
from cre_bayes.diagnostics.check import Verdict
from cre_bayes.diagnostics.convergence import Chains
from cre_bayes.diagnostics.heterogeneity import Heterogeneity
from cre_bayes.diagnostics.kept import KeptFit
from cre_bayes.diagnostics.overlap import Overlap
from cre_bayes.diagnostics.parameters import Parameter
from cre_bayes.diagnostics.predictive import Predictive
from cre_bayes.diagnostics.records import Records
from cre_bayes.diagnostics.replication import Earlier
from cre_bayes.inference.between_arms import ArmLinks
from cre_bayes.inference.blind_spots import BlindSpot
from cre_bayes.inference.curves import Curve
from cre_bayes.inference.decomposition import Decomposition
from cre_bayes.inference.estimates import Estimates
from cre_bayes.inference.infer import Inference
from cre_bayes.inference.mixtures import Means, Risks, SurvivalCurves
from cre_bayes.inference.prespecified import Prespecified
from cre_bayes.inference.selective import SelectionAllowance, SelectiveTest
from cre_bayes.inference.tallies import Tally
from cre_bayes.io.saving.migrations import Stored
from cre_bayes.io.saving.old_estimates import (
    BonferroniModifiers,
    EarlyTermSums,
    HybridEstimates,
    RatioRegressions,
    RatioTermSums,
    SavedSides,
)
from cre_bayes.policy.choice import Oversized
from cre_bayes.policy.findings import PolicyArm, PolicyFindings
from cre_bayes.policy.search import Assignment
from cre_bayes.policy.targeting import Ranking
from cre_bayes.posterior.averaging import Averaging
from cre_bayes.posterior.prognosis import Prognosis
from cre_bayes.posterior.remainder import Remainder
from cre_bayes.posterior.shrunk import Marginal, Regressions
from cre_bayes.posterior.sums import Anchor, TermSums
from cre_bayes.posterior.terms import Bend, StraightTrend, Trend
from cre_bayes.posterior.unknown_values import Distribution
from cre_bayes.posterior.variation import Slopes, Variation
from cre_bayes.report.account import Account
from cre_bayes.results.findings import Breakdown, Findings, Groups, Scoring, Sizes
from cre_bayes.rules.rule import Condition, Rule
from cre_bayes.scores.plan import Recipe
from cre_bayes.selection.discover import Candidate, Discovered
from cre_bayes.selection.modifiers import Modifiers
from cre_bayes.sites.hierarchy import Hierarchy, SiteRows, Sites

ANALYSIS = "about sizes settings seed versions chains measurements account"
SUMS = (
    "terms prior mean deviation correlation information slope covariance with_overall clear "
    "variables mentions size variation protocol faint distributions prognosis anchor remainder"
)
RECORDS: dict[str, tuple[Any, str]] = {
    "Findings": (
        Findings,
        f"{ANALYSIS} overlap scoring discovered inference breakdown averaging earlier links",
    ),
    "Scoring": (Scoring, "learner predictive records baseline parameters"),
    "Breakdown": (Breakdown, "heterogeneity modifiers curves quarters blind_spots record"),
    "Averaging": (Averaging, "term_sums overall shrinkage sites"),
    "Account": (Account, "title design sentences tables verdicts lists measurement methods"),
    "Verdict": (Verdict, "check status detail warning printed"),
    "Recipe": (Recipe, "name settings"),
    "Sizes": (Sizes, "rows treated discovery cells clusters events others"),
    "Description": (
        Description,
        "roles variables family treated cluster_labels notices fixed_effect text_clusters arms "
        "site_labels untreated only ranges cluster_names largest_effect "
        "discovery_share order",
    ),
    "Roles": (Roles, " ".join(declared(Roles))),
    "Variable": (Variable, "name kind levels"),
    "Discovered": (Discovered, "rules candidates paths weights signs capped"),
    "Candidate": (Candidate, "text length frequency stability dropped_by"),
    "Rule": (Rule, "conditions=_conditions"),
    "Condition": (Condition, "variable low high levels missing"),
    "Inference": (
        Inference,
        "full pruned dropped subgroups sizes prespecified outside tallies from_risk has_undecided",
    ),
    "Decomposition": (Decomposition, "rules shares estimates"),
    "Estimates": (Estimates, "value covariance freedom=dof draws selection weakness"),
    "HybridEstimates": (
        HybridEstimates,
        "value covariance freedom=dof draws selection weakness allowance=selective",
    ),
    "Selection": (SelectionAllowance, "allowance=selective loadings alphas"),
    "Heterogeneity": (Heterogeneity, "slope std_error p_value"),
    "Chains": (
        Chains,
        "sampler likelihood ate alpha sigma statistics inclusion forests extra_input "
        "drift=monte_carlo_errors strict divergences smooth_part",
    ),
    "Overlap": (
        Overlap,
        "rows effective clipped extreme limits histogram features imbalance chance lacking bounds",
    ),
    "Predictive": (Predictive, "observed simulated log_likelihood rows"),
    "Parameter": (Parameter, "name labels draws"),
    "Records": (
        Records,
        "discovery treatment propensity outcome spread effect residual count mass cluster weight "
        "total masks response taking_part sketch fingerprint fits",
    ),
    "Allowance": (SelectiveTest, "raw error freedom=dof share significance thresholds"),
    "Modifiers": (Modifiers, "rules allowance=selective unmeasured"),
    "BonferroniModifiers": (BonferroniModifiers, "rules allowance=selective unmeasured"),
    "TermSums": (TermSums, SUMS),
    "EarlyTermSums": (EarlyTermSums, SUMS),
    "RatioTermSums": (RatioTermSums, SUMS),
    "Variation": (Variation, "slopes p_value"),
    "Slopes": (Slopes, "z variance rotated_z rotated_variance"),
    "Regressions": (Regressions, "slopes patterns shares"),
    "RatioRegressions": (RatioRegressions, "slopes patterns shares"),
    "SavedSides": (SavedSides, "slopes patterns shares"),
    "Marginal": (Marginal, "offset by_overall slopes"),
    "Remainder": (
        Remainder,
        "weight terms means coefficients covariance sampling_error tied slopes",
    ),
    "Bend": (Bend, "variables centres slopes knot end power"),
    "Anchor": (Anchor, "overall level coefficients by_level by_coefficient"),
    "Prognosis": (Prognosis, "mixture terms coefficients"),
    "Means": (Means, ""),
    "Risks": (Risks, ""),
    "SurvivalCurves": (SurvivalCurves, "baseline followed"),
    "Distribution": (Distribution, "variable quantiles missing"),
    "Trend": (Trend, "variable cuts"),
    "StraightTrend": (StraightTrend, "variable cuts"),
    "Curve": (Curve, "variable points value covariance freedom=dof smoothed"),
    "Prespecified": (Prespecified, "text estimates tallies rule level sides p_interaction p_trend"),
    "ArmLinks": (ArmLinks, "influence correlation"),
    "BlindSpot": (BlindSpot, "variable rule reason everywhere"),
    "Characteristic": (Characteristic, "variable missing levels values quartiles frequencies"),
    "Quarters": (Quarters, "horizon share risk differences log_ratios"),
    "KeptFit": (KeptFit, "outcome effect residual pseudo_outcome expected precision departures"),
    "Sites": (Sites, "count p_value prior_scale whole unexplained each gap"),
    "SiteRows": (SiteRows, "labels value variance is_estimable share explained offset rows events"),
    "Hierarchy": (Hierarchy, "spread log_likelihood mean variance"),
    "Tally": (Tally, "rows events control"),
    "Earlier": (Earlier, "labels places rows estimates sides"),
    "Oversized": (Oversized, "rule arm share benefit"),
    "Groups": (Groups, "by levels findings"),
    "PolicyFindings": (
        PolicyFindings,
        f"{ANALYSIS} assignment levels shares blanket gains changed p_value arms oversized "
        "validation",
    ),
    "Assignment": (Assignment, "rules arms otherwise"),
    "PolicyArm": (PolicyArm, f"{ANALYSIS} overlap learner rules"),
    "Ranking": (Ranking, "toc qini areas quintiles"),
}


def attributes(record: str) -> dict[str, str]:
    """Return each saved field of a record, with the attribute that holds it."""
    pairs = (entry.split("=") for entry in RECORDS[record][1].split())
    return {names[0]: names[-1] for names in pairs}


def built(value: Any) -> Any:
    """Make the objects for a document of the present version."""
    if isinstance(value, Stored):
        kind, _ = RECORDS[value.name]
        if kind is Roles:  # one that was declared after the file was saved takes its default
            if unknown := set(value.fields) - set(declared(Roles)):
                raise KeyError(f"the role {min(unknown)!r}, which may be of a later release")
            return Roles(**built(value.fields))
        return kind(
            **{name: built(value.fields[key]) for key, name in attributes(value.name).items()}
        )
    if isinstance(value, dict):
        return {key: built(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return type(value)(map(built, value))
    return value
