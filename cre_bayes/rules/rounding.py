"""Thresholds with no more digits than they need."""

import math
from functools import lru_cache

from cre_bayes.data.columns.variables import Variable


@lru_cache(2**14)  # each grid over a variable asks for much the same cuts
def simplest(low: float, high: float, near: float, variable: Variable) -> float:
    """The roundest number in [low, high); of several, the closest to `near`."""
    if variable.kind == "number" and low <= 0 < high:
        return 0.0
    # A round count of days or of levels is no rounder to read.
    top = math.ceil(math.log10(max(abs(low), abs(high)))) if variable.kind == "number" else 0
    for power in range(top, top - 17, -1):
        for multiple in (10, 5) if variable.kind == "number" else (10,):
            step = multiple * 10.0 ** (power - 1)
            around = (math.floor(near / step) + offset for offset in (-1, 0, 1, 2))
            options = [float(f"{count * multiple}e{power - 1}") for count in around]
            if inside := [value for value in options if low <= value < high]:
                return min(inside, key=lambda value: abs(value - near))
    return float(low)
