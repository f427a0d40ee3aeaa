"""The warnings of a fit: of its table before any sampling, and of its findings after."""

import warnings

from cre_bayes.analysis.decisions import PolicyFindings
from cre_bayes.analysis.findings import Findings
from cre_bayes.checks.convergence import convergence_problem
from cre_bayes.checks.overlap import overlap_problem
from cre_bayes.data.study import Study
from cre_bayes.exceptions import ConvergenceWarning, DataWarning, Message, OverlapWarning
from cre_bayes.formatting import visible


def warn_of_data(study: Study, prefix: str = "", depth: int = 3) -> None:
    for notice in study.about.notices:
        warnings.warn(_shown(prefix + notice), DataWarning, stacklevel=depth)


def warn_of_fit(found: Findings | PolicyFindings, prefix: str = "", depth: int = 3) -> None:
    pairs: list = found.arms if isinstance(found, PolicyFindings) else [found]
    problems = [overlap_problem(c.overlap, found.about.roles) for c in pairs if c.overlap]
    problems += [problem for each in pairs for problem in found.kind.warnings(each)]
    for each in filter(None, problems):
        warnings.warn(_shown(prefix + each), OverlapWarning, stacklevel=depth)
    if problem := convergence_problem(found.chains):
        warnings.warn(_shown(prefix + problem), ConvergenceWarning, stacklevel=depth)


def _shown(message: str) -> Message:
    parts = getattr(message, "parts", [message])
    return Message(*(visible(part) if isinstance(part, str) else part for part in parts))
