"""Ticks for an axis of ratios. Matplotlib's own leave one that spans under a decade nearly bare."""

import numpy as np
from matplotlib.ticker import Locator, LogLocator, MaxNLocator


class RatioLocator(Locator):
    def __call__(self) -> list[float]:
        assert self.axis is not None
        low, high = sorted(self.axis.get_view_interval())
        if high < 5 * low:
            ticks = np.array(MaxNLocator(5, steps=[1, 2, 5, 10]).tick_values(low, high))
            return ticks[ticks > 0].tolist()
        return list(LogLocator(subs=(1, 2, 5) if high < 200 * low else (1,)).tick_values(low, high))
