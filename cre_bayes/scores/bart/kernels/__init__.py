"""Numba kernels of the backfitting sampler."""

from cre_bayes._utils.compiling import compiler, inner_compiler

# Kernels allocate nothing, so can skip the reference counting that would dominate a small tree.
entry = compiler(_nrt=False)

# Each is inlined, since a call would copy the description of every array in a forest.
kernel = inner_compiler(_nrt=False, forceinline=True)

# May reorder sums, which lets a pass over the rows use vector instructions.
row_kernel = inner_compiler(_nrt=False, forceinline=True, fastmath={"reassoc", "nsz", "contract"})
