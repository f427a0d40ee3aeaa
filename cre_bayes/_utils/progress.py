"""A progress bar for terminals, logs and notebooks."""

import time
from typing import Any

from rich.console import Console
from rich.progress import Progress

QUIET_SECONDS = 1.5  # short work finishes without a flicker


class Bar:
    def __init__(self, label: str, total: int) -> None:
        self._started = time.monotonic()
        self._label = label
        self._total = total
        self._progress: Progress | None = None
        self._cell: Any = None

    def show(self, done: int) -> None:
        if time.monotonic() - self._started < QUIET_SECONDS:
            return
        progress = self._open() if self._progress is None else self._progress
        progress.update(progress.task_ids[0], completed=done)
        if self._cell is not None:
            self._cell.update(progress.make_tasks_table(progress.tasks))
        else:
            progress.refresh()

    def close(self) -> None:
        if self._cell is not None:
            self._cell.update({"text/plain": ""}, raw=True)
        elif self._progress is not None:
            self._progress.stop()

    def _open(self) -> Progress:
        console = Console(stderr=True)
        self._progress = Progress(
            console=console,
            auto_refresh=False,
            transient=console.is_terminal,
            redirect_stdout=False,
            redirect_stderr=False,
        )
        self._progress.add_task(self._label, total=self._total)
        if console.is_jupyter:  # rich's own live display would need ipywidgets
            from IPython.display import display

            self._cell = display({"text/plain": ""}, raw=True, display_id=True)
        else:
            self._progress.start()
        return self._progress
