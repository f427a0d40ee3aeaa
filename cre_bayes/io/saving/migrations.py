"""The steps from each older format to the next. A record's parts are restored before it is."""

import ast
from collections.abc import Callable, Hashable
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from cre_bayes.data.columns.roles import LAST_LABEL
from cre_bayes.data.study import BYSTANDER, Description
from cre_bayes.data.variables import label
from cre_bayes.diagnostics.records import Records
from cre_bayes.inference.infer import Inference
from cre_bayes.inference.tallies import Tally
from cre_bayes.io.saving import old_words
from cre_bayes.io.saving.old_estimates import SavedSides
from cre_bayes.io.saving.schema import VERSION, build
from cre_bayes.results.findings import Findings, Sizes
from cre_bayes.scores.plan import LEARNERS, Recipe

Fields = dict[str, Any]

# Format version 4 had a class for each of these. They are now plain dictionaries.
PLAIN_RECORDS = {
    *("ImpliedBias", "Imbalance", "FollowUp", "Missing"),
    *("FirstStage", "EventStudy", "DoseResponse", "ArmFindings"),
}


def restore(record: str, fields: Fields, version: int) -> Any:
    """Return the object for a record that was saved in any version."""
    for step in range(version, VERSION):
        fields = MIGRATIONS[step](record, fields)
    if version < 5:
        return _built_from_early(record, fields, version)
    return build(record, fields)


def _built_from_early(record: str, fields: Fields, version: int) -> Any:
    """Build a record of format versions 1 to 4, which had other classes and saved no words."""
    if record in PLAIN_RECORDS:
        return fields
    if record == "Estimates" and fields["allowance"] is not None:
        return build("HybridEstimates", fields)
    if record == "Modifiers" and fields["bonferroni"]:
        return build("BonferroniModifiers", fields)
    if record == "TermSums":  # the findings take the two apart
        return build(record, fields), fields["sides"]
    built = build(record, fields)
    if record == "Findings":
        return replace(built, account=old_words.account(built, version))
    if record == "PolicyFindings":
        return replace(built, account=old_words.policy_account(built, version))
    return built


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
        "Findings": dict.fromkeys(new.split()),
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
    match record:
        case "Findings":
            return _findings_of_version_4(fields)
        case "PolicyFindings":
            return _policy_of_version_4(fields)
        case "TermSums":  # the overall effect was drawn apart from the terms
            apart = np.zeros(len(fields["terms"]))
            added = {"information": fields["correlation"], "with_overall": apart, "variation": None}
            return fields | added | {"clear": [], "protocol": 0, "faint": []}
        case "Estimates":
            return fields | {"selection": None}
        case "Records":  # the findings fill it in, as it depends on the kind of study
            return fields | dict.fromkeys(["taking_part", "sketch", "fingerprint", "fits"])
        case "Imbalance":
            return {"bias": fields["bias"], "noise": fields["chance"]}
        case "Prespecified":
            tallies = [] if fields["tallies"] is None else fields["tallies"]
            added = dict.fromkeys(["rule", "level", "sides"]) | {"p_interaction": np.nan}
            return fields | added | {"tallies": tallies}
        case "Allowance":
            return fields | {"thresholds": 0}
        case "Description":
            return fields | {"site_labels": (), "untreated": "", "only": None, "ranges": ()}
        case "Roles":
            offered = None if fields["instrument"] is None else LAST_LABEL
            return fields | {"offered": offered, "anticipation": 0}
        case "Groups":
            pairs = zip(fields["findings"], fields["levels"], strict=True)
            return fields | {"findings": [_of_level(each, fields["by"], at) for each, at in pairs]}
    return fields


def _findings_of_version_4(fields: Fields) -> Fields:
    term_sums = None
    shrinkage = {}
    if fields["term_sums"] is not None:
        term_sums, sides = fields["term_sums"]
        shrinkage["sides"] = [SavedSides(each, np.empty(0), np.empty(0)) for each in sides]
    return fields | {
        "inference": _with_tallies(fields["inference"], fields["sizes"]),
        "records": _with_participation(fields["records"], fields["about"]),
        "term_sums": term_sums,
        "shrinkage": shrinkage,
        "blind_spots": [],
        "baseline": None,
        "quarters": None,
        "sites": None,
        "measurements": _measurements(fields),
        "record": _record_of_the_kind(fields),
        "learner": _recipe(fields["settings"]["inference_learner"]),
        "settings": fields["settings"] | {"search": fields["settings"].get("search", "split")},
        "account": None,
    }


