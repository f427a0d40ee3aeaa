"""The prior on how large the terms are: the stated size times a power of two."""

import numpy as np
from scipy import special

# The tail is heavy, so that strong effects are not shrunk.
OCTAVES = np.arange(-2, 17)
OCTAVE_PRIOR = special.softmax(-3 * np.log1p(OCTAVES**2 / 2))


def scales(size: float) -> np.ndarray:
    """List the standard deviations that a term's coefficient may have."""
    return size * 2.0**OCTAVES
