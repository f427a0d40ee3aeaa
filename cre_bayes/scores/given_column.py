"""Is a user's `pseudo_outcome` a score, or a model's predictions?

An unbiased score for one row's effect must hold that row's noise, times the inverse of the
probability of its arm. Predictions have smoothed that away, so intervals from them are far too
narrow, and their artefacts pass for rules. They can still propose the rules.
"""

from dataclasses import replace

import numpy as np

from cre_bayes._utils.batching import spaced
from cre_bayes._utils.exceptions import DataError
from cre_bayes._utils.parallel import Runner
from cre_bayes._utils.threads import one_thread_each
from cre_bayes.data.columns.roles import Roles
from cre_bayes.data.sources.partitions import Source
from cre_bayes.data.splitting import Split
from cre_bayes.data.study import Study
from cre_bayes.designs import kind_of, read
from cre_bayes.scores.models.supervised import Problem, held_out

# Of a score's least variance. In a 1:1 trial, one outcome less its nearest match has a half.
LEAST_NOISE = 0.6
MOST_CELLS = 20_000


def with_predictions_apart(source: Source, roles: Roles, runner: Runner) -> Roles:
    """Return the roles, with `pseudo_outcome` as `predictions` if it has too little noise."""
    if roles.pseudo_outcome in (None, roles.outcome):
        return roles
    roles.check_options()
    kind_of(roles).check_options(roles)
    roles.resolve(source.columns)
    apart = replace(roles, pseudo_outcome=None, predictions=roles.pseudo_outcome)
    try:
        table = read(source, replace(apart, drop_missing=True), runner)
        study = table.study(Split(0.5, 0), False, runner)
    except DataError:  # there is no outcome to judge it by, or to correct it with
        return roles
    with one_thread_each():
        return apart if _lacks_noise(study, runner) else roles


def _lacks_noise(study: Study, runner: Runner) -> bool:
    study = study.take(spaced(len(study), min(len(study), MOST_CELLS)))
    assert study.predictions is not None
    problem = Problem.of_outcome(study)

    def residuals(problem: Problem) -> np.ndarray:
        return problem.y - held_out(None, problem, [study.fold], 0, runner)

    own = residuals(replace(problem, y=study.predictions, family="continuous"))
    gap = study.treatment - study.treatment.mean()
    least = residuals(problem.with_treatment(study.treatment)) * gap / gap.var()
    return bool(own.var() < LEAST_NOISE * least.var())
