"""Checking and sampling a model that a user's function builds."""

import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from cre_bayes._utils.exceptions import DataError
from cre_bayes.scores.bart import compat
from cre_bayes.scores.bart.model import GRAPH_LOCK
from cre_bayes.scores.bart.stack import pm
from cre_bayes.scores.bart.step import Backfit

from pymc_bart.bart import BARTRV  # isort: skip

ARMS = ("control", "treated")
SWEEPS = 4  # over any trees, for each step of the other variables
SAME_ORDER = 0.99  # the correlation of ranks; the model may have its outcome on another scale


def sampled(
    build: Callable[[pd.DataFrame], Any],
    rows: pd.DataFrame,
    outcome: np.ndarray,
    options: dict[str, Any],
) -> tuple[Any, str | None]:
    """Return the trace; and the observed variable's name, if it has a value for each row."""
    with GRAPH_LOCK:
        with compat.without_tree_server():
            model = build(rows.copy())
        _require_form(model)
        _require_values(model, rows)
        name = _observed_by_row(model, outcome)
        with model, _quiet(not options["progressbar"]):
            if any(isinstance(each.owner.op, BARTRV) for each in model.free_RVs):
                options = options if "step" in options else options | {"step": Backfit(thin=SWEEPS)}
            trace = pm.sample(**{"compute_convergence_checks": False} | options)
            if name is not None:
                _add_predictions(trace, options["random_seed"])
    return trace, name


def by_row(draws: Any) -> np.ndarray:
    """Return chains × draws × rows. A model without covariates may have one value for all."""
    return draws.to_numpy().reshape(*draws.shape[:2], -1)


def _add_predictions(trace: Any, seed: Any) -> None:
    quick = {"extend_inferencedata": True, "progressbar": False}
    quick["compile_kwargs"] = {"mode": compat.uncompiled()}  # type: ignore[assignment]
    if not hasattr(trace, "log_likelihood"):
        pm.compute_log_likelihood(trace, **quick)
    pm.sample_posterior_predictive(trace, random_seed=seed, **quick)


def _require_form(model: Any) -> None:
    if not isinstance(model, pm.Model):
        raise TypeError(
            f"build must return a pm.Model; got {type(model).__name__}. End it with `return model`."
        )
    names = [each.name for each in model.deterministics]
    if lacking := [arm for arm in ARMS if arm not in names]:
        raise ValueError(
            f"The model has no Deterministic {' or '.join(map(repr, lacking))}. Add each row's "
            f"expected outcome under that arm, as in pm.Deterministic({lacking[0]!r}, ...)."
        )
    if len(model.observed_RVs) != 1:
        raise ValueError(
            f"The model has {len(model.observed_RVs)} observed variables, and needs one: the "
            "outcome."
        )


def _require_values(model: Any, rows: pd.DataFrame) -> None:
    arms = model.replace_rvs_by_values([model[arm] for arm in ARMS])
    inputs = {"inputs": model.value_vars, "on_unused_input": "ignore"}
    at_the_start = model.compile_fn(arms, mode=compat.uncompiled(), **inputs)(model.initial_point())
    for arm, values in zip(ARMS, at_the_start, strict=True):
        if values.shape not in ((), (len(rows),)):
            raise DataError(
                f"The model's {arm!r} has the shape {values.shape}, and needs one value for each "
                f"of the {len(rows):,} rows. Build it from the table that `build` is given."
            )
        if not np.isfinite(values).all():
            gaps = ", ".join(repr(name) for name in rows.columns[rows.isna().any()])
            cause = f"These columns have missing values: {gaps}. " if gaps else ""
            raise DataError(
                f"The model's {arm!r} is not finite in {np.sum(~np.isfinite(values)):,} rows. "
                f"{cause}In `build`, fill in or model whatever is missing or infinite."
            )


def _observed_by_row(model: Any, outcome: np.ndarray) -> str | None:
    (variable,) = model.observed_RVs
    values = compat.value_of(model.rvs_to_values[variable])
    if values.shape != outcome.shape:  # as when PyMC imputes some
        return None
    seen = ~np.isnan(outcome)
    if not abs(stats.spearmanr(values[seen], outcome[seen]).statistic) > SAME_ORDER:
        raise DataError(
            f"The model's observed variable {variable.name!r} is not the study's outcome, or has "
            "its rows in another order. Take it from the table that `build` is given, unsorted."
        )
    return variable.name if seen.all() else None


@contextmanager
def _quiet(is_quiet: bool) -> Iterator[None]:
    logger = logging.getLogger("pymc")
    level = logger.level
    logger.setLevel(logging.WARNING if is_quiet else level)
    try:
        yield
    finally:
        logger.setLevel(level)
