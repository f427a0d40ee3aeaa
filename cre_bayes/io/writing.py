"""Writing files whole or not at all, and tables in which text stays text."""

import io
import math
import os
import re
import uuid
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from cre_bayes._utils.exceptions import require_choice
from cre_bayes.data.sources.optional import optional
from cre_bayes.io import markup
from cre_bayes.report import html
from cre_bayes.report.printed import Printed

FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")
# A negative number, alone or before one or two others in brackets. It can call nothing.
NUMBER = r"[\d.,]+(e[-+]\d+)?"
FIGURES = re.compile(rf"-{NUMBER}( \(({NUMBER}|-{NUMBER} to -?{NUMBER})?\))?")
FOR_READING = (".docx", ".tex", ".md", ".html")
TABLE_SUFFIXES = (".csv", ".tsv", ".xlsx", *FOR_READING)


def writable(path: str | os.PathLike) -> Path:
    """Return where a path leads, or refuse it."""
    target = Path(path).expanduser().resolve()
    if not target.parent.is_dir():
        raise FileNotFoundError(f"There is no folder {target.parent} to write {target.name} in.")
    # Renaming a draft over a file needs no right to write it, and root has every right.
    if target.exists() and not (target.stat().st_mode & 0o222 and os.access(target, os.W_OK)):
        raise PermissionError(f"{target} is read-only. Choose another name, or make it writable.")
    return target


def write_whole(path: str | os.PathLike, content: bytes) -> None:
    target = writable(path)
    draft = target.with_name(f".{uuid.uuid4().hex}.part")
    try:
        with draft.open("xb") as file:
            if target.exists():  # the old file may have been kept private
                draft.chmod(target.stat().st_mode)
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        os.replace(draft, target)
    finally:
        draft.unlink(missing_ok=True)


def is_for_reading(path: str | os.PathLike) -> bool:
    """Say whether a table's file is for people, and so rounded, or keeps the numbers."""
    suffix = Path(path).suffix.lower()
    require_choice("The file's suffix", suffix, TABLE_SUFFIXES)
    return suffix in FOR_READING


def write_printed(tables: Sequence[Printed], path: str | os.PathLike) -> None:
    suffix = Path(path).suffix.lower()
    if suffix == ".docx":
        from cre_bayes.io.word import as_word  # python-docx is slow to import

        return write_whole(path, as_word(tables))
    if suffix == ".html":
        return write_whole(path, html.tables_page(tables).encode())
    write = markup.as_latex if suffix == ".tex" else markup.as_markdown
    return write_whole(path, "\n".join(map(write, tables)).encode())


def write_table(table: pd.DataFrame, path: str | os.PathLike, level: float = 0.95) -> None:
    if is_for_reading(path):
        return write_printed([Printed.of(table, level)], path)
    suffix = Path(path).suffix.lower()
    table = table.reset_index(allow_duplicates=True)
    if suffix == ".xlsx":
        return write_whole(path, _workbook(table))
    safe = table.map(_defused).rename(columns=_defused)
    text = safe.to_csv(sep="," if suffix == ".csv" else "\t", index=False)
    return write_whole(path, text.encode("utf-8-sig"))


def _defused(value: Any) -> Any:
    """Put an apostrophe before text that a spreadsheet would read as a formula."""
    risky = isinstance(value, str) and value.lstrip(" ").startswith(FORMULA_STARTS)
    return f"'{value}" if risky and not FIGURES.fullmatch(value) else value


def _for_cell(value: Any) -> Any:
    """Spell control characters as Excel does, such as _x000B_, since XML has none."""
    if isinstance(value, str):
        return re.sub(
            r"[\0-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]", lambda m: f"_x{ord(m[0]):04X}_", value
        )
    if isinstance(value, float) and math.isinf(value):  # a workbook has no infinity
        return str(value)
    return None if pd.isna(value) else value


def _workbook(table: pd.DataFrame) -> bytes:
    book = optional("openpyxl", "files").Workbook()
    buffer = io.BytesIO()
    for row in [table.columns, *table.itertuples(index=False)]:
        book.active.append(list(map(_for_cell, row)))
    for cell in (cell for row in book.active.rows for cell in row if isinstance(cell.value, str)):
        cell.data_type = "s"
    book.save(buffer)
    return buffer.getvalue()
