"""Clusters that hold both arms: the sites of a study, each with an effect of its own."""

from dataclasses import replace

import numpy as np

from cre_bayes._utils.exceptions import DataError
from cre_bayes.data.fixed_effects import cluster_columns
from cre_bayes.data.limits import MIN_CLUSTERS, MIN_SITES
from cre_bayes.data.study import Study
from cre_bayes.data.variables import Variable

SPARE_ROWS = 20  # beyond one for each arm of each site, by which to tell noise from their spread


def with_sites(study: Study) -> Study:
    """Mark the clusters as sites, if most rows are in clusters that hold both arms."""
    if not study.clustered:
        return study
    count = len(study.about.cluster_labels)
    if not _has_sites(study):
        require_clusters(study.about.roles.cluster, count, MIN_CLUSTERS)
        return study
    about = replace(study.about, site_labels=study.about.cluster_labels)
    study = replace(study, about=about, site=study.cluster)
    if count < MIN_CLUSTERS:
        study = _as_independent_rows(_with_site_covariate(study))
    elif about.roles.pseudo_outcome is None:
        study = _with_site_covariate(study)
    # A policy is judged by its gain over all the rows, from whichever comparisons it comes.
    return study if about.roles.cost is None else replace(study, site=None)


def require_clusters(name: object, count: int, fewest: int) -> None:
    if count < fewest:
        raise DataError(
            f"Column {name!r} has {count} clusters: too few to split and to estimate errors from, "
            f"which takes {MIN_CLUSTERS}, or {MIN_SITES} that each hold both arms. If each does, "
            "use it as a covariate instead; if not, more are needed."
        )


def site_level(study: Study) -> frozenset[Variable]:
    """Return the covariates that describe a site, and so never vary within one."""
    site = study.site
    if site is None:
        return frozenset()
    one_of_each = np.zeros(site.max() + 1, int)
    one_of_each[site] = np.arange(len(study))
    example = one_of_each[site]
    return frozenset(
        variable
        for variable, values in study.columns.items()
        if np.array_equal(values, values[example], equal_nan=True)
    )


def _has_sites(study: Study) -> bool:
    if study.record.strata is not None:  # a panel's units change arm over time
        return False
    mixed = study.in_mixed_cluster
    sites = len(np.unique(study.cluster[mixed]))
    rows = study.count @ mixed
    spare = rows - max(len(study.arms), 2) * sites
    return sites >= MIN_SITES - 1 and 2 * rows >= study.rows and spare >= SPARE_ROWS


def _with_site_covariate(study: Study) -> Study:
    """Adjust for the site. Sites may differ both in their outcomes and in whom they treat."""
    about = study.about
    if cluster_columns(study):
        return study
    site = Variable(about.roles.cluster, "category", about.site_labels)
    x = np.empty((len(study), len(about.variables) + 1), order="F")
    x[:, :-1] = study.x
    x[:, -1] = study.cluster
    return replace(study, about=replace(about, variables=(*about.variables, site)), x=x)


def _as_independent_rows(study: Study) -> Study:
    """Take the rows as independent, since errors by cluster need more sites.

    No rule may then describe sites, since its test would count their rows and not their number.
    """
    about = study.about
    of_sites = {variable.name for variable in site_level(study)}
    modifiers = [name for name in about.roles.modifiers if name not in of_sites]
    about = replace(
        about,
        roles=replace(about.roles, modifiers=modifiers),
        cluster_labels=(),
        cluster_names=tuple(about.variables[j].name for j in cluster_columns(study)),
    )
    return replace(study, about=about, cluster=np.full(len(study), -1))
