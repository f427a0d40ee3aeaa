"""The library's own errors and warnings, so that each can be caught or filtered by name."""

import inspect
import os
import warnings
from collections.abc import Collection
from dataclasses import dataclass
from numbers import Integral, Real
from typing import TypeVar

Part = TypeVar("Part")


class Message(str):
    """Text that knows the options it speaks of, so that the command line can name its flags.

    Add one from `option` to ordinary text with `+`; an f-string would flatten it.
    """

    parts: tuple["str | Option", ...]

    def __new__(cls, *parts: "str | Option") -> "Message":
        message = super().__new__(cls, "".join(map(str, parts)))
        message.parts = tuple(each for part in parts for each in getattr(part, "parts", [part]))
        return message

    def __add__(self, other: str) -> "Message":
        return Message(self, other)

    def __radd__(self, other: str) -> "Message":
        return Message(other, self)


@dataclass(frozen=True)
class Option:
    name: str
    value: object = None

    def __str__(self) -> str:
        return f"`{self.name}`" if self.value is None else f"{self.name}={self.value!r}"


def option(name: str, value: object = None) -> Message:
    return Message(Option(name, value))


class DataError(ValueError):
    """A table or file cannot be used as it is. The message says what to change."""


class DataWarning(UserWarning):
    """Something in the data was set aside or needs a second look."""


class OverlapWarning(UserWarning):
    """Some rows have few comparable rows in the other arm."""


class ConvergenceWarning(UserWarning):
    """The chains' randomness could change a printed number."""


for _each in (DataError, DataWarning, OverlapWarning, ConvergenceWarning):
    _each.__module__ = "cre_bayes"  # where users find it, for tracebacks


def require_choice(name: str, value: object, choices: Collection[object]) -> None:
    if not any(isinstance(value, type(choice)) and value == choice for choice in choices):
        listed = ", ".join(repr(choice) for choice in choices)
        raise ValueError(f"{name} must be one of {listed}; got {value!r}.")


def require_whole(name: str, value: object, low: int, high: int | None = None) -> None:
    whole = isinstance(value, Integral) and not isinstance(value, bool)
    if not whole or int(value) < low or (high is not None and int(value) > high):  # type: ignore[call-overload]
        span = f"of at least {low}" if high is None else f"from {low} to {high}"
        raise ValueError(f"{name} must be a whole number {span}; got {value!r}.")


def require_between(
    name: str, value: object, low: float, high: float, *, inclusive: bool = True
) -> None:
    number = float(value) if isinstance(value, Real) else float("nan")
    if not (low <= number <= high if inclusive else low < number < high):
        span = f"from {low:g} to {high:g}" if inclusive else f"between {low:g} and {high:g}"
        raise ValueError(f"{name} must be a number {span}; got {value!r}.")


def warn(message: str, category: type[Warning]) -> None:
    """Raise a warning that points at the user's own line, however deep the call."""
    package = os.path.dirname(os.path.dirname(__file__)) + os.sep
    frame = inspect.currentframe()
    level = 1
    while frame is not None and frame.f_code.co_filename.startswith(package):
        frame = frame.f_back
        level += 1
    warnings.warn(message, category, stacklevel=level)


def require_recent(value: Part | None, what: str) -> Part:
    """Return a part of the findings, unless the release that saved them did not have it."""
    if value is None:
        raise ValueError(f"This result was saved by a version that had no {what}. Fit it again.")
    return value
