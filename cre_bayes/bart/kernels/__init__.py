"""Numba kernels of the backfitting sampler.

Numba keys its disk cache on the file of the function that is called, not on the files of the
functions which that one calls. After editing a kernel, delete this folder's `__pycache__`.
"""

from typing import Any

from numba import njit

# Kernels allocate nothing, so can skip the reference counting that would dominate a small tree.
_OPTIONS: dict[str, Any] = {"cache": True, "nogil": True, "error_model": "numpy", "_nrt": False}
_OPTIONS["no_cfunc_wrapper"] = True
entry: Any = njit(**_OPTIONS)

# Only other kernels can call these: code to unpack Python's arguments would double the compiling.
_INNER: dict[str, Any] = _OPTIONS | {"no_cpython_wrapper": True}
kernel: Any = njit(**_INNER)

# May reorder sums, which lets a pass over the rows use vector instructions.
row_kernel: Any = njit(**_INNER, fastmath={"reassoc", "nsz", "contract"})
