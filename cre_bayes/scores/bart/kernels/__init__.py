"""Numba kernels of the backfitting sampler."""

from typing import Any

from cre_bayes._utils.compiling import compiler

# Kernels allocate nothing, so can skip the reference counting that would dominate a small tree.
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}
entry = compiler(**_OPTIONS)

# Only other kernels can call these: code to unpack Python's arguments would double the compiling.
# Each is inlined. Otherwise the process that compiles an entry would call other copies of them than
# its cache holds, which round differently, and a seed's first fit would differ from later ones.
_INNER = _OPTIONS | {"no_cpython_wrapper": True, "forceinline": True}
kernel = compiler(**_INNER)

# May reorder sums, which lets a pass over the rows use vector instructions.
row_kernel = compiler(**_INNER, fastmath={"reassoc", "nsz", "contract"})
