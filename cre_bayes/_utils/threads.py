"""Keeps numerical libraries to one thread each, so that no result depends on the machine.

Threaded linear algebra adds in an order that depends on the number of threads. The last digits
then differ, and a Markov chain or a search among near ties magnifies them.
"""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from functools import lru_cache

from threadpoolctl import ThreadpoolController


@contextmanager
def one_thread_each() -> Iterator[None]:
    """Limit BLAS and OpenMP to one thread, as a context or as a decorator.

    OpenMP's limit belongs to the calling thread, so each thread that computes must enter this.
    BLAS has one limit for the whole process, so the thread that starts them must enter it first.
    """
    with _loaded_libraries(len(sys.modules)).limit(limits=1):
        yield


@lru_cache(1)
def _loaded_libraries(imported_modules: int) -> ThreadpoolController:
    """Look for the libraries again only after an import, since looking takes milliseconds."""
    return ThreadpoolController()
