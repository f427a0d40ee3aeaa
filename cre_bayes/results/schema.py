"""The saved format's records and their fields, and the migrations between its versions.

The names on the left are the format's own. A class or an attribute may be renamed freely: change
the class here, or write the field as `saved=attribute`. To add, drop or redefine a field, raise
VERSION and give MIGRATIONS a step from the version before.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from cre_bayes.analysis.decisions import ArmFindings, PolicyFindings
from cre_bayes.analysis.findings import Earlier, Findings, Groups, Sizes
from cre_bayes.checks.bias import Imbalance, ImpliedBias
from cre_bayes.checks.convergence import Chains
from cre_bayes.checks.heterogeneity import Heterogeneity
from cre_bayes.checks.missing import Missing
from cre_bayes.checks.overlap import Overlap
from cre_bayes.checks.predictive import Predictive
from cre_bayes.checks.records import Records
from cre_bayes.data.columns.roles import Roles
from cre_bayes.data.columns.variables import Variable
from cre_bayes.data.study import Description
from cre_bayes.inference.allowance import Allowance
from cre_bayes.inference.averaging.shrunk import Regressions, Shrinkage
from cre_bayes.inference.averaging.sums import TermSums
from cre_bayes.inference.averaging.terms import Trend
from cre_bayes.inference.averaging.variation import Slopes, Variation
from cre_bayes.inference.curves import Curve
from cre_bayes.inference.decomposition import Decomposition
from cre_bayes.inference.estimates import Estimates
from cre_bayes.inference.infer import Inference
from cre_bayes.inference.modifiers import Modifiers
from cre_bayes.inference.prespecified import Prespecified
from cre_bayes.inference.selection import Selection
from cre_bayes.inference.tallies import Tally
from cre_bayes.kinds.dose import DoseResponse
from cre_bayes.kinds.instrument import FirstStage
from cre_bayes.kinds.panel import EventStudy
from cre_bayes.kinds.survival import FollowUp
from cre_bayes.policy.choice import Oversized
from cre_bayes.policy.search import Assignment
from cre_bayes.policy.targeting import Ranking
from cre_bayes.results.hybrid import HybridEstimates
from cre_bayes.rules.discover import Candidate, Discovered
from cre_bayes.rules.rule import Condition, Rule

VERSION = 5

RECORDS: dict[str, tuple[Any, str]] = {
    "Findings": (
        Findings,
        "about sizes settings seed versions discovered inference heterogeneity chains overlap "
        "predictive records bias modifiers curves follow_up survival doses by_halves "
        "term_sums missing event_study earlier survival_errors group_doses first_stage "
        "shrinkage legacy",
    ),
    "Sizes": (Sizes, "rows treated discovery cells clusters events others"),
    "Description": (
        Description,
        "roles variables family treated cluster_labels notices fixed_effect text_clusters arms",
    ),
    "Roles": (
        Roles,
        "outcome treatment covariates modifiers propensity cluster weights exposure "
        "pseudo_outcome target treated drop_missing subgroups scale event horizon continuous "
        "control cost instrument unit time",
    ),
    "Variable": (Variable, "name kind levels"),
    "Discovered": (Discovered, "rules candidates paths weights signs capped"),
    "Candidate": (Candidate, "text length frequency stability dropped_by"),
    "Rule": (Rule, "conditions=_conditions"),
    "Condition": (Condition, "variable low high levels missing"),
    "Inference": (
        Inference,
        "full pruned dropped subgroups sizes prespecified outside tallies from_risk",
    ),
    "Decomposition": (Decomposition, "rules shares estimates"),
    "Estimates": (Estimates, "value covariance freedom draws selection weakness"),
    "HybridEstimates": (
        HybridEstimates,
        "value covariance freedom draws selection weakness allowance",
    ),
    "Selection": (Selection, "allowance loadings alphas"),
    "Heterogeneity": (Heterogeneity, "slope std_error p_value"),
    "Chains": (
        Chains,
        "sampler likelihood ate alpha sigma statistics inclusion forests extra_input drift strict",
    ),
    "Overlap": (
        Overlap,
        "rows effective clipped extreme limits histogram features imbalance chance lacking",
    ),
    "Predictive": (Predictive, "observed simulated"),
    "Records": (
        Records,
        "discovery treatment propensity outcome spread effect residual count mass cluster weight "
        "total masks response",
    ),
    "ImpliedBias": (ImpliedBias, "modelled missed"),
    "Imbalance": (Imbalance, "bias chance"),
    "Allowance": (Allowance, "raw error freedom share significance"),
    "Modifiers": (Modifiers, "rules allowance bonferroni unmeasured"),
    "TermSums": (
        TermSums,
        "terms prior mean deviation correlation information slope covariance with_overall "
        "variables mentions size variation sides",
    ),
    "Variation": (Variation, "slopes p_value"),
    "Slopes": (Slopes, "z variance rotated_z rotated_variance"),
    "Shrinkage": (Shrinkage, "full pruned reported named modifiers"),
    "Regressions": (Regressions, "slopes patterns shares"),
    "Trend": (Trend, "variable cuts"),
    "Curve": (Curve, "variable points value covariance freedom smoothed"),
    "Prespecified": (Prespecified, "text estimates tallies"),
    "Tally": (Tally, "rows events control"),
    "FollowUp": (FollowUp, "rows followed censored unlikely lacking"),
    "Missing": (Missing, "shares unseen"),
    "FirstStage": (FirstStage, "effect error uptake features means"),
    "EventStudy": (EventStudy, "curve"),
    "Earlier": (Earlier, "labels places rows estimates sides"),
    "Oversized": (Oversized, "rule arm share benefit"),
    "DoseResponse": (DoseResponse, "variation effective curvature p_value binned"),
    "Groups": (Groups, "by levels findings"),
    "PolicyFindings": (
        PolicyFindings,
        "about sizes settings seed versions chains assignment levels shares blanket gains changed "
        "p_value arms by_halves oversized legacy",
    ),
    "Assignment": (Assignment, "rules arms otherwise"),
    "ArmFindings": (ArmFindings, "learner rules overlap follow_up missing"),
    "Ranking": (Ranking, "toc qini areas quintiles"),
}

Fields = dict[str, Any]


def attributes(record: str) -> dict[str, str]:
    """Each saved field of a record, with the attribute that holds it."""
    pairs = (field.partition("=") for field in RECORDS[record][1].split())
    return {saved: attribute or saved for saved, _, attribute in pairs}


def restore(record: str, fields: Fields, version: int) -> Any:
    """The object for a record that was saved in some version."""
    for step in range(version, VERSION):
        fields = MIGRATIONS[step](record, fields)
    if record == "Estimates" and fields.get("allowance") is not None:
        record = "HybridEstimates"
    return RECORDS[record][0](**{name: fields[saved] for saved, name in attributes(record).items()})


def _from_version_1(record: str, fields: Fields) -> Fields:
    if record == "Rule":
        return {"conditions": fields["_conditions"]}
    if record == "Discovered":  # a rival's p-value was corrected for ten tests
        rivals = fields.get("rivals", [])
        weights = [0.1 if i in rivals else 1.0 for i in range(len(fields["rules"]))]
        return fields | {"weights": weights, "signs": [], "capped": False}
    added: dict[str, Fields] = {
        "Findings": {"bias": None, "modifiers": None, "curves": None},
        "Roles": {"subgroups": None},
        "Inference": {"prespecified": []},
        "Estimates": {"allowance": None},
        "Sizes": {"events": None},
        "Description": {"fixed_effect": None, "text_clusters": False},
    }
    return added.get(record, {}) | fields


def _from_version_2(record: str, fields: Fields) -> Fields:
    roles = dict.fromkeys(["event", "horizon", "control", "cost"])
    added: dict[str, Fields] = {
        "Findings": dict.fromkeys(["follow_up", "survival", "doses"]),
        "Sizes": {"others": 0},
        "Description": {"arms": ()},
        "Roles": roles | {"scale": "difference", "continuous": False},
        "Inference": dict.fromkeys(["outside", "tallies", "from_risk"]),
        "Prespecified": {"tallies": None},
    }
    return added.get(record, {}) | fields


def _from_version_3(record: str, fields: Fields) -> Fields:
    new = "term_sums missing event_study earlier survival_errors group_doses first_stage"
    added: dict[str, Fields] = {
        "Findings": {"by_halves": True} | dict.fromkeys(new.split()),
        "PolicyFindings": {"by_halves": True, "oversized": None},
        "ArmFindings": {"missing": None},
        "Roles": dict.fromkeys(["instrument", "unit", "time"]),
        "Modifiers": {"bonferroni": True, "unmeasured": ()},
        "Overlap": {"chance": None, "lacking": []},
        "FollowUp": {"lacking": []},
        "Estimates": {"weakness": None},
        "Records": {"response": None},
        "Curve": {"smoothed": False},
        "Chains": {"drift": None, "strict": False},
    }
    return added.get(record, {}) | fields


def _from_version_4(record: str, fields: Fields) -> Fields:
    if record == "TermSums":  # the overall effect was drawn apart from the terms
        return fields | {
            "information": fields["correlation"],
            "with_overall": np.zeros(len(fields["terms"])),
            "variation": None,
        }
    added: dict[str, Fields] = {
        "Findings": {"shrinkage": None, "legacy": True},
        "PolicyFindings": {"legacy": True},
        "Estimates": {"selection": None},
    }
    return added.get(record, {}) | fields


MIGRATIONS: dict[int, Callable[[str, Fields], Fields]] = {
    1: _from_version_1,
    2: _from_version_2,
    3: _from_version_3,
    4: _from_version_4,
}
