"""The steps from each older format to the next. Each turns plain data into plain data.

A step is given each record's name and fields, after those of its parts, and returns its new fields.
Under the key CLASS it may give the record another name, or None to make it a dictionary. Nothing
here knows today's classes, so no change to them can break a step.
"""

import ast
from collections.abc import Callable
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

Fields = dict[str, Any]

VERSION = 6
CLASS = "(class)"

# Format version 4 had a class for each of these, and the next has plain dictionaries.
PLAIN_RECORDS = {
    *("ImpliedBias", "Imbalance", "FollowUp", "Missing"),
    *("FirstStage", "EventStudy", "DoseResponse", "ArmFindings"),
}
LEARNERS_OF_VERSION_4 = {"BCF", "CausalBART", "AIPW", "SLearner", "TLearner", "XLearner"}
BYSTANDER_OF_VERSION_4 = 2


class Stored(NamedTuple):
    """A record as a file has it."""

    name: str
    fields: Fields

    def changed(self, **fields: Any) -> "Stored":
        return Stored(self.name, self.fields | fields)


def migrated(value: Any, version: int) -> Any:
    """Bring a document up to the present format, one version at a time."""
    for old in range(version, VERSION):
        value = _stepped(value, MIGRATIONS[old])
    return value


def _stepped(value: Any, step: Callable[[str, Fields], Fields]) -> Any:
    if isinstance(value, Stored):
        fields = step(value.name, _stepped(value.fields, step))
        name = fields.pop(CLASS, value.name)
        return fields if name is None else Stored(name, fields)
    if isinstance(value, dict):
        return {key: _stepped(each, step) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return type(value)(_stepped(each, step) for each in value)
    return value


def _from_version_1(record: str, fields: Fields) -> Fields:
    if record == "Rule":
        return {"conditions": fields["_conditions"]}
    if record == "Discovered":  # a rival's p-value was corrected for ten tests
        rivals = fields.get("rivals", [])
        weights = [0.1 if i in rivals else 1.0 for i in range(len(fields["rules"]))]
        return fields | {"weights": weights, "signs": [], "capped": False}
    added: dict[str, Fields] = {
        "Findings": {"bias": None, "modifiers": None, "curves": None},
        "Inference": {"prespecified": []},
        "Estimates": {"allowance": None},
        "Sizes": {"events": None},
        "Description": {"fixed_effect": None, "text_clusters": False},
    }
    return added.get(record, {}) | fields


def _from_version_2(record: str, fields: Fields) -> Fields:
    added: dict[str, Fields] = {
        "Findings": dict.fromkeys(["follow_up", "survival", "doses"]),
        "Sizes": {"others": 0},
        "Description": {"arms": ()},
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
            name = record if fields["allowance"] is None else "HybridEstimates"
            return fields | {"selection": None, CLASS: name}
        case "Modifiers" if fields["bonferroni"]:
            return fields | {CLASS: "BonferroniModifiers"}
        case "Imbalance":
            return {"bias": fields["bias"], "noise": fields["chance"], CLASS: None}
        case "Prespecified":
            tallies = [] if fields["tallies"] is None else fields["tallies"]
            added = dict.fromkeys(["rule", "level", "sides"]) | {"p_interaction": np.nan}
            return fields | added | {"tallies": tallies}
        case "Allowance":
            return fields | {"thresholds": 0}
        case "Description":
            return fields | {"site_labels": (), "untreated": "", "only": None, "ranges": ()}
        case "Groups":
            pairs = zip(fields["findings"], fields["levels"], strict=True)
            return fields | {"findings": [_of_level(each, fields["by"], at) for each, at in pairs]}
    return fields | {CLASS: None} if record in PLAIN_RECORDS else fields


def _findings_of_version_4(fields: Fields) -> Fields:
    shrinkage = {}
    if fields["term_sums"] is not None:
        unused = {"patterns": np.empty(0), "shares": np.empty(0)}
        sides = fields["term_sums"].fields["sides"]
        shrinkage["sides"] = [Stored("SavedSides", {"slopes": each} | unused) for each in sides]
    return fields | {
        "inference": _with_tallies(fields["inference"], fields["sizes"].fields),
        "records": _with_participation(fields["records"], _roles(fields)),
        "shrinkage": shrinkage,
        "blind_spots": [],
        "baseline": None,
        "quarters": None,
        "sites": None,
        "measurements": _measurements(fields),
        "record": _record_of_the_kind(fields),
        "learner": _recipe(fields["settings"]["inference_learner"]),
        "settings": {"search": "split"} | fields["settings"],
        "account": None,
    }


def _roles(findings: Fields) -> Fields:
    return findings["about"].fields["roles"].fields


def _of_level(found: Stored, by: Any, level: Any) -> Stored:
    about = found.fields["about"]
    if about.fields["arms"]:  # from `fit_arms`, whose comparisons each use all the rows
        return found
    is_whole = isinstance(level, float) and level.is_integer()
    return found.changed(about=about.changed(only=(by, str(int(level) if is_whole else level))))


def _policy_of_version_4(fields: Fields) -> Fields:
    settings = {"search": "split"} | fields["settings"]
    shared: Fields = fields | {"settings": settings, "account": None}
    arms = [
        Stored(
            "PolicyArm",
            shared | arm | {"chains": {}, "measurements": _measurements(arm), "arms": None},
        )
        for arm in fields["arms"]
    ]
    validation = "on all rows"
    if fields["by_halves"]:
        validation = "on the inference half"
    elif fields["assignment"].fields["rules"]:
        validation = "by cross-validating that choice"
    return shared | {"arms": arms, "validation": validation, "measurements": {}}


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


def _with_tallies(inference: Stored, sizes: Fields) -> Stored:
    """Count the rows of each group, which format versions 1 and 2 left to be worked out."""
    if inference.fields["tallies"] is not None:
        return inference
    in_all = np.array([sizes["rows"] - sizes["treated"], sizes["treated"]])
    groups = [in_all, *inference.fields["sizes"]]
    tallies = [
        [Stored("Tally", {"rows": each, "events": None, "control": None})] for each in groups
    ]
    return inference.changed(tallies=tallies)


def _with_participation(records: Stored | None, roles: Fields) -> Stored | None:
    if records is None:
        return None
    is_dose = roles.get("continuous", False)
    taking_part = (records.fields["treatment"] != BYSTANDER_OF_VERSION_4) | is_dose
    if records.fields["response"] is not None:
        taking_part &= records.fields["response"] > 0
    return records.changed(taking_part=taking_part, sketch=None, fingerprint=None, fits=None)


def _recipe(text: str) -> Stored | None:
    """Recover a built-in learner from its text, which is all that those versions kept of it."""
    with suppress(SyntaxError, ValueError, AttributeError):
        call: Any = ast.parse(text, mode="eval").body
        if call.func.id in LEARNERS_OF_VERSION_4:
            settings = {each.arg: ast.literal_eval(each.value) for each in call.keywords}
            return Stored("Recipe", {"name": call.func.id, "settings": settings})
    return None


def _from_version_5(record: str, fields: Fields) -> Fields:
    match record:
        case "Findings":
            return _findings_of_version_5(fields) | {"links": None}
        case "Prespecified":
            return fields | {"p_trend": None}
        case "Characteristic":
            return fields | {"quartiles": None, "frequencies": None}
        case "Overlap":
            return fields | {"bounds": None}
        case "Description":
            return fields | _added_to_description(fields)
        case "Inference":
            return fields | {"has_undecided": [False] * len(fields["pruned"].fields["rules"])}
        case "TermSums":
            name = record if fields["variation"] is not None else "EarlyTermSums"
            absent = dict.fromkeys(["prognosis", "anchor", "remainder"])
            return fields | absent | {"distributions": [], CLASS: name}
        case "Chains":
            return fields | {"divergences": 0, "smooth_part": None}
        case "Predictive":
            return fields | {"log_likelihood": None, "rows": np.arange(len(fields["observed"]))}
        case "Sites":
            return fields | {"gap": 0.0}
        case "SiteRows":
            return fields | {"offset": np.zeros(len(fields["labels"]))}
    return fields


def _added_to_description(fields: Fields) -> Fields:
    variables = [each.fields["name"] for each in fields["variables"]]
    cluster = fields["roles"].fields["cluster"]
    names = (n for j, n in enumerate(variables) if n == cluster or j == fields["fixed_effect"])
    return {
        "cluster_names": tuple(names),
        "largest_effect": np.inf,
        "discovery_share": 0.5,
        "order": "table",
    }


def _findings_of_version_5(fields: Fields) -> Fields:
    if _roles(fields).get("scale") == "ratio":
        fields = fields | _averaging_ratios(fields["term_sums"], fields["shrinkage"])
    about = fields["about"]
    if fields["settings"]["search"] == "split":
        about = about.changed(discovery_share=fields["settings"]["discovery_share"])
    estimates = fields["inference"].fields["pruned"].fields["estimates"]
    fields = fields | {"about": about, "overall": estimates.fields["draws"][:, 0], "parameters": []}

    parts = {
        "scoring": "learner predictive records baseline parameters",
        "breakdown": "heterogeneity modifiers curves quarters blind_spots record",
        "averaging": "term_sums overall shrinkage sites",
    }
    for part, names in parts.items():
        fields[part] = Stored(part.capitalize(), {name: fields.pop(name) for name in names.split()})
    return fields


def _averaging_ratios(sums: Stored | None, shrinkage: Fields) -> Fields:
    def renamed(fit: Stored) -> Stored:
        return fit._replace(name="RatioRegressions") if fit.name == "Regressions" else fit

    return {
        "term_sums": sums and sums._replace(name="RatioTermSums"),
        "shrinkage": {table: list(map(renamed, fits)) for table, fits in shrinkage.items()},
    }


MIGRATIONS: dict[int, Callable[[str, Fields], Fields]] = {
    1: _from_version_1,
    2: _from_version_2,
    3: _from_version_3,
    4: _from_version_4,
    5: _from_version_5,
}
