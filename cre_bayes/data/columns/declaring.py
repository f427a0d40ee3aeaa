"""How a role is declared. The signature of `fit`, its help, the flags and the file follow."""

import inspect
import textwrap
from collections.abc import Callable
from dataclasses import MISSING, dataclass, field, fields
from typing import Any, Literal, TypeVar

Method = TypeVar("Method", bound=Callable)

# What a role's value is. "own" has a flag that is written by hand.
Form = Literal["column", "columns", "text", "texts", "number", "whole", "switch", "own"]
TYPES = {
    "column": "column name",
    "columns": "column names",
    "text": "level",
    "texts": "list of str",
    "number": "float",
    "whole": "int",
    "switch": "bool",
}
PLACEHOLDER = "**roles : dict\n    The roles of the table's columns.\n"


@dataclass(frozen=True)
class Role:
    form: Form
    help: str
    type: str | None = None  # as its help gives it, if the form does not say enough
    method: str = "fit"  # the one that takes it; every method takes those of `fit`


def declare(form: Form, help: str, default: Any = None, **more: Any) -> Any:
    """Declare a field of `Roles`. Its `default` is MISSING if it must be given."""
    return field(default=default, metadata={"role": Role(form, help, **more)})


def declared(roles: type) -> dict[str, Role]:
    return {each.name: each.metadata["role"] for each in fields(roles)}


def taking(roles: type, *methods: str) -> Callable[[Method], Method]:
    """Spell out a method's `**roles` in its signature and docstring, for help and completion."""
    taken = [each for each in fields(roles) if each.metadata["role"].method in methods]

    def decorate(method: Method) -> Method:
        signature = inspect.signature(method)
        *own, _ = signature.parameters.values()
        signature = signature.replace(parameters=[*own, *map(_parameter, taken)])
        method.__signature__ = signature  # type: ignore[attr-defined]
        if method.__doc__:  # `python -OO` leaves none
            listed = "".join(map(_entry, taken))
            method.__doc__ = inspect.cleandoc(method.__doc__).replace(PLACEHOLDER, listed)
        return method

    return decorate


def described_type(declaration: Any) -> str:
    """Give a field's type and default, as numpydoc writes them."""
    own = declaration.metadata["role"]
    kind = own.type or TYPES[own.form]
    if declaration.default is MISSING:
        return kind
    if declaration.default in (None, ()):
        return f"{kind}, optional"
    return f"{kind}, default {declaration.default!r}".replace("'", '"')


def _parameter(declaration: Any) -> inspect.Parameter:
    default = inspect.Parameter.empty if declaration.default is MISSING else declaration.default
    kind = inspect.Parameter.KEYWORD_ONLY
    return inspect.Parameter(declaration.name, kind, default=default, annotation=declaration.type)


def _entry(declaration: Any) -> str:
    text = textwrap.indent(textwrap.fill(declaration.metadata["role"].help, 88), "    ")
    return f"{declaration.name} : {described_type(declaration)}\n{text}\n"
