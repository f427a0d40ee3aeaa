"""What a result keeps of the parameters of a user's own PyMC model."""

from dataclasses import dataclass

import numpy as np

from cre_bayes.scores.models.fitted import LearnerPosterior

MOST_ENTRIES = 200  # of one variable


@dataclass(frozen=True)
class Parameter:
    name: str
    labels: dict[str, list]  # along each of its own dimensions
    draws: np.ndarray  # chains × draws × those


def parameters_of(posterior: LearnerPosterior | None) -> list[Parameter]:
    if posterior is None or posterior.own is None:
        return []
    drawn = posterior.own.trace.posterior
    return [
        Parameter(
            str(name),
            {str(each): _plain(draws[each].to_numpy()) for each in draws.dims[2:]},
            draws.to_numpy(),
        )
        for name, draws in drawn.data_vars.items()
        if name not in posterior.own.by_row and np.prod(draws.shape[2:]) <= MOST_ENTRIES
    ]


def divergences_of(posterior: LearnerPosterior) -> int:
    statistics = None if posterior.own is None else posterior.own.trace.sample_stats
    return (
        0
        if statistics is None or "diverging" not in statistics
        else int(statistics["diverging"].sum())
    )


def _plain(labels: np.ndarray) -> list:
    return labels.tolist() if labels.dtype.kind in "iuf" else list(map(str, labels))
