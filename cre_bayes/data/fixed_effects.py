"""A covariate that is also the cluster: sites in a multi-site study, or units in a panel."""

from dataclasses import replace

import numpy as np

from cre_bayes._utils.exceptions import option
from cre_bayes._utils.formatting import counted
from cre_bayes.data import limits
from cre_bayes.data.study import Study


def with_fixed_effect(study: Study) -> Study:
    """Mark that covariate, and note where the arms cannot be compared within a cluster."""
    about = study.about
    columns = cluster_columns(study)
    if not columns or about.roles.pseudo_outcome is not None:
        return study

    column = columns[0]
    name = about.variables[column].name
    mixed = study.in_mixed_cluster
    clusters = len(np.unique(study.cluster[mixed]))
    is_too_few = clusters < min(limits.MIN_CLUSTERS, len(about.cluster_labels))
    if is_too_few and not about.site_labels:
        notice = (
            f"Column {name!r} cannot be adjusted for, and was set aside as a covariate: the "
            f"treatment is constant within {'all but ' + str(clusters) if clusters else 'each'} of "
            "its clusters. The estimate holds only if the other covariates explain which clusters "
            "were treated, as when that was random."
        )
        return study.without({column: notice})
    names = tuple(about.variables[j].name for j in columns)
    study = replace(study, about=replace(about, fixed_effect=column, cluster_names=names))
    if mixed.all() or about.roles.propensity is not None:
        return study
    # A pair of several arms could not tell which clusters lack a third.
    return _noting_lack(study) if len(study.arms) <= 2 else only_mixed_clusters(study)


def only_mixed_clusters(study: Study) -> Study:
    """Set aside the clusters that lack an arm, and say so."""
    mixed = study.in_mixed_cluster
    return study if mixed.all() else _only_clusters(_noting_lack(study), mixed)


def _noting_lack(study: Study) -> Study:
    mixed = study.in_mixed_cluster
    lacking = len(np.unique(study.cluster[~mixed]))
    others = len(study.about.cluster_labels) - lacking
    return study.noting(
        f"An arm is lacking in {counted(lacking, 'cluster')} of {study.about.roles.cluster!r} "
        f"({counted(int(study.count[~mixed].sum()), 'row')}), so nothing can be compared there. "
        f"Effects are averaged over the other {others:,}, as with fixed effects. If the "
        "treatment was randomised, give its " + option("propensity") + " to average over all."
    )


def cluster_columns(study: Study) -> list[int]:
    """List the covariates that are the cluster's column, or have one level for each cluster."""
    if not study.clustered:
        return []
    return [j for j in range(len(study.about.variables)) if _names_the_clusters(study, j)]


def _only_clusters(study: Study, cells: np.ndarray) -> Study:
    columns = cluster_columns(study)
    study = study.take(cells)
    kept, cluster = np.unique(study.cluster, return_inverse=True)
    about = study.about
    labels = tuple(about.cluster_labels[i] for i in kept)
    variables = list(about.variables)
    for j in columns:
        levels, study.x[:, j] = np.unique(study.x[:, j], return_inverse=True)
        own = tuple(variables[j].levels[int(level)] for level in levels)
        variables[j] = replace(variables[j], levels=own)
    about = replace(
        about,
        variables=tuple(variables),
        cluster_labels=labels,
        site_labels=labels if about.site_labels else (),
    )
    site = None if study.site is None else cluster
    return replace(study, about=about, cluster=cluster, site=site)


def _names_the_clusters(study: Study, j: int) -> bool:
    variable = study.about.variables[j]
    count = len(study.about.cluster_labels)
    if not variable.unordered or len(variable.levels) != count:
        return False
    level_of = np.zeros(count)
    level_of[study.cluster] = study.x[:, j]
    return bool((level_of[study.cluster] == study.x[:, j]).all())
