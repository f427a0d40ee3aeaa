"""What a file that is to be shared leaves out: rows, sites, and groups of very few people."""

import re
from collections import defaultdict
from dataclasses import fields, is_dataclass, replace
from itertools import combinations, product
from typing import Any

import numpy as np
import pandas as pd

from cre_bayes.data.study import Description
from cre_bayes.data.variables import Variable
from cre_bayes.designs import kind_of
from cre_bayes.diagnostics.baseline import Characteristic
from cre_bayes.diagnostics.overlap import Overlap
from cre_bayes.inference.curves import Curve
from cre_bayes.inference.estimates import Estimates
from cre_bayes.inference.prespecified import Prespecified
from cre_bayes.policy.findings import PolicyFindings
from cre_bayes.posterior.sums import TermSums
from cre_bayes.report import text
from cre_bayes.results.findings import Findings

FEWEST = 5  # rows of an arm, in any group that is described
WITHHELD = "(withheld)"


def without_rows(found: Findings) -> Findings:
    """Leave out every value of a single row or cluster."""
    of_sites = _site_variables(found.about)
    baseline = found.scoring.baseline
    hidden = {each.variable: _hidden_levels(each) for each in baseline or []}
    arms = found.sizes.by_arm
    # A number that few rows have would be given away by its mean, range and quantiles.
    sparse = [each.variable for each in baseline or [] if _is_few(arms - each.missing)]
    left_out = of_sites + sparse
    baseline = baseline and [
        _of_baseline(each) for each in baseline if each.variable not in left_out
    ]
    rarely_missing = [each.variable for each in baseline or [] if np.isnan(each.missing).any()]

    named = found.inference.prespecified
    is_hidden = _hidden_subgroups(named, of_sites)
    is_hidden = _with_near_copies(named, is_hidden)
    named = [_blank(each) if hide else each for each, hide in zip(named, is_hidden, strict=True)]

    curves = found.breakdown.curves
    curves = curves and [
        _of_curve(each, hidden) for each in curves if each.variable not in left_out
    ]
    # The kind's record has all the rows, and then the two sides of each rule and named subgroup.
    groups = np.r_[np.zeros(1 + 2 * len(found.rules()), bool), np.repeat(is_hidden, 2)]
    record = kind_of(found.about.roles).without_groups(found.breakdown.record, groups)

    averaging = found.averaging
    sites = averaging.sites and replace(averaging.sites, each=None)
    sums = averaging.term_sums and _of_sums(averaging.term_sums, sparse)
    ranges = tuple(each for each in found.about.ranges if each[0] not in sparse)
    # A vector in a user's model may have an entry for each site.
    scalars = [each for each in found.scoring.parameters if not each.labels]
    scoring = replace(
        found.scoring, records=None, predictive=None, baseline=baseline, parameters=scalars
    )
    shared = replace(
        found,
        about=replace(found.about, ranges=ranges),
        overlap=found.overlap and _of_overlap(found.overlap, left_out, hidden, rarely_missing),
        scoring=scoring,
        inference=replace(found.inference, prespecified=named),
        breakdown=replace(found.breakdown, curves=curves, record=record),
        averaging=averaging.changed(averaging.posterior, sites=sites, term_sums=sums),
    )
    if averaging.has_shrunk_estimates:  # the words of an earlier format cannot be written again
        shared = replace(shared, account=text.account(replace(shared, account=None)))
    return _without_labels(shared, of_sites)


def without_sites(found: PolicyFindings) -> PolicyFindings:
    of_sites = _site_variables(found.about)
    arms = [
        replace(arm, overlap=arm.overlap and _of_overlap(arm.overlap, of_sites, {}, []))
        for arm in found.arms
    ]
    return _without_labels(replace(found, arms=arms), of_sites)


def small_cells(rows: np.ndarray) -> np.ndarray:
    """Mark the groups to withhold, given as groups × arms.

    One alone could be had from the totals, so the next smallest go too until there are enough.
    """
    hidden = _is_few(rows)
    for group in np.argsort(rows.sum(axis=1), kind="stable"):
        if not _is_few(rows[hidden].sum(axis=0)):
            break
        hidden[group] = True
    return hidden


def _is_few(rows: np.ndarray) -> np.ndarray:
    return ((rows > 0) & (rows < FEWEST)).any(axis=-1)


def _site_variables(about: Description) -> list[Variable]:
    return [variable for variable in about.variables if variable.name in about.cluster_names]


def _hidden_subgroups(named: list[Prespecified], of_sites: list[Variable]) -> np.ndarray:
    sites = {variable.name for variable in of_sites}
    hidden = np.zeros(len(named), bool)
    levels = defaultdict(list)
    for i, each in enumerate(named):
        is_of_a_site = each.rule is not None and not sites.isdisjoint(each.rule.variables)
        # A level's other groups are its variable's other levels.
        own = each.tallies if each.level is None else each.tallies[:1]
        hidden[i] = is_of_a_site or any(_is_few(tally.rows) for tally in own)
        if each.level is not None and each.tallies:
            levels[each.variable].append(i)
    for own_levels in levels.values():
        hidden[own_levels] |= small_cells(np.array([named[i].tallies[0].rows for i in own_levels]))
    return hidden


