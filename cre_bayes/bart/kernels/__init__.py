"""Numba kernels of the backfitting sampler.

Numba keys its disk cache on the file of the function that is called, not on the files of the
functions which that one calls. After editing a kernel, delete this folder's `__pycache__`.
"""

from typing import Any

from numba import njit

# Kernels allocate nothing, so can skip the reference counting that would dominate a small tree.
_OPTIONS: dict[str, Any] = {"cache": True, "nogil": True, "error_model": "numpy", "_nrt": False}
kernel: Any = njit(**_OPTIONS)

# May reorder sums, which lets a pass over the rows use vector instructions.
row_kernel: Any = njit(**_OPTIONS, fastmath={"reassoc", "nsz", "contract"})
