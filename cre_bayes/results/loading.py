"""Opening a saved file as the kind of result that it holds."""

import os
from typing import Any

from cre_bayes.analysis.decisions import PolicyFindings
from cre_bayes.analysis.findings import Groups
from cre_bayes.results import saving
from cre_bayes.results.groups import GroupResults
from cre_bayes.results.policy import Policy
from cre_bayes.results.result import Result


def load(path: str | os.PathLike) -> Any:
    """Read the `Result`, `Policy` or `GroupResults` that `save` wrote. No code in the file is run.

    Raises
    ------
    DataError
        If the file is damaged, or comes from a newer version.
    """
    found = saving.read(path)
    if isinstance(found, Groups):
        return GroupResults(found.by, dict(zip(found.levels, found.findings, strict=True)))
    return Policy(found) if isinstance(found, PolicyFindings) else Result(found)