def _with_near_copies(named: list[Prespecified], hidden: np.ndarray) -> np.ndarray:
    """Also hide a subgroup that differs by a few rows from another on the same variable."""
    hidden = hidden.copy()
    for (i, first), (j, second) in combinations(enumerate(named), 2):
        if hidden[i] or hidden[j] or first.rule is None or second.rule is None:
            continue
        are_levels = first.level is not None and second.level is not None
        if are_levels or set(first.rule.variables).isdisjoint(second.rule.variables):
            continue
        gaps = [a.rows - b.rows for a, b in product(first.tallies, second.tallies)]
        hidden[j if second.level is None else i] = any(map(_could_be_few_people, gaps))
    return hidden


def _could_be_few_people(gap: np.ndarray) -> bool:
    is_nested = (gap >= 0).all() or (gap <= 0).all()
    return bool(is_nested and 0 < np.abs(gap).sum() < FEWEST)


def _blank(subgroup: Prespecified) -> Prespecified:
    def unknown(count: int) -> Estimates:
        blank = np.full(count, np.nan)
        return Estimates(blank, np.diag(blank), np.full(count, np.inf), np.tile(blank, (2, 1)))

    return replace(subgroup, estimates=unknown(3), sides=unknown(2), tallies=[])


def _small_levels(described: Characteristic) -> np.ndarray:
    """Mark the levels to withhold, and last whether to withhold the count of missing values."""
    return small_cells(np.vstack([described.values, described.missing]))


def _hidden_levels(described: Characteristic) -> np.ndarray:
    if not described.variable.levels:
        return np.empty(0)
    return described.levels[_small_levels(described)[:-1]]


def _of_baseline(described: Characteristic) -> Characteristic:
    """Count small levels among the other levels. A quartile is some one person's value."""
    described = replace(described, quartiles=None, frequencies=None)
    is_hidden = bool(_is_few(described.missing))
    if described.variable.levels:
        small = _small_levels(described)
        is_hidden = bool(small[-1] and described.missing.any())
        kept = ~small[:-1]
        described = replace(described, levels=described.levels[kept], values=described.values[kept])
    return replace(described, missing=np.where(is_hidden, np.nan, described.missing))


def _of_sums(sums: TermSums, sparse: list[Variable]) -> TermSums:
    kept = [each for each in sums.distributions if each.variable not in sparse]
    # Only whether many rows lack a value is used.
    return replace(
        sums,
        distributions=[
            replace(each, missing=0) if each.missing < FEWEST else each for each in kept
        ],
    )


def _of_curve(curve: Curve, hidden: dict[Variable, np.ndarray]) -> Curve:
    is_hidden = np.isin(curve.points, hidden.get(curve.variable, []))
    kept = ~is_hidden & ~np.isnan(curve.value)
    return replace(
        curve,
        points=curve.points[kept],
        value=curve.value[kept],
        covariance=curve.covariance[np.ix_(kept, kept)],
        dof=curve.dof[kept],
    )


def _of_overlap(
    overlap: Overlap,
    left_out: list[Variable],
    hidden: dict[Variable, np.ndarray],
    rarely_missing: list[Variable],
) -> Overlap:
    levels = hidden | {variable: np.arange(len(variable.levels)) for variable in left_out}
    names = {f"{v.name} = {v.show(level)}" for v, own in levels.items() for level in own.tolist()}
    names |= {str(variable.name) for variable in left_out}
    names |= {f"{variable.name} is missing" for variable in left_out + rarely_missing}
    kept = np.array([name not in names for name in overlap.features], bool)
    return replace(
        overlap,
        limits=np.array([[float(f"{each:.3g}") for each in arm] for arm in overlap.limits]),
        features=[name for name in overlap.features if name not in names],
        imbalance=overlap.imbalance[kept],
        chance=None if overlap.chance is None else overlap.chance[kept],
    )


def _without_labels(value: Any, of_sites: list[Variable]) -> Any:
    """Copy any part of the findings, without the sites' labels in its variables or its text."""
    mentions = [(_mention_of(each), f"{each.name} = {WITHHELD}") for each in of_sites]

    def copied(value: Any) -> Any:
        if isinstance(value, Variable):
            blank = (WITHHELD,) * len(value.levels)
            return replace(value, levels=blank) if value in of_sites else value
        if isinstance(value, Description):
            value = replace(value, cluster_labels=(), site_labels=())
        if isinstance(value, Prespecified) and value.variable in [v.name for v in of_sites]:
            value = replace(value, level=WITHHELD)
        if is_dataclass(value) and not isinstance(value, type):
            return replace(value, **{f.name: copied(getattr(value, f.name)) for f in fields(value)})
        if isinstance(value, pd.DataFrame):
            return value.rename(index=copied)
        if isinstance(value, dict):
            return {key: copied(each) for key, each in value.items()}
        if type(value) in (list, tuple):
            return type(value)(map(copied, value))
        if isinstance(value, str):
            for pattern, words in mentions:
                value = pattern.sub(words.replace("\\", r"\\"), value)
        return value

    return copied(value)


def _mention_of(variable: Variable) -> re.Pattern:
    """Match a condition on the variable, as rules print it or a user may type it."""
    label = "|".join(map(re.escape, sorted(variable.levels, key=len, reverse=True)))
    name = re.escape(str(variable.name))
    return re.compile(rf"(?<!\w){name}\s*(?:[=!]?=\s*['\"]?(?:{label})['\"]?|in\s*\{{[^}}]*\}})")
