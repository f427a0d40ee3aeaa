"""Clusters that hold both arms: the sites of a study, each with an effect of its own."""

from dataclasses import replace

import numpy as np

from cre_bayes.data.limits import MIN_CLUSTERS, MIN_SITES
from cre_bayes.data.study import Study
from cre_bayes.data.variables import Variable
from cre_bayes.exceptions import DataError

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
        study = _given_these_sites(study)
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


def _given_these_sites(study: Study) -> Study:
    """Adjust for the site, and take the rows as independent, as errors by cluster need more.

    No rule may then describe sites, since its test would count their rows and not their number.
    """
    about = study.about
    assert study.site is not None
    of_sites = {variable.name for variable in site_level(study)}
    modifiers = [name for name in about.roles.modifiers if name not in of_sites]
    variables = about.variables
    x = study.x
    if about.roles.cluster not in of_sites:
        variables = (*variables, Variable(about.roles.cluster, "category", about.site_labels))
        x = np.column_stack([x, study.site])
    roles = replace(about.roles, modifiers=modifiers)
    about = replace(about, roles=roles, variables=variables, cluster_labels=())
    return replace(study, about=about, x=x, cluster=np.full(len(study), -1))
