"""Somewhere for compiled code to go, on a cluster or in a container with no writable home."""

import os
import stat
import tempfile
from pathlib import Path


def find_writable_caches() -> None:
    """Point Numba, PyTensor and ArviZ at a cache that can be written.

    Numba, PyTensor and ArviZ each fail on import without one. A user's own settings stand.
    """
    home = os.path.expanduser("~")
    if os.name == "nt" or (os.path.isdir(home) and os.access(home, os.W_OK)):
        return
    folder = _private_folder()
    for name in ("NUMBA_CACHE_DIR", "XDG_CACHE_HOME", "MPLCONFIGDIR"):
        os.environ.setdefault(name, str(folder / name.lower()))
    if "compiledir" not in (flags := os.environ.get("PYTENSOR_FLAGS", "")):
        own = f"base_compiledir={folder / 'pytensor'}"
        os.environ["PYTENSOR_FLAGS"] = f"{flags},{own}" if flags else own


def _private_folder() -> Path:
    """Return a private cache folder: the same each time, unless others could write to it."""
    folder = Path(tempfile.gettempdir()) / f"cre_bayes-{os.getuid()}"
    if not os.path.lexists(folder):
        folder.mkdir(mode=0o700, exist_ok=True)
    found = folder.lstat()
    private = stat.S_ISDIR(found.st_mode) and found.st_uid == os.getuid()
    return folder if private and not found.st_mode & 0o077 else Path(tempfile.mkdtemp())
