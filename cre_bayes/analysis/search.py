"""Which rows find the rules and which measure them."""

from dataclasses import dataclass

HALVES = ("discovery", "inference")


@dataclass(frozen=True)
class Search:
    """Each half has an outcome model of its own under either search, so the scores are the same."""

    finding: slice  # of the halves
    measuring: slice

    @property
    def reuses_rows(self) -> bool:
        return self.finding == self.measuring


SEARCHES = {"split": Search(slice(0, 1), slice(1, 2)), "all": Search(slice(0, 2), slice(0, 2))}
