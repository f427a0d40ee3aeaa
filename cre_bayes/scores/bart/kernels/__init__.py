"""Numba kernels of the backfitting sampler."""

from cre_bayes._utils.compiling import compiler, inner_compiler

# Kernels allocate nothing, so can skip the reference counting that would dominate a small tree.
entry = compiler(_nrt=False)

kernel = inner_compiler(_nrt=False)

# May reorder sums, which lets a pass over the rows use vector instructions.
row_kernel = inner_compiler(_nrt=False, fastmath={"reassoc", "nsz", "contract"})
