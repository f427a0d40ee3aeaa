"""A fit's warnings: of the table before sampling, and of its checks' verdicts after."""

from collections.abc import Iterable

from cre_bayes._utils.exceptions import DataWarning, Message, warn
from cre_bayes._utils.formatting import visible
from cre_bayes.data.study import Study
from cre_bayes.diagnostics.check import Judged


def warn_of_data(study: Study, prefix: str = "") -> None:
    for notice in study.about.notices:
        warn(_shown(prefix + notice), DataWarning)


def warn_of_verdicts(judged: Iterable[Judged], prefix: str = "") -> None:
    for check, verdict in judged:
        if verdict.warning is not None:
            warn(_shown(prefix + verdict.warning), check.category)


def _shown(message: str) -> Message:
    parts = getattr(message, "parts", [message])
    return Message(*(visible(part) if isinstance(part, str) else part for part in parts))
