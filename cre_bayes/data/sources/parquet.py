"""A Parquet file, or a folder of them, as pieces that fit in memory."""

from collections.abc import Hashable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from urllib.parse import unquote

import pandas as pd

from cre_bayes.data.columns.variables import in_natural_order
from cre_bayes.data.limits import PARTITION_ROWS
from cre_bayes.data.sources.optional import optional
from cre_bayes.exceptions import DataError

SUFFIXES = (".parquet", ".parq", ".pq")


@dataclass(frozen=True)
class Piece:
    path: Path
    groups: tuple[int, ...]
    constants: dict[str, Any]  # from folder names such as region=West

    def read(self, columns: list[Hashable]) -> pd.DataFrame:
        stored = [name for name in columns if name not in self.constants]
        with _opened(self.path) as file:
            absent = [name for name in stored if name not in file.schema_arrow.names]
            table = file.read_row_groups(self.groups, columns=stored, use_threads=False)
        if absent:
            raise DataError(f"{self.path} has no column {absent[0]!r}. Write that file again.")
        frame = table.to_pandas(ignore_metadata=True, use_threads=False)
        for name, value in self.constants.items():
            frame[name] = value
        return frame


def list_pieces(root: Path) -> tuple[list[Hashable], list[Piece]]:
    columns: dict[Hashable, None] = {}
    pieces = []
    for path in _files(root):
        constants = _constants(path.relative_to(root).parts[:-1])
        with _opened(path) as file:
            sizes = [file.metadata.row_group(i).num_rows for i in range(file.num_row_groups)]
            names = file.schema_arrow.empty_table().to_pandas().columns
        if sum(sizes):
            columns |= dict.fromkeys([*names, *constants])
            pieces += [Piece(path, groups, constants) for groups in _batches(sizes)]
    if not pieces:
        raise DataError(f"{root} holds no rows in Parquet files. Check the path.")
    return list(columns), pieces


def _files(root: Path) -> list[Path]:
    if not root.exists():
        raise FileNotFoundError(f"There is no file or folder {root}.")
    if root.is_file() and root.suffix.lower() not in SUFFIXES:
        raise DataError(f"{root} is not Parquet. Read it first, with cre_bayes.read_table.")
    if root.is_file():
        return [root]
    visible = [
        path
        for path in root.rglob("*")
        if path.is_file()
        and not any(p.startswith((".", "_")) for p in path.relative_to(root).parts)
    ]
    found = [str(path) for path in visible if _is_parquet(path)]
    return [Path(name) for name in in_natural_order(found)]


def _is_parquet(path: Path) -> bool:
    if path.suffix.lower() in SUFFIXES:
        return True
    with path.open("rb") as file:  # Hive writes files without a suffix
        return file.read(4) == b"PAR1"


def _constants(folders: tuple[str, ...]) -> dict[str, Any]:
    constants: dict[str, Any] = {}
    for name, _, text in (unquote(folder).partition("=") for folder in folders if "=" in folder):
        whole = text.removeprefix("-").isdecimal() and str(int(text)) == text
        constants[name] = (
            None if text == "__HIVE_DEFAULT_PARTITION__" else int(text) if whole else text
        )
    return constants


def _batches(sizes: list[int]) -> Iterator[tuple[int, ...]]:
    start = 0
    for end in range(1, len(sizes) + 1):
        if end == len(sizes) or sum(sizes[start : end + 1]) > PARTITION_ROWS:
            yield tuple(range(start, end))
            start = end


@contextmanager
def _opened(path: Path) -> Iterator[Any]:
    arrow, parquet = optional("pyarrow", "files"), optional("pyarrow.parquet", "files")
    try:
        with parquet.ParquetFile(path, page_checksum_verification=True) as file:
            yield file
    except (arrow.ArrowException, OSError) as error:
        raise DataError(f"{path} is damaged or not Parquet ({error}). Write it again.") from error
