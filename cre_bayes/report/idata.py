"""The findings in ArviZ's own container."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from cre_bayes._utils.batching import batches
from cre_bayes._utils.threads import one_thread_each
from cre_bayes.data.limits import require_room_for_draws
from cre_bayes.data.study import Description
from cre_bayes.diagnostics.convergence import Chains
from cre_bayes.diagnostics.parameters import Parameter
from cre_bayes.diagnostics.predictive import Predictive
from cre_bayes.inference.scored_study import ScoredStudy
from cre_bayes.posterior.gibbs import EMPTY
from cre_bayes.posterior.posterior import CHAINS, SWEEPS, Posterior
from cre_bayes.posterior.row_effects import RowEffects
from cre_bayes.posterior.shrunk import DIFFERENCE, INSIDE
from cre_bayes.scores.bart import compat
from cre_bayes.sites.hierarchy import PRIOR_DOF

if TYPE_CHECKING:
    from cre_bayes.results.findings import Findings


def to_idata(found: Findings) -> Any:
    groups = {"posterior": _posterior(found)}
    if found.averaging.posterior is not None:
        groups["shrunk"] = _of_the_posterior(RowEffects.of(found))
    labels = found.labels()
    groups |= {f"raw_{half}": raw_draws(chains, labels) for half, chains in found.chains.items()}
    scoring = found.scoring
    chains = found.chains.get("inference")
    groups |= _of_the_model(found.about, chains, scoring.predictive, scoring.parameters)
    return compat.container({name: group.copy(deep=True) for name, group in groups.items()})


def of_learner(
    about: Description, chains: Chains, predictive: Predictive | None, parameters: list[Parameter]
) -> Any:
    groups = _of_the_model(about, chains, predictive, parameters)
    return compat.container({"posterior": raw_draws(chains, [])} | groups)


@one_thread_each()
def learner_draws(scored: ScoredStudy, shown: Callable) -> xr.DataArray | None:
    """Return the learner's draws of each cell's effect, in the table's order."""
    if scored.fitted.posterior is None:
        return None
    cells = len(scored.study)
    require_room_for_draws(scored.draw_count, cells, "`scores()` has their means")
    order = scored.study.table_order
    values = np.empty((scored.draw_count, cells))
    for batch in batches(np.arange(scored.draw_count), cells):
        values[batch] = shown(scored.at(batch).effect[:, order])
    by_chain = values.reshape(*scored.fitted.posterior.shape, cells)
    coordinates = _grid(by_chain) | {"row": np.arange(cells)}
    return xr.DataArray(by_chain, coordinates, tuple(coordinates), "effect")


def _of_the_model(
    about: Description,
    chains: Chains | None,
    predictive: Predictive | None,
    parameters: list[Parameter],
) -> dict[str, xr.Dataset]:
    groups = {}
    if chains is not None and chains.forests:
        inputs = [*(str(each.name) for each in about.variables), f"({chains.extra_input})"]
        inclusion = (("chain", "draw", "forest", "covariate"), chains.inclusion)
        coordinates = _grid(chains.ate) | {"forest": chains.forests, "covariate": inputs}
        groups["sample_stats"] = xr.Dataset({"variable_inclusion": inclusion}, coordinates)
    if parameters:
        groups["model"] = xr.Dataset({each.name: _labelled(each) for each in parameters})
    return groups if predictive is None else groups | _of_outcomes(predictive)


def _labelled(parameter: Parameter) -> xr.DataArray:
    coordinates = _grid(parameter.draws) | parameter.labels
    return xr.DataArray(parameter.draws, coordinates, tuple(coordinates))


def _of_outcomes(predictive: Predictive) -> dict[str, xr.Dataset]:
    units = {"unit": predictive.rows}
    drawn = {
        "posterior_predictive": predictive.simulated,
        "log_likelihood": predictive.log_likelihood,
    }
    groups = {
        name: xr.Dataset(
            {"outcome": (("chain", "draw", "unit"), values.astype(float))}, _grid(values) | units
        )
        for name, values in drawn.items()
        if values is not None
    }
    return groups | {"observed_data": xr.Dataset({"outcome": ("unit", predictive.observed)}, units)}


