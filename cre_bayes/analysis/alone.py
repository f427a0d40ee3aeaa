"""A learner used alone, on all the rows."""

import warnings
from typing import Any

from cre_bayes.data.columns.profile import complete_rows
from cre_bayes.data.columns.roles import Roles
from cre_bayes.data.prepare import Table
from cre_bayes.data.sources.frames import as_frame
from cre_bayes.data.sources.partitions import Source
from cre_bayes.data.splitting import Split, require_both_arms
from cre_bayes.data.study import Study
from cre_bayes.exceptions import DataWarning
from cre_bayes.kinds import arranged, kind_of
from cre_bayes.learners.base import Learner
from cre_bayes.learners.estimate import Estimate
from cre_bayes.learners.propensity import Propensity
from cre_bayes.parallel import Runner, root_seed, spawn
from cre_bayes.threads import one_thread_each


def estimate(
    learner: Learner, data: Any, roles: Roles, random_state: Any, runner: Runner
) -> Estimate:
    frame = as_frame(data)
    with one_thread_each():
        study, propensity, seed = prepare(learner, frame, roles, random_state, runner)
        fitted = learner._fit_alone(study, propensity.scores, seed, runner)
    index = complete_rows(frame, study.about.roles)[0].index
    return Estimate(study.about, index, fitted, propensity, study.mass)


def prepare(
    learner: Learner, data: Any, roles: Roles, random_state: Any, runner: Runner
) -> tuple[Study, Propensity, int]:
    """Return the checked study, its propensity scores and the learner's seed."""
    if roles.pseudo_outcome is not None:
        raise TypeError("A learner makes pseudo-outcomes; pass pseudo_outcome to `fit` instead.")
    for name in ("subgroups", "scale", "control", "cost", "instrument", "unit", "time"):
        if getattr(roles, name) != getattr(Roles, name):
            raise TypeError(f"{name} is for CausalRuleEnsemble; a learner alone has none.")
    split_seed, propensity_seed, seed = spawn(root_seed(random_state), 3)
    table = Table.check(Source.of(data), roles, runner)
    study = table.study(Split(1.0, split_seed), False, arranged, runner)
    require_both_arms(study)
    learner._check(study)
    for notice in study.about.notices:
        warnings.warn(notice, DataWarning, stacklevel=4)
    kind = kind_of(study.about)
    study = kind.with_outcome(study, propensity_seed, runner)
    if roles.propensity is not None:
        return study, Propensity(study.propensity, study.propensity), seed
    propensity = kind.propensity(study, learner.propensity_model, None, propensity_seed, runner)
    return study, propensity, seed
