"""Does weighting make the arms alike in every covariate?"""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from cre_bayes.diagnostics.check import ATTENTION, NOTE, PASSED, Check, Verdict

if TYPE_CHECKING:
    from cre_bayes.results.findings import Comparison

LARGE = 0.25  # a standardised difference that readers would question


class Balance(Check):
    name = "Balance"
    scope = "comparison"

    def applies(self, found: Comparison) -> bool:
        return found.overlap is not None

    def verdicts(self, found: Comparison, measured: None) -> Iterator[Verdict]:
        overlap = found.overlap
        assert overlap is not None
        if not overlap.features:
            yield Verdict(self.name, NOTE, "There is no covariate to balance but the cluster.")
            return
        after = np.nan_to_num(np.abs(overlap.imbalance[:, 1]))
        detail = (
            f"The largest standardised difference after weighting is {after.max():.2f}, "
            f"in {overlap.features[after.argmax()]}."
        )
        is_beyond_chance = (after > overlap.tolerance).any()
        if not is_beyond_chance and after.max() > LARGE:
            detail += " Chance alone could give that, with so few rows."
        yield Verdict(self.name, ATTENTION if is_beyond_chance else PASSED, detail)