def of_rules(effects: RowEffects) -> Any:
    prior = effects.posterior.before_the_data()
    between_sites: Any = 0.0
    if effects.sites is not None:
        rng = np.random.default_rng(0)
        between_sites = effects.sites.prior_scale * rng.standard_t(PRIOR_DOF, len(prior.overall))
    before = _of_terms(effects.found, prior, np.hypot(prior.spread, between_sites))
    return compat.container({"posterior": _of_the_posterior(effects), "prior": before})


def _of_the_posterior(effects: RowEffects) -> xr.Dataset:
    found = effects.found
    posterior = effects.posterior
    drawn = _of_terms(found, posterior, effects.spread(posterior))
    drawn["overall"] = _by_chain(found.scale.shown(posterior.of_effects.overall))
    if "subgroup" in drawn.coords:
        drawn["effect"] = _by_chain(_of_subgroups(found, posterior, INSIDE), "subgroup")
    return drawn


def _of_terms(found: Findings, posterior: Posterior, spread: np.ndarray) -> xr.Dataset:
    """Gather the draws that the overall effect has no part in."""
    draws = {
        "spread": _by_chain(spread),
        "rules": _by_chain((posterior.slots != EMPTY).sum(axis=1)),
        "modifies": _by_chain(posterior.modifies.astype(int), "modifier"),
    }
    names = {"modifier": [str(each.name) for each in posterior.sums.variables]}
    if found.averaging.has_shrunk_estimates and found.group_labels:
        names["subgroup"] = list(dict.fromkeys(found.group_labels))
        draws["difference"] = _by_chain(_of_subgroups(found, posterior, DIFFERENCE), "subgroup")
    return xr.Dataset(draws, _grid(draws["rules"][1]) | names)


def _of_subgroups(found: Findings, posterior: Posterior, contrast: np.ndarray) -> np.ndarray:
    fits = [*found.averaging.shrinkage["reported"], *found.averaging.shrinkage["named"]]
    by_label = dict(zip(found.group_labels, fits, strict=True))
    return found.scale.shown(
        np.transpose([fit.contrasts(posterior.of_effects, contrast) for fit in by_label.values()])
    )


def _by_chain(draws: np.ndarray, *more: str) -> tuple:
    return ("chain", "draw", *more), draws.reshape(CHAINS, SWEEPS, *draws.shape[1:]).copy()


def raw_draws(chains: Chains, labels: list[str]) -> xr.Dataset:
    return _dataset({"ate": chains.ate, "sigma": chains.sigma}, chains.alpha, labels)


def _posterior(found: Findings) -> xr.Dataset:
    estimates = found.decomposition().estimates
    chains = found.chains.get("inference")
    shape = chains.ate.shape if chains else (1, len(estimates.draws))
    draws = estimates.reported_draws(shape[0] * shape[1]).reshape(*shape, -1)
    draws = found.shown(draws, reach=np.r_[1, 1, np.full(draws.shape[-1] - 2, 2)])
    sigma = None if chains is None else chains.sigma
    scalars = {"ate": draws[..., 0], "baseline": draws[..., 1], "sigma": sigma}
    return _dataset(scalars, draws[..., 2:], found.labels())


def _dataset(scalars: dict[str, Any], alpha: np.ndarray, labels: list[str]) -> xr.Dataset:
    present = {name: (("chain", "draw"), v) for name, v in scalars.items() if v is not None}
    dataset = xr.Dataset(present, _grid(alpha))
    if labels:  # ArviZ cannot plot a variable with no entries
        dataset = dataset.assign(alpha=(("chain", "draw", "rule"), alpha)).assign_coords(
            rule=labels
        )
    return dataset


def _grid(values: np.ndarray) -> dict[str, Any]:
    return {"chain": np.arange(values.shape[0]), "draw": np.arange(values.shape[1])}
