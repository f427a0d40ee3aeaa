"""Where work runs: on threads, or on the workers of an active Dask client.

The heavy code releases the interpreter lock, so threads run it in parallel. They also start at
once, need no `if __name__ == "__main__"` guard and cannot outlive the process.
"""

import sys
import threading
import warnings
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import FIRST_EXCEPTION, CancelledError, ThreadPoolExecutor, wait
from dataclasses import dataclass
from functools import partial
from numbers import Integral
from typing import Any, TypeVar

import numpy as np
from joblib import cpu_count

from cre_bayes._utils.exceptions import require_whole
from cre_bayes._utils.progress import Bar
from cre_bayes._utils.threads import one_thread_each

T = TypeVar("T")
FEW_ANALYSES = 4  # up to which each shows its own progress, rather than all sharing one bar

# Long tasks report steps done through this; it raises once the work has been abandoned.
Tick = Callable[[int], None]


def root_seed(random_state: Any) -> int:
    """Return the one whole number that fixes a fit, and that the result records."""
    if random_state is None or isinstance(random_state, np.random.Generator):
        return int(np.random.default_rng(random_state).integers(2**31))
    if isinstance(random_state, np.random.RandomState):
        return int(random_state.randint(2**31))
    require_whole("random_state", random_state, 0)
    return int(random_state)


def spawn(seed: int, count: int) -> list[int]:
    """Return seeds for `count` separate streams.

    They fit a signed 32-bit integer, as XGBoost needs.
    """
    return [int(word) >> 1 for word in np.random.SeedSequence(seed).generate_state(count)]


@dataclass(frozen=True)
class Runner:
    threads: int = 1
    progressbar: bool = False
    client: Any = None

    @classmethod
    def create(cls, n_jobs: int | None, progressbar: bool) -> "Runner":
        if n_jobs is not None and (not isinstance(n_jobs, Integral) or n_jobs == 0):
            raise ValueError(f"n_jobs must be None or a whole number other than 0; got {n_jobs!r}.")
        client = _active_client() if n_jobs is None else None
        if client and not client.nthreads():
            warnings.warn(
                f"Waiting for the Dask cluster at {client.scheduler.address} to get a worker. To "
                "run on this machine instead, interrupt this and pass n_jobs=-1.",
                stacklevel=4,
            )
        threads = n_jobs if n_jobs else -1
        if threads < 0:  # as in joblib, -1 means every core
            threads = max(cpu_count() + 1 + threads, 1)
        return cls(threads, bool(progressbar), client)

    @property
    def workers(self) -> int:
        return max(1, sum(self.client.nthreads().values())) if self.client else self.threads

    def local(self) -> "Runner":
        """Return a runner on this machine, for work that would cost more to send than to do."""
        return Runner(self.threads, self.progressbar)

    def map(self, task: Callable[[Any], T], items: Iterable[Any], label: str) -> list[T]:
        listed = list(items)
        return self.map_long(partial(_one_step, task), listed, label, len(listed))

    @one_thread_each()
    def map_long(
        self, task: Callable[[Any, Tick], T], items: Sequence[Any], label: str, steps: int
    ) -> list[T]:
        bar = Bar(label, steps) if self.progressbar else None
        try:
            if self.client:
                return self._on_cluster(task, items, bar, steps)
            return self._on_threads(task, items, bar)
        finally:
            if bar:
                bar.close()

    def map_analyses(self, task: Callable[[Any, "Runner"], T], items: Sequence[Any]) -> list[T]:
        """Run whole analyses: one to a worker on a cluster, or here one at a time."""
        if self.client:
            return self.map(partial(_alone, task), items, "Analysing")
        bar = Bar("Analysing", len(items)) if self.progressbar else None
        results = []
        try:
            for item in items:
                results.append(
                    task(item, self if len(items) <= FEW_ANALYSES else Runner(self.threads))
                )
                if bar and len(items) > FEW_ANALYSES:
                    bar.show(len(results))
        finally:
            if bar:
                bar.close()
        return results

    def _on_threads(
        self, task: Callable[[Any, Tick], T], items: Sequence[Any], bar: Bar | None
    ) -> list[T]:
        # Not joblib, which can neither stop a running task nor wait for it after Ctrl-C.
        abandoned = threading.Event()
        done = [0] * len(items)

        def tick(index: int, steps: int) -> None:
            if abandoned.is_set():
                raise CancelledError
            done[index] += steps

        pool = ThreadPoolExecutor(self.threads)
        try:
            futures = [
                pool.submit(_run, task, item, partial(tick, i)) for i, item in enumerate(items)
            ]
            pending = set(futures)
            while pending:
                finished, pending = wait(pending, timeout=0.2, return_when=FIRST_EXCEPTION)
                for future in finished:
                    future.result()
                if bar:
                    bar.show(sum(done))
            return [future.result() for future in futures]
        finally:
            abandoned.set()
            pool.shutdown(cancel_futures=True)

    def _on_cluster(
        self, task: Callable[[Any, Tick], T], items: Sequence[Any], bar: Bar | None, steps: int
    ) -> list[T]:
        from distributed import as_completed

        futures = [
            self.client.submit(partial(_run, task, item, _no_tick), pure=False) for item in items
        ]
        try:
            for count, future in enumerate(as_completed(futures), 1):
                if future.status == "error":
                    future.result()
                if bar:
                    bar.show(steps * count // len(futures))
            return self.client.gather(futures)
        finally:
            self.client.cancel(futures)


def _one_step(task: Callable[[Any], T], item: Any, tick: Tick) -> T:
    result = task(item)
    tick(1)
    return result


def _alone(task: Callable[[Any, Runner], T], item: Any) -> T:
    return task(item, Runner())


def _run(task: Callable[[Any, Tick], T], item: Any, tick: Tick) -> T:
    """Run one task. A new thread or a Dask worker does not inherit its caller's thread limits."""
    with one_thread_each():
        return task(item, tick)


def _no_tick(steps: int) -> None:
    """Ignore progress, which a worker on a cluster does not report within a task."""


def _active_client() -> Any:
    distributed = sys.modules.get("distributed")
    if distributed is None:
        return None
    try:
        distributed.get_worker()
        return None  # a task that waits for other tasks can deadlock its cluster
    except ValueError:
        pass
    try:
        return distributed.default_client()
    except ValueError:
        return None
