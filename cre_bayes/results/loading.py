"""Opening a saved file as the kind of result that it holds."""

import os
from typing import Any

from cre_bayes.io.saving import archive
from cre_bayes.policy.findings import PolicyFindings
from cre_bayes.results.findings import Groups
from cre_bayes.results.groups import GroupResults
from cre_bayes.results.policy import Policy
from cre_bayes.results.result import Result


def load(path: str | os.PathLike) -> Any:
    """Read what `save` wrote, in this or any earlier release. No code in the file is run.

    Parameters
    ----------
    path : str or path
        The saved file.

    Returns
    -------
    Result, Policy or GroupResults

    Raises
    ------
    DataError
        If the file is damaged, or comes from a newer version.
    """
    found = archive.read(path)
    if isinstance(found, Groups):
        return GroupResults(found.by, dict(zip(found.levels, found.findings, strict=True)))
    return Policy(found) if isinstance(found, PolicyFindings) else Result(found)
