"""A Parquet file, or a folder of them, as pieces that fit in memory."""

import os
import re
from collections.abc import Hashable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import compress
from numbers import Real
from pathlib import Path
from typing import Any
from urllib.parse import unquote

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from cre_bayes._utils.exceptions import DataError
from cre_bayes.data.limits import PARTITION_ROWS
from cre_bayes.data.sources.frames import from_arrow
from cre_bayes.data.variables import merge_orders

SUFFIXES = (".parquet", ".parq", ".pq")


@dataclass(frozen=True)
class Piece:
    path: Path
    groups: tuple[int, ...]
    fields: dict[Hashable, str]  # each column's name in the file, which is always text
    constants: dict[str, Any]  # from folder names such as region=West

    def read(self, columns: list[Hashable], index: bool = False) -> pd.DataFrame:
        stored = [name for name in columns if name not in self.constants]
        if absent := [name for name in stored if name not in self.fields]:
            raise DataError(f"{self.path} has no column {absent[0]!r}. Write that file again.")
        fields = [self.fields[name] for name in stored]
        with _opened(self.path) as file:
            table = file.read_row_groups(
                self.groups, fields, use_threads=False, use_pandas_metadata=index
            )
        frame = from_arrow(table)
        for name, value in self.constants.items():
            frame[name] = pd.Series(
                value, frame.index, None if isinstance(value, Real) else "category"
            )
        return frame


def list_pieces(root: Path) -> tuple[list[Hashable], list[Piece]]:
    columns: dict[Hashable, None] = {}
    pieces = []
    paths = _files(root)
    for path, constants in zip(paths, _constants(root, paths), strict=True):
        with _opened(path) as file:
            sizes = [file.metadata.row_group(i).num_rows for i in range(file.num_row_groups)]
            fields = _fields(file.schema_arrow)
        if sum(sizes):
            columns |= dict.fromkeys([*fields, *constants])
            pieces += [Piece(path, groups, fields, constants) for groups in _batches(sizes)]
    if not pieces:
        raise DataError(f"{root} holds no rows in Parquet files. Check the path.")
    return list(columns), pieces


def read_whole(root: Path) -> pd.DataFrame:
    """Read at once the very table that a fit sees piece by piece."""
    columns, pieces = list_pieces(root)
    frames = [piece.read(columns, index=True) for piece in pieces]
    for name in columns:
        _type_empty_pieces(frames, name)
        kinds = [frame[name].dtype for frame in frames]
        if all(isinstance(kind, pd.CategoricalDtype) for kind in kinds):
            orders = [list(kind.categories) for kind in kinds]
            ordered = kinds[0].ordered
            seen = dict.fromkeys(level for each in orders for level in each)
            levels = merge_orders(name, orders) if ordered else list(seen)
            for frame in frames:
                frame[name] = frame[name].cat.set_categories(levels)
    numbered = all(isinstance(frame.index, pd.RangeIndex) for frame in frames)
    return pd.concat(frames, ignore_index=numbered and len(frames) > 1)


def _type_empty_pieces(frames: list[pd.DataFrame], name: Hashable) -> None:
    """Give each piece's column of nulls the type that the column has in the other pieces."""
    empty = [frame[name].isna().all() for frame in frames]
    if any(empty) and not all(empty):
        some = frames[empty.index(False)][name].iloc[:0].reset_index(drop=True)
        for frame in compress(frames, empty):
            frame[name] = some.reindex(range(len(frame))).set_axis(frame.index)


def _fields(schema: pa.Schema) -> dict[Hashable, str]:
    metadata = schema.pandas_metadata
    index = [] if metadata is None else metadata.get("index_columns", [])
    stored = [name for name in schema.names if name not in index]
    return dict(zip(schema.empty_table().to_pandas().columns, stored, strict=True))


def _files(root: Path) -> list[Path]:
    """List a folder's Parquet files, in pyarrow's order."""
    if not root.exists():
        raise FileNotFoundError(f"There is no file or folder {root}.")
    if root.is_file() and root.suffix.lower() not in SUFFIXES:
        raise DataError(f"{root} is not Parquet. Read it first, with cre_bayes.read_table.")
    return [root] if root.is_file() else sorted(_below(root, set()), key=Path.as_posix)


def _below(folder: Path, above: set[Path]) -> Iterator[Path]:
    """Yield the files below a folder, following links but not round a loop.

    `pyarrow.dataset` silently loses the rows behind a broken link, and repeats those in a loop.
    """
    above = above | {folder.resolve()}
    for path in (each for each in folder.iterdir() if not each.name.startswith((".", "_"))):
        if not path.exists():
            raise DataError(f"{path} links to {os.readlink(path)}, which is not there. Mend it.")
        if path.is_dir() and path.resolve() not in above:
            yield from _below(path, above)
        elif path.is_file() and _is_parquet(path):
            yield path


def _is_parquet(path: Path) -> bool:
    if path.suffix.lower() in SUFFIXES:
        return True
    with path.open("rb") as file:  # Hive writes files without a suffix
        return file.read(4) == b"PAR1"


def _constants(root: Path, paths: list[Path]) -> list[dict[str, Any]]:
    """Read the keys in the folders' names.

    A key is a number if it is one in every folder. 01 may be a month, but 01001 is a code.
    pyarrow's own partitioning reads that as 1001, and 0.5 as text.
    """
    found: list[dict[str, Any]] = []
    for path in paths:
        pairs = (each.partition("=") for each in path.relative_to(root).parts[:-1] if "=" in each)
        found.append({unquote(name): unquote(text) for name, _, text in pairs})
    for name in {name for each in found for name in each}:
        texts = {each[name] for each in found if name in each} - {"__HIVE_DEFAULT_PARTITION__"}
        numeric = all(re.fullmatch(r"-?(0?\d|[1-9]\d{1,17})(\.\d+)?", text) for text in texts)
        kind = str if not numeric else float if "." in "".join(texts) else int
        values = {text: kind(text) for text in texts}
        for each in found:
            each[name] = values.get(each.get(name))
    return found


def _batches(sizes: list[int]) -> Iterator[tuple[int, ...]]:
    start = 0
    for end in range(1, len(sizes) + 1):
        if end == len(sizes) or sum(sizes[start : end + 1]) > PARTITION_ROWS:
            yield tuple(range(start, end))
            start = end


@contextmanager
def _opened(path: Path) -> Iterator[Any]:
    pa.array(pd.array([], "period[D]"))  # makes pandas tell Arrow of its own types
    try:
        with pq.ParquetFile(
            path, page_checksum_verification=True, coerce_int96_timestamp_unit="us"
        ) as file:
            yield file
    except (pa.ArrowException, OSError) as error:
        raise DataError(f"{path} is damaged or not Parquet ({error}). Write it again.") from error
