"""The rows that rules are found on, as the arrays that rule discovery sees."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any

import numpy as np

from cre_bayes.data.variables import Variable
from cre_bayes.rules.axes import Axis
from cre_bayes.rules.rule import Columns


@dataclass(frozen=True)
class Evidence:
    """Trees are fitted to `pseudo_outcome`; rules are judged on the scores, `total / weight`."""

    columns: Columns  # the modifiers
    pseudo_outcome: np.ndarray
    count: np.ndarray  # rows in each cell
    mass: np.ndarray  # the same, weighted
    weight: np.ndarray
    total: np.ndarray
    within: np.ndarray  # variance of `total` that comes from inside the cell
    pooled: np.ndarray  # variance of `total` at its arm's general level of noise
    cluster: np.ndarray | None
    # `total` under each of so many posterior draws, in batches.
    draws: Callable[[int], Iterator[np.ndarray]] | None = None
    strata: np.ndarray | None = None  # within which rules are compared, if there are any
    # If the strata are sites, the variables that describe them. Those are compared between sites.
    of_sites: frozenset[Variable] | None = None

    def __len__(self) -> int:
        return len(self.weight)

    @cached_property
    def axes(self) -> list[Axis]:
        return [Axis.learn(v, values, self.count) for v, values in self.columns.items()]

    @cached_property
    def residual(self) -> np.ndarray:
        """Each cell's total, less what a constant effect would give it."""
        return self.total - self.weight * self.total.sum() / self.weight.sum()

    def squares(self, residual: np.ndarray) -> np.ndarray:
        """Return the sum of each cell's squared residuals, from the residual of its total."""
        return residual**2 / self.count + self.within

    def take(self, cells: np.ndarray) -> "Evidence":
        arrays: dict[str, Any] = {
            field.name: each[cells]
            for field in fields(self)
            if isinstance(each := getattr(self, field.name), np.ndarray)
        }
        columns = {variable: values[cells] for variable, values in self.columns.items()}
        return replace(self, columns=columns, draws=None, **arrays)
