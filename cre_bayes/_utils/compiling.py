"""Compiles loops with Numba, and keeps the machine code on disk while its source is unchanged.

Numba's own cache looks only at the file of the function that is called. The code that it keeps also
holds the functions and constants of other files, so after an upgrade it could run an old sampler.
"""

import gc
import hashlib
import re
import sys
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

from numba import config, njit
from numba.core.caching import FunctionCache, IndexDataCacheFile
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler

PACKAGE = Path(__file__).parents[1]
NOTICE = (
    "cre_bayes is compiling the code that this call needs, which takes up to a minute. "
    "This happens once, after an install or an upgrade."
)
_SHARED: dict[str, Any] = {"error_model": "numpy", "no_cfunc_wrapper": True}
_OWN_IMPORT = re.compile(r"^from cre_bayes\.?([\w.]*) import (\([^)]*\)|.*)", re.M)


def compiler(**options: Any) -> Any:
    """Return a decorator that compiles a function with these options of `numba.njit`."""

    def decorate(function: Callable) -> Any:
        dispatcher: Any = njit(**_SHARED | options, nogil=True, pipeline_class=_Quick)(function)
        if not config.DISABLE_JIT:  # type: ignore[attr-defined]
            dispatcher._cache = _SourceCache(function)
        return dispatcher

    return decorate


def inner_compiler(**options: Any) -> Any:
    """Return a decorator for a function that only compiled ones call and whose caches hold it."""
    options |= {"no_cpython_wrapper": True, "pipeline_class": _Inner}
    return njit(**_SHARED | options)


class _Quick(Compiler):
    def compile_extra(self, func: Callable) -> Any:
        """Compile without collecting garbage, which would take a fifth of the time."""
        was_collecting = gc.isenabled()
        gc.disable()
        try:
            return super().compile_extra(func)
        finally:
            if was_collecting:
                gc.enable()


class _Inner(_Quick):
    def compile_extra(self, func: Callable) -> Any:
        self.state.library = _Unoptimised(self.state.targetctx.codegen(), func.__qualname__)
        return super().compile_extra(func)


class _Unoptimised(JITCodeLibrary):
    """Code that is optimised once, inside the function that Python calls.

    Numba would optimise it and make machine code of it for itself, and again for each caller on
    the way up, which is half of the time that compiling takes.
    """

    def _optimize_final_module(self) -> None:
        self._shared_module = self._final_module.clone()
        for kept, own in zip(
            self._shared_module.functions, self._final_module.functions, strict=True
        ):
            if not own.is_declaration:
                kept.linkage = "linkonce_odr"
                own.linkage = "available_externally"


class _SourceCache(FunctionCache):
    """A cache that goes stale when any source that the function could draw on changes."""

    def __init__(self, function: Callable) -> None:
        super().__init__(function)
        digest = source_digest(Path(function.__code__.co_filename))
        # Numba numbers the files of machine code, so two versions that shared a name could each
        # load the other's.
        self._cache_file = IndexDataCacheFile(
            cache_path=self.cache_path,
            filename_base=f"{self._impl.filename_base}.{digest[:16]}",
            source_stamp=digest,
        )

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        code = super().load_overload(sig, target_context)
        if code is None:
            _announce()
        return code


@cache
def _announce() -> None:
    print(NOTICE, file=sys.stderr, flush=True)


@cache
def source_digest(module: Path) -> str:
    """Hash a module with all those of this package that it imports, directly or not."""
    sources: dict[Path, str] = {}
    pending = [module]
    while pending:
        path = pending.pop()
        if path not in sources:
            sources[path] = path.read_text(encoding="utf-8")
            pending += _imported_by(sources[path])
    return hashlib.sha256("".join(sorted(sources.values())).encode()).hexdigest()


@cache
def _imported_by(source: str) -> list[Path]:
    """List the package's files that a source imports. An imported name may itself be a module."""
    paths = []
    for module, names in _OWN_IMPORT.findall(source):
        base = PACKAGE.joinpath(*module.split("."))
        paths += [base.with_suffix(".py"), base / "__init__.py"]
        paths += [base / f"{name}.py" for name in re.findall(r"\w+", names)]
    return [path for path in paths if path.is_file()]


compiled = compiler()
inner = inner_compiler()
