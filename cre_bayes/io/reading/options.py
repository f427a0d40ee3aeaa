"""What the user said about a file, and what there is to tell them of it."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from cre_bayes.data.variables import label


@dataclass
class Options:
    encoding: str | None
    delimiter: str | None
    decimal: str | None
    header: int | None
    sheet: str | None
    dayfirst: bool | None
    missing: list[Any]
    text: list[Any]
    value_labels: bool
    skip: list[int] | None
    notices: list[str] = field(default_factory=list)

    def notify(self, message: str) -> None:
        self.notices.append(message)

    @property
    def missing_words(self) -> set[str]:
        return {label(each).strip().lower() for each in self.missing}

    @cached_property
    def _codes(self) -> np.ndarray:
        words = pd.Series([each.replace(",", ".") for each in self.missing_words], dtype=object)
        return pd.to_numeric(words, errors="coerce").dropna().to_numpy()

    def without_codes(self, column: pd.Series, single: bool = False) -> pd.Series:
        """Turn the user's codes for missing values into missing values.

        Codes compare as numbers, in single precision if the column was stored in it.
        """
        if not len(codes := self._codes) or column.dtype.kind not in "iuf":
            return column
        if single or str(column.dtype).lower() == "float32":
            codes = codes.astype(np.float32)
        return column.mask(column.isin(codes))
