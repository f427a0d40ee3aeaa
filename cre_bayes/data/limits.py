"""The sizes beyond which a fit is refused, or a table is taken in pieces."""

import os

from cre_bayes.exceptions import DataError

MIN_ROWS = 50
MIN_ARM = 10
MIN_CLUSTERS = 10
FEW_CLUSTERS = 40
MAX_COVARIATES = 2_000
MAX_LEVELS = 1_000
MAX_RULE_DEPTH = 6
PARTITION_ROWS = 1_000_000  # read and encoded at a time

# Bytes at the peak of a fit, for each row or cell: its own, and for each covariate or level.
_PER_ROW, _PER_COLUMN = 800, 40


def require_memory(rows: int, width: int) -> None:
    needed, installed = rows * (_PER_ROW + _PER_COLUMN * width), installed_memory()
    if needed > installed:
        raise DataError(
            f"{rows:,} distinct rows with {width:,} covariates and levels need about "
            f"{needed / 1e9:,.0f} GB, and this machine has {installed / 1e9:,.0f} GB. Use fewer "
            "covariates, or coarsen them (see cre_bayes.binarize) so that rows collapse into cells."
        )


def installed_memory() -> float:
    try:
        return os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    except (AttributeError, ValueError, OSError):  # Windows does not say
        return float("inf")
