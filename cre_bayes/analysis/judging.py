"""The verdicts of a fit's checks, and its warnings: of the table before sampling, and after."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import groupby

from cre_bayes.account import Verdict
from cre_bayes.checks.base import Check
from cre_bayes.data.study import Study
from cre_bayes.exceptions import DataWarning, Message, warn
from cre_bayes.findings import Analysis, Findings, PolicyFindings
from cre_bayes.formatting import visible
from cre_bayes.kinds import checks_of


def verdicts_of(found: Findings | PolicyFindings) -> list[Verdict]:
    return [verdict for _, verdict in _judged(found)]


def warn_of_data(study: Study, prefix: str = "") -> None:
    for notice in study.about.notices:
        warn(_shown(prefix + notice), DataWarning)


def warn_of_fit(found: Findings | PolicyFindings, prefix: str = "") -> None:
    for check, verdict in _judged(found):
        if verdict.warning is not None:
            warn(_shown(prefix + verdict.warning), check.category)


def _judged(found: Findings | PolicyFindings) -> Iterator[tuple[Check, Verdict]]:
    if isinstance(found, Findings):
        yield from _of_one(checks_of(found.about.roles), found)
        return
    listed = checks_of(found.about.roles, "analysis", "comparison")
    for scope, checks in groupby(listed, key=lambda check: check.scope):
        if scope == "analysis":
            yield from _of_one(list(checks), found)
        else:
            yield from _for_each_arm(list(checks), found)


def _of_one(checks: list[Check], found: Analysis) -> Iterator[tuple[Check, Verdict]]:
    for check in checks:
        for verdict in check.judge(found):
            yield check, verdict


def _for_each_arm(checks: list[Check], found: PolicyFindings) -> Iterator[tuple[Check, Verdict]]:
    for i, arm in enumerate(found.arms, 1):
        suffix = f" ({found.levels[i]})" if len(found.arms) > 1 else ""
        for check, verdict in _of_one(checks, arm):
            yield check, replace(verdict, check=verdict.check + suffix)


def _shown(message: str) -> Message:
    parts = getattr(message, "parts", [message])
    return Message(*(visible(part) if isinstance(part, str) else part for part in parts))
