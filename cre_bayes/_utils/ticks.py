"""Ticks for an axis of effects: the round ones that journals print, as many as fit."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
from matplotlib.ticker import Locator, MaxNLocator

MOST_TICKS = 8
LETTER = 0.64  # the width of a digit, in font sizes


class RatioLocator(Locator):
    def __call__(self) -> list[float]:
        axis: Any = self.axis
        low, high = sorted(axis.get_view_interval())
        ticks = np.ones(1)
        for ladder in _ladders(low, high):
            ticks = ladder[(ladder >= low) & (ladder <= high)]
            places = np.log(ticks) / np.log(high / low)
            if len(ticks) <= MOST_TICKS and _have_room(axis, places, map("{:g}".format, ticks)):
                break
        return [float(f"{each:.12g}") for each in ticks]


class DifferenceLocator(Locator):
    """Matplotlib's own takes every label for three letters wide, so long ones collide."""

    def __call__(self) -> list[float]:
        axis: Any = self.axis
        low, high = sorted(axis.get_view_interval())
        for count in range(MOST_TICKS, 1, -1):
            ticks = np.array(MaxNLocator(count, steps=[1, 2, 5, 10]).tick_values(low, high))
            ticks = ticks[(ticks >= low) & (ticks <= high)]
            labels = axis.get_major_formatter().format_ticks(ticks)
            if _have_room(axis, ticks / (high - low), labels):
                break
        return ticks.tolist()


def _ladders(low: float, high: float) -> Iterator[np.ndarray]:
    """Yield sets of round ratios, the finest first. Each holds 1 if the axis does."""
    if high < 2.5 * low:
        for count in (7, 4, 2):
            yield np.array(MaxNLocator(count, steps=[1, 2, 5, 10]).tick_values(low, high))
    powers = np.arange(np.floor(np.log10(low)), np.ceil(np.log10(high)) + 1)
    if high < 6 * low:
        yield np.outer(10**powers, [1, 1.5, 2, 3, 5, 7]).ravel()
    if low > 1 / 8 and high < 16:
        yield 2.0 ** np.arange(-2, 4)
    yield np.outer(10**powers, [1, 2, 5]).ravel()
    for stride in range(1, len(powers) + 1):
        yield 10 ** powers[powers % stride == 0]


def _have_room(axis: Any, places: np.ndarray, labels: Iterable[str]) -> bool:
    """Say whether labels stay apart at these places, given as shares of the axis."""
    box = axis.axes.bbox
    size = axis.majorTicks[0].label1.get_size() * axis.figure.dpi / 72
    gaps = np.diff(places)
    if axis.axis_name == "y":
        return bool((gaps * box.height >= 1.3 * size).all())
    widths = LETTER * size * np.array([len(each) + 1 for each in labels])
    return bool((gaps * box.width >= (widths[1:] + widths[:-1]) / 2).all())
