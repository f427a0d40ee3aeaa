"""A covariate that is also the cluster: sites in a multi-site study, or units in a panel."""

from dataclasses import replace

import numpy as np

from cre_bayes.data import limits
from cre_bayes.data.study import Study
from cre_bayes.exceptions import DataError, option


def with_fixed_effect(study: Study) -> Study:
    """Mark that covariate, and note where the arms cannot be compared within a cluster."""
    about = study.about
    found = (j for j in range(len(about.variables)) if _names_the_clusters(study, j))
    column = next(found, None) if study.clustered and about.roles.pseudo_outcome is None else None
    if column is None:
        return study
    name = about.variables[column].name
    mixed = study.in_mixed_cluster
    clusters = len(np.unique(study.cluster[mixed]))
    notices = about.notices
    if clusters < limits.MIN_CLUSTERS and clusters < len(about.cluster_labels):
        notice = (
            f"Column {name!r} cannot be adjusted for, and was set aside as a covariate: the "
            f"treatment is constant within {'all but ' + str(clusters) if clusters else 'each'} of "
            "its clusters. The estimate holds only if the other covariates explain which clusters "
            "were treated, as when that was random."
        )
        return study.without({column: notice})
    if not mixed.all() and about.roles.propensity is None:
        if len(study.arms) > 2:
            raise DataError(
                f"Some clusters of {name!r} lack an arm, so the arms cannot be compared within "
                "each. Leave it out of " + option("covariates") + ", or keep the complete clusters."
            )
        notices += (
            f"The treatment is constant within {len(about.cluster_labels) - clusters:,} clusters "
            f"of {name!r} ({study.count[~mixed].sum():,.0f} rows), which allow no comparison once "
            f"it is adjusted for. Effects are averaged over the other {clusters:,}, as with fixed "
            "effects. To average over all, leave it out of " + option("covariates") + ".",
        )
    return replace(study, about=replace(about, fixed_effect=column, notices=notices))


def _names_the_clusters(study: Study, j: int) -> bool:
    """Say whether a covariate is the cluster's column, or has one level for each cluster."""
    variable = study.about.variables[j]
    count = len(study.about.cluster_labels)
    if not variable.unordered or len(variable.levels) != count:
        return False
    level_of = np.zeros(count)
    level_of[study.cluster] = study.x[:, j]
    return bool((level_of[study.cluster] == study.x[:, j]).all())
