"""Subgroups and linear projections that were thought of after the fit."""

from collections.abc import Hashable, Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from cre_bayes._utils.exceptions import DataError
from cre_bayes._utils.parallel import Runner
from cre_bayes.data.columns.roles import subgroup_texts
from cre_bayes.data.variables import Variable
from cre_bayes.inference.bootstrap import MIN_REPLICATES, SEED
from cre_bayes.inference.decomposition import estimates_of
from cre_bayes.inference.estimates import Estimates
from cre_bayes.inference.infer import infer
from cre_bayes.inference.multipliers import Multipliers
from cre_bayes.inference.prespecified import parse_subgroups
from cre_bayes.inference.sandwich import degrees_of_freedom
from cre_bayes.inference.scored_study import ScoredStudy
from cre_bayes.posterior.shrunk import regress_terms
from cre_bayes.results.findings import Findings
from cre_bayes.selection.discover import Discovered
from cre_bayes.selection.filtering import HeldOutFilter

MOST_TERMS = 200


def with_subgroups(
    found: Findings, scored: ScoredStudy, subgroups: Any, runner: Runner
) -> Findings:
    """Return the findings as if these subgroups had been named, but under the same prior."""
    study = scored.study
    roles = replace(study.about.roles, subgroups=subgroup_texts(subgroups))
    named = parse_subgroups(replace(study, about=replace(study.about, roles=roles)))
    everyone = np.ones(len(study), bool)
    covariance = str(found.settings["covariance"])
    keep_all = HeldOutFilter(Discovered(), 1.0)
    measured, _ = infer(scored, everyone, [], named, keep_all, covariance, runner)
    assert found.averaging.term_sums is not None
    rules = [each.rule for each in named.values()]
    shrinkage = regress_terms(scored, found.averaging.term_sums, [], [], rules, [])
    return replace(
        found,
        inference=replace(found.inference, prespecified=measured.prespecified),
        averaging=found.averaging.changed(found.averaging.posterior, shrinkage=shrinkage),
    )


def project_linearly(
    found: Findings, scored: ScoredStudy, names: Sequence[Hashable]
) -> tuple[list[str], Estimates]:
    """Regress the effect on some covariates. Return the terms' names, and their estimates."""
    terms = dict(_terms(scored, names))
    design = np.column_stack([np.ones(len(scored.study)), *terms.values()])
    # Numbers are standardised for the arithmetic, and the estimates then put back in their units.
    is_flag = np.isin(design, (0, 1)).all(axis=0)
    scale = np.where(is_flag, 1, design.std(axis=0))
    centre = np.where(is_flag, 0, design.mean(axis=0))
    _require_independent(list(terms), design, centre, scale)
    fit = scored.project((design - centre) / scale)
    fit = fit._replace(added=np.zeros_like(fit.added))  # imaginary rows belong to groups
    draws = Multipliers(scored, MIN_REPLICATES, SEED).replicates(fit)
    covariance = str(found.settings["covariance"])
    own = estimates_of(fit, draws, degrees_of_freedom(scored.scores), covariance, SEED)
    back = np.diag(1 / scale)
    back[0, 1:] = -(centre / scale)[1:]
    estimates = Estimates(
        back @ own.value, back @ own.covariance @ back.T, own.dof, own.draws @ back.T
    )
    return ["intercept", *terms], estimates


def _terms(scored: ScoredStudy, names: Sequence[Hashable]) -> Iterator[tuple[str, np.ndarray]]:
    by_name = {str(variable.name): variable for variable in scored.columns}
    for name in dict.fromkeys(map(str, names)):
        if name not in by_name:
            raise DataError(
                f"The fit has no covariate {name!r}, so its scores are not adjusted for it. Choose "
                f"from: {', '.join(list(by_name)[:30])}; or fit again with it."
            )
        yield from _coded(by_name[name], scored.columns[by_name[name]])


def _coded(variable: Variable, values: np.ndarray) -> Iterator[tuple[str, np.ndarray]]:
    """Yield a number as it is, and each level but the first. Missing values get a term too."""
    missing = np.isnan(values)
    present = np.unique(values[~missing])
    if not variable.levels:
        yield str(variable.name), np.where(missing, np.nanmean(values), values)
    elif variable.levels == ("0", "1"):
        yield str(variable.name), values == 1
    else:
        for level in present[1:]:
            yield f"{variable.name} = {variable.show(level)}", values == level
    if missing.any():
        yield f"{variable.name} is missing", missing


def _require_independent(
    terms: list[str], design: np.ndarray, centre: np.ndarray, scale: np.ndarray
) -> None:
    if len(terms) > MOST_TERMS:
        raise DataError(f"These variables make {len(terms):,} terms. Choose at most {MOST_TERMS}.")
    lengths = np.abs(
        np.linalg.qr((design - centre) / np.where(scale > 0, scale, 1), "r").diagonal()
    )
    if (is_idle := lengths < 1e-7 * lengths[0]).any():
        raise DataError(
            f"The term {terms[is_idle.argmax() - 1]!r} follows from the others. Leave one out."
        )
