"""A check's outcome: passed, needing attention or merely informing, with a sentence."""

from typing import NamedTuple

PASSED, ATTENTION, NOTE = "passed", "attention", "note"


class Verdict(NamedTuple):
    check: str
    status: str
    detail: str
