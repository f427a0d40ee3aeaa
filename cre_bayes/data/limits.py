"""The sizes beyond which a fit is refused, or a table is taken in pieces."""

from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import psutil

from cre_bayes._utils.exceptions import DataError

MIN_ROWS = 50
MIN_ARM = 10
MAX_ARMS = 20
MIN_EVENTS = 5  # in each arm, for a ratio
MIN_CLUSTERS = 10
MIN_SITES = 4  # clusters that hold both arms
FEW_CLUSTERS = 40
MAX_COVARIATES = 2_000
MAX_LEVELS = 1_000
MAX_RULE_DEPTH = 6
MAX_COUNTED = 10**9  # people in a tally
PARTITION_ROWS = 1_000_000  # read and encoded at a time

# Bytes at the peak of a fit, for each row or cell: its own, and for each covariate or level.
_PER_ROW = 1_200
_PER_COLUMN = 70


_FOR_DRAWS = 0.5  # of what is installed, for one array of draws
_FEWER_CELLS = (
    "Use fewer covariates, or coarsen them (see cre_bayes.binarize) so that rows collapse into "
    "cells."
)


def require_memory(rows: int, width: int, remedy: str = _FEWER_CELLS) -> None:
    needed = rows * (_PER_ROW + _PER_COLUMN * width)
    installed = installed_memory()
    if needed > installed:
        raise DataError(
            f"{rows:,} distinct rows with {width:,} covariates and levels need at least "
            f"{needed / 1e9:,.1f} GB, and this process may use {installed / 1e9:,.1f} GB. " + remedy
        )


def require_room_for_draws(draws: int, rows: int, remedy: str) -> None:
    needed = 8 * draws * rows
    if needed > _FOR_DRAWS * installed_memory():
        raise DataError(f"The draws of {rows:,} rows would take {needed / 1e9:,.1f} GB. {remedy}.")


def installed_memory() -> float:
    """Return the least of the machine's memory and what a container or `ulimit` allows."""
    return min([psutil.virtual_memory().total, *_cgroup_limits(), *_process_limits()])


def _cgroup_limits(root: Path = Path("/")) -> Iterator[int]:
    """Yield the memory limits of this process's control group and of those above it."""
    with suppress(OSError):
        for line in (root / "proc/self/cgroup").read_text().splitlines():
            _, controllers, group = line.split(":", 2)
            name = "memory.limit_in_bytes" if controllers else "memory.max"
            for folder in (Path(group), *Path(group).parents):
                with suppress(OSError, ValueError):  # another controller, or no limit
                    place = root / "sys/fs/cgroup" / controllers / folder.relative_to("/")
                    yield int((place / name).read_text())


def _process_limits() -> Iterator[int]:
    with suppress(ImportError):  # Windows has none
        import resource

        used = psutil.Process().memory_info()
        for kind, taken in ((resource.RLIMIT_AS, used.vms), (resource.RLIMIT_DATA, used.rss)):
            if (limit := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
                yield max(limit - taken, 0)
