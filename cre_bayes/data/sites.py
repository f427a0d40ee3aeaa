"""Clusters that hold both arms: the sites of a study, each with an effect of its own."""

from dataclasses import replace

import numpy as np
from scipy import stats

from cre_bayes._utils.exceptions import DataError, option
from cre_bayes.data.fixed_effects import cluster_columns, only_mixed_clusters
from cre_bayes.data.limits import MIN_CLUSTERS, MIN_SITES
from cre_bayes.data.study import Study
from cre_bayes.data.variables import Variable

SPARE_ROWS = 20  # beyond one for each arm of each site, by which to tell noise from their spread
SOME_ROWS = 0.1  # in clusters with both arms; fewer are the crossovers of a cluster trial
LEVEL = 0.001


def with_sites(study: Study) -> Study:
    """Mark the clusters as sites, if most rows are in clusters that hold both arms."""
    if not study.clustered:
        return study
    roles = study.about.roles
    is_compared_here = roles.propensity is None and roles.pseudo_outcome is None
    if not _has_sites(study):
        require_clusters(roles.cluster, len(study.about.cluster_labels), MIN_CLUSTERS)
        return _noting_comparisons_across(study) if is_compared_here else study
    if is_compared_here and _mixed_clusters(study) < MIN_CLUSTERS:
        study = only_mixed_clusters(study)
    about = replace(study.about, site_labels=study.about.cluster_labels)
    study = replace(study, about=about, site=study.cluster)
    if len(about.site_labels) < MIN_CLUSTERS:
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


def can_modify(study: Study, variable: Variable) -> bool:
    """Say whether rules may use a covariate. Those on a few sites would count rows, not sites."""
    is_of_few_sites = not study.clustered and variable in site_level(study)
    return not is_of_few_sites and variable.name not in study.about.cluster_names


def _has_sites(study: Study) -> bool:
    if study.record.strata is not None:  # a panel's units change arm over time
        return False
    sites = _mixed_clusters(study)
    rows = study.count @ study.in_mixed_cluster
    spare = rows - max(len(study.arms), 2) * sites
    return sites >= MIN_SITES - 1 and 2 * rows >= study.rows and spare >= SPARE_ROWS


def _mixed_clusters(study: Study) -> int:
    return len(np.unique(study.cluster[study.in_mixed_cluster]))


def _noting_comparisons_across(study: Study) -> Study:
    """Say so if the arms could be compared within clusters, are not, and it may matter."""
    if study.record.strata is not None or not study.has_arms or cluster_columns(study):
        return study
    share = study.count @ study.in_mixed_cluster / study.rows
    if share < SOME_ROWS or _mixed_clusters(study) < MIN_CLUSTERS or not _allocation_differs(study):
        return study
    name = study.about.roles.cluster
    return study.noting(
        f"Clusters of {name!r} differ in whom they treat, and those with both arms hold only "
        f"{share:.0%} of the rows, so the arms are also compared across clusters. That holds if "
        "the covariates explain the differences. To compare within clusters alone, list "
        f"{name!r} in " + option("covariates") + "."
    )


def _allocation_differs(study: Study) -> bool:
    """Test whether the share of controls varies between clusters, by Potthoff and Whittinghill."""
    is_control = study.arm == 0
    residual = is_control - np.average(is_control, weights=study.count)
    totals = np.bincount(study.cluster, study.count * residual)
    pairs = totals**2 - np.bincount(study.cluster, study.count * residual**2)
    sizes = np.bincount(study.cluster, study.count)
    error = np.average(residual**2, weights=study.count) * np.sqrt(2 * sizes @ (sizes - 1))
    return bool(pairs.sum() > stats.norm.isf(LEVEL) * error)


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
