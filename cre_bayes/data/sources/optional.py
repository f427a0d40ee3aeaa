"""Packages that only some features need."""

from importlib import import_module
from types import ModuleType


def optional(module: str, extra: str) -> ModuleType:
    try:
        return import_module(module)
    except ImportError as error:
        package = module.partition(".")[0]
        raise ImportError(
            f"This needs {package}: run `pip install {package}`, or install cre_bayes with its "
            f"`{extra}` extra."
        ) from error