def _of_level(found: Findings, by: Hashable, level: Any) -> Findings:
    if found.about.arms:  # from `fit_arms`, whose comparisons each use all the rows
        return found
    return replace(found, about=replace(found.about, only=(by, label(level))))


def _policy_of_version_4(fields: Fields) -> Fields:
    shared: Fields = fields | {"chains": {}, "account": None}
    arms = [
        build("PolicyArm", shared | arm | {"measurements": _measurements(arm)})
        for arm in fields["arms"]
    ]
    validation = "on all rows"
    if fields["by_halves"]:
        validation = "on the inference half"
    elif fields["assignment"].rules:
        validation = "by cross-validating that choice"
    return fields | {"arms": arms, "validation": validation, "measurements": {}, "account": None}


def _measurements(fields: Fields) -> Fields:
    checks = {"Bias": "bias", "Follow-up": "follow_up", "Missing outcomes": "missing"}
    return {check: fields[name] for check, name in checks.items() if fields.get(name) is not None}


def _record_of_the_kind(fields: Fields) -> Fields:
    if (curves := fields["survival"]) is not None:
        errors = fields["survival_errors"]
        return {"curves": curves, "errors": [None] * len(curves) if errors is None else errors}
    if fields["doses"] is not None:
        doses = fields["group_doses"]
        return fields["doses"] | {"group_doses": np.empty(0) if doses is None else doses}
    if fields["first_stage"] is not None:
        return fields["first_stage"]
    if fields["event_study"] is not None:
        return {"event_study": fields["event_study"]["curve"]}
    return {}


def _with_tallies(inference: Inference, sizes: Sizes) -> Inference:
    """Count the rows of each group, which format versions 1 and 2 left to be worked out."""
    if inference.tallies is not None:
        return inference
    rows = [np.array([sizes.rows - sizes.treated, sizes.treated]), *inference.sizes]
    return replace(inference, tallies=[[Tally(each, None, None)] for each in rows])


def _with_participation(records: Records | None, about: Description) -> Records | None:
    if records is None:
        return None
    taking_part = (records.treatment != BYSTANDER) | about.roles.continuous
    if records.response is not None:
        taking_part &= records.response > 0
    return replace(records, taking_part=taking_part)


def _recipe(text: str) -> Recipe | None:
    """Recover a built-in learner from its text, which is all that those versions kept of it."""
    with suppress(SyntaxError, ValueError, AttributeError):
        call: Any = ast.parse(text, mode="eval").body
        if call.func.id in {each.__name__ for each in LEARNERS.values()}:
            return Recipe(call.func.id, {k.arg: ast.literal_eval(k.value) for k in call.keywords})
    return None


def _from_version_5(record: str, fields: Fields) -> Fields:
    match record:
        case "Roles":
            return fields | {"maximize": None, "predictions": None}
        case "Description":
            names = {each.name for each in fields["variables"]} & {fields["roles"].cluster}
            if fields["fixed_effect"] is not None:
                names.add(fields["variables"][fields["fixed_effect"]].name)
            added = {"cluster_names": tuple(names), "largest_effect": np.inf, "is_sorted": False}
            return fields | added
        case "Inference":
            return fields | {"has_undecided": [False] * len(fields["pruned"].rules)}
        case "TermSums":
            return fields | {"distributions": [], "prognosis": None, "anchor": None}
        case "Sites":
            return fields | {"gap": 0.0}
        case "SiteRows":
            return fields | {"offset": np.zeros(len(fields["labels"]))}
    return fields


MIGRATIONS: dict[int, Callable[[str, Fields], Fields]] = {
    1: _from_version_1,
    2: _from_version_2,
    3: _from_version_3,
    4: _from_version_4,
    5: _from_version_5,
}
