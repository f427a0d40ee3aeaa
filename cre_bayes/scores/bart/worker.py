"""PyMC-BART's sampler in a child process.

It holds the interpreter lock and draws from global generators, so threads will not do. A plain
subprocess, unlike `multiprocessing`, needs no main guard and leaves no helper process behind.
"""

import os
import pickle
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import psutil

from cre_bayes._utils.parallel import Tick
from cre_bayes.scores.bart.spec import ChainDraws, ModelSpec, Schedule


def pgbart_in_child(
    spec: ModelSpec, schedule: Schedule, seeds: list[int], tick: Tick
) -> list[ChainDraws]:
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as name:
        folder = Path(name)
        (folder / "task").write_bytes(pickle.dumps((spec, schedule, seeds)))
        (folder / "steps").touch()
        if _run(folder, tick):
            log = (folder / "log").read_text(errors="replace")
            raise RuntimeError(f"PyMC-BART's sampler failed:\n{log[-3000:]}")
        return pickle.loads((folder / "draws").read_bytes())


def _environment() -> dict[str, str]:
    # With fast maths, code that PyTensor has just compiled rounds otherwise than the same code
    # from its cache, so a seed's first run would differ from every later one.
    flags = [os.environ.get("PYTENSOR_FLAGS"), "numba__fastmath=False"]
    return os.environ | {
        "PYTENSOR_FLAGS": ",".join(filter(None, flags)),
        "PYTHONPATH": os.pathsep.join(filter(None, [*sys.path, str(Path(__file__).parents[3])])),
        **dict.fromkeys(["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "RAYON_NUM_THREADS"], "1"),
    }


def _run(folder: Path, tick: Tick) -> int:
    command = [sys.executable, "-P", "-m", __name__, str(folder), str(os.getpid())]
    seen = 0
    with (
        (folder / "log").open("wb") as log,
        subprocess.Popen(
            command, stdout=log, stderr=log, stdin=subprocess.DEVNULL, env=_environment()
        ) as child,
    ):
        try:
            while child.poll() is None:
                time.sleep(0.1)
                done = (folder / "steps").stat().st_size
                tick(done - seen)
                seen = done
        finally:
            child.kill()
    return child.returncode


def _serve(folder: Path) -> None:
    from cre_bayes.scores.bart.pgbart import pgbart_chains

    parent = psutil.Process(int(sys.argv[2]))  # on Windows, getppid outlives the parent
    with (folder / "steps").open("wb", buffering=0) as steps:

        def tick(count: int) -> None:
            if not parent.is_running() or parent.status() == psutil.STATUS_ZOMBIE:
                sys.exit(1)  # it was killed, as when a notebook's kernel restarts
            steps.write(b"." * count)

        chains = pgbart_chains(*pickle.loads((folder / "task").read_bytes()), tick)  # type: ignore[call-arg]
    (folder / "draws").write_bytes(pickle.dumps(chains))


if __name__ == "__main__":
    _serve(Path(sys.argv[1]))
