"""Numba kernels of the backfitting sampler.

Numba keys its disk cache on the file of the function that is called, not on the files of the
functions which that one calls. After editing a kernel, delete this folder's `__pycache__`.
"""

from numba import njit

# Allocates nothing, so it can skip the reference counting that would dominate a small tree's cost.
kernel = njit(cache=True, nogil=True, error_model="numpy", _nrt=False)

# May reorder sums, which lets a pass over the rows use vector instructions.
row_kernel = njit(
    cache=True, nogil=True, error_model="numpy", _nrt=False, fastmath={"reassoc", "nsz", "contract"}
)
