"""The small numbers that guard arithmetic. No statistical choice is among them."""

# The floor of a denominator that may be zero: any quotient that it leaves is finite.
TINY = 1e-300
# The same for a standard error, whose square must not underflow.
TINY_ERROR = 1e-150
# The relative error that a long floating-point sum may have. Anything smaller counts as zero.
ROUNDING = 1e-12
# The same after solving equations, which loses some more digits.
SOLVED = 1e-9
# How near to 0 or 1 a probability may come before its logarithm is taken.
NEAR_CERTAIN = 1e-6


def nonzero(scale: float) -> float:
    """Return a scale to divide by: itself, or 1 if it is zero."""
    return float(scale) if scale != 0 else 1.0
