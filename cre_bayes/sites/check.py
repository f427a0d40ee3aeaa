"""Do the sites' effects go with their averages, beyond what comparisons within sites show?"""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import stats

from cre_bayes._utils.formatting import p_text
from cre_bayes._utils.numerics import SOLVED, TINY
from cre_bayes.data.sites import site_level
from cre_bayes.diagnostics.check import NOTE, Check, Verdict
from cre_bayes.diagnostics.overlap import features_of
from cre_bayes.inference.scored_study import ScoredStudy

if TYPE_CHECKING:
    from cre_bayes.results.findings import Findings

LEVEL = 0.05  # over all the covariates
SHOWN = 2


class BetweenSites(Check):
    name = "Between sites"

    def applies(self, found: Findings) -> bool:
        return found.averaging.sites is not None

    def measure(self, found: Findings, scored: ScoredStudy) -> list[dict[str, Any]]:
        """Regress the sites' unexplained effects on their mean of each covariate, in turn."""
        assert found.averaging.site_posterior is not None
        each = found.averaging.site_posterior.sites.each
        assert each is not None
        spread = np.median(found.averaging.site_posterior.unexplained[0])
        weight = 1 / (each.variance + spread**2)
        tests: list[dict[str, Any]] = [
            {"feature": name, "of_sites": of_sites}
            | _regress(each.value - each.explained, means, weight)
            for name, means, of_sites in _site_means(scored)
        ]
        adjusted = [test | {"p_value": test["p_value"] * len(tests)} for test in tests]
        clear = [test for test in adjusted if test["p_value"] < LEVEL]
        return sorted(clear, key=lambda test: test["p_value"])[:SHOWN]

    def verdicts(self, found: Findings, measured: list[dict[str, Any]]) -> Iterator[Verdict]:
        for test in measured:
            finding = (
                f"Sites with a higher mean of {test['feature']} have "
                f"{'higher' if test['slope'] > 0 else 'lower'} effects ({p_text(test['p_value'])})"
            )
            if test["of_sites"]:
                detail = f"{finding}. So few sites may differ in other ways too."
            else:
                detail = (
                    f"{finding}, beyond what comparisons within sites show. That is weaker "
                    "evidence, since sites differ in other ways too, and says nothing of a person."
                )
            yield Verdict(self.name, NOTE, detail)


def _site_means(scored: ScoredStudy) -> Iterator[tuple[str, np.ndarray, bool]]:
    """Yield each covariate's means, but for a site's own if rules could be found on it."""
    study = scored.study
    site = study.site
    assert site is not None
    of_sites = site_level(study)
    for variable, values in study.columns.items():
        is_searched = variable in of_sites and variable in scored.modifiers
        if is_searched or variable.name in study.about.cluster_names:
            continue
        for name, feature in features_of({variable: values}):
            known = study.mass * ~np.isnan(feature)
            means = np.bincount(site, known * np.nan_to_num(feature)) / np.bincount(
                site, known
            ).clip(TINY)
            yield name, np.where(np.bincount(site, known) > 0, means, np.nan), variable in of_sites


def _regress(y: np.ndarray, x: np.ndarray, weight: np.ndarray) -> dict[str, float]:
    """Fit a meta-regression on one variable, with the test of Knapp and Hartung (2003)."""
    used = (weight > 0) & ~np.isnan(x)
    if used.sum() < 3 or np.ptp(x[used]) <= SOLVED * np.abs(x[used]).max():
        return {"slope": 0.0, "p_value": 1.0}
    weight = weight[used]
    y, x = (each[used] - np.average(each[used], weights=weight) for each in (y, x))
    slope = (weight * x) @ y / (weight @ x**2)
    dof = used.sum() - 2
    error = np.sqrt(weight @ (y - slope * x) ** 2 / dof / (weight @ x**2))
    return {
        "slope": float(slope),
        "p_value": float(2 * stats.t.sf(abs(slope) / max(error, TINY), dof)),
    }
