"""The range of each modifier in a study, and new rows that lie far outside it."""

import math
from collections.abc import Iterator
from contextlib import suppress

import numpy as np
import pandas as pd
from scipy import stats

from cre_bayes._utils.exceptions import DataError
from cre_bayes.data.sources.frames import column_of
from cre_bayes.data.study import Description, Study
from cre_bayes.data.variables import Variable

MARGIN = 0.05  # of the range, beyond which a value is outside it
FAR = 0.5  # of the range, beyond which one value is enough for a warning
FALSE_ALARMS = 0.01  # over all the modifiers


def ranges_of(study: Study) -> tuple[tuple[Variable, float, float], ...]:
    """Return the numeric modifiers' limits, rounded outwards so that they are no row's values."""
    ranges = []
    for j in study.about.modifiers:
        variable = study.about.variables[j]
        low = np.fmin.reduce(study.x[:, j])
        high = np.fmax.reduce(study.x[:, j])
        if not variable.levels and low < high:
            power = math.floor(math.log10(high - low)) - 1
            rounded = math.floor(low / 10.0**power), math.ceil(high / 10.0**power)
            ranges.append(
                (variable, float(f"{rounded[0]}e{power}"), float(f"{rounded[1]}e{power}"))
            )
    return tuple(ranges)


def beyond_the_study(about: Description, rows: int, frame: pd.DataFrame) -> Iterator[str]:
    """Name the modifiers in which a table leaves the range of a study that had so many rows."""
    for variable, low, high in about.ranges:
        with suppress(DataError):  # a column that the prediction does not need may be absent
            values = variable.encode(column_of(frame, variable.name))
            excess = np.fmax(low - values, values - high) / (high - low)
            outside = np.count_nonzero(excess > MARGIN)
            # A new row of the same population lies outside with a probability of 2 / (rows + 1).
            p_value = stats.binom.sf(outside - 1, len(frame), 2 / (rows + 1))
            if p_value < FALSE_ALARMS / len(about.ranges) or (excess > FAR).any():
                yield (
                    f"In {outside:,} of these {len(frame):,} rows, {variable.name!r} lies well "
                    f"outside the study's range, from about {variable.show(low)} to "
                    f"{variable.show(high)}. The study says nothing of the effect there, and the "
                    "intervals do not allow for that."
                )
