"""The files that the command line writes: checked before the fit, and written after it."""

import argparse
import io
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from cre_bayes.data.sources.optional import optional
from cre_bayes.io.writing import TABLE_SUFFIXES, writable, write_whole
from cre_bayes.results.result import TABLES

FIGURE_SUFFIXES = (".pdf", ".svg", ".png")


def check(options: argparse.Namespace) -> None:
    """Check the outputs before the fit, so that a slip in one does not lose it."""
    _presentation(options)
    tables = [path for _, path in _tables(options)]
    others = (options.save, options.report, options.figure, options.methods)
    paths = [path for path in (*others, *tables) if path]
    everything = [path.resolve() for path in (*paths, getattr(options, "file", None)) if path]
    for path in paths:
        if path.is_dir() or not path.resolve().parent.is_dir():
            raise ValueError(f"Cannot write {path}: name a file in a folder that exists.")
        writable(path)
        if everything.count(path.resolve()) > 1:
            raise ValueError(
                f"{path} is named twice, so would be overwritten. Choose another name."
            )
    for suffix in (path.suffix.lower() for path in tables):
        if suffix not in TABLE_SUFFIXES:
            raise ValueError(
                f"--export and --tables must name a file that ends in {', '.join(TABLE_SUFFIXES)}."
            )
        if suffix == ".xlsx":
            optional("openpyxl", "files")
    if options.figure and options.figure.suffix.lower() not in FIGURE_SUFFIXES:
        raise ValueError("--figure must name a .pdf, .svg or .png file.")


def write(result: Any, options: argparse.Namespace) -> None:
    """Try every output. If one fails, the fit is kept in a file from which it can be made."""
    shown = _presentation(options)
    writers: list[tuple[Path | None, Callable]] = [(options.save, result.save)]
    for name, path in _tables(options):
        which = {} if name == "summary" else {"table": name}
        writers.append((path, partial(result.export, **which | shown)))
    writers.append((options.report, partial(result.report, **shown)))
    writers.append((options.figure, partial(_figure, result, shown)))
    writers.append((options.methods, partial(_methods, result, shown)))

    failed = {}
    for target, writer in writers:
        try:
            if target:
                writer(target)
        except Exception as error:  # whatever it is, the fit must not be lost
            failed[target] = f"Cannot write {target}: {str(error).rstrip('.')}."
    if failed:
        if (kept := options.save) is None or kept in failed:
            result.save(kept := Path(tempfile.mkdtemp(prefix="cre_bayes-")) / "result.cre")
        raise OSError(f"{' '.join(failed.values())} The fit is in {kept}, for cre_bayes.load.")


def _figure(result: Any, shown: dict[str, Any], path: Path) -> None:
    import matplotlib.pyplot as plt

    figure = result.plot("journal", **shown).figure
    plt.close(figure)
    buffer = io.BytesIO()
    with plt.rc_context({"pdf.fonttype": 42}):  # publishers refuse the default, Type 3
        figure.savefig(buffer, format=path.suffix[1:].lower(), dpi=200, bbox_inches="tight")
    write_whole(path, buffer.getvalue())


def _methods(result: Any, shown: dict[str, Any], path: Path) -> None:
    write_whole(path, f"{result.methods(**shown)}\n".encode())


def _tables(options: argparse.Namespace) -> list[tuple[str, Path]]:
    tables = [(name, Path(path).expanduser()) for name, path in _pairs("--tables", options.tables)]
    for name, _ in tables:
        if name not in TABLES:
            raise ValueError(f"--tables has no table {name!r}. Choose from: {', '.join(TABLES)}.")
    return [("summary", options.export), *tables] if options.export else tables


def _presentation(options: argparse.Namespace) -> dict[str, Any]:
    shown: dict[str, Any] = dict.fromkeys(options.leave_out, False)
    if options.labels:
        labels: dict[Any, str] = dict(_pairs("--labels", options.labels))
        of_levels = {tuple(key.split(":", 1)): words for key, words in labels.items() if ":" in key}
        shown["labels"] = labels | of_levels
    return shown


def _pairs(flag: str, texts: list[str]) -> list[tuple[str, str]]:
    for text in texts:
        if "=" not in text:
            raise ValueError(f"Each of {flag} must be written as NAME=VALUE; got {text!r}.")
    return [(name, value) for name, _, value in (text.partition("=") for text in texts)]
