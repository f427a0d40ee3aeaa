"""From the bytes of a text file to a grid of cells."""

import bz2
import codecs
import csv
import gzip
import io
import lzma
import re
import zlib
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv
from charset_normalizer import from_bytes

from cre_bayes._utils.exceptions import DataError, option
from cre_bayes.io.reading.grid import Grid, is_number
from cre_bayes.io.reading.options import Options

UNPACKERS = {".gz": gzip.decompress, ".bz2": bz2.decompress, ".xz": lzma.decompress}
DELIMITERS = ("\t", ";", "|", ",")  # a tie goes to the one least likely to be inside a value
WIDE = ["utf_16", "utf_16_le", "utf_16_be", "utf_32"]
SAMPLE_BYTES = 2**20
BLOCK_BYTES = 2**22


def read_grid(path: Path, options: Options) -> Grid:
    content = _as_utf8(_unpack(path), options).replace(codecs.BOM_UTF8, b"").rstrip(b"\x1a")
    csv.field_size_limit(max(csv.field_size_limit(), min(len(content), 2**31 - 1)))
    if declared := re.match(rb'"?sep=([ -~\t])"?(?=[\r\n])', content):  # Excel's hint
        if not options.delimiter:
            options.delimiter = declared[1].decode()
        content = content[declared.end() :]
    sample = content[:SAMPLE_BYTES].decode(errors="ignore")
    if not options.delimiter:
        options.delimiter = _delimiter(sample)
        is_spaced = options.delimiter == " " or options.delimiter not in sample
        if is_spaced and (rows := _aligned_rows(content.decode())):
            options.delimiter = " "
            return Grid.of_rows(rows)
    delimiter = options.delimiter
    if delimiter.isascii() and _is_plain(content, delimiter):
        with suppress(pa.ArrowInvalid):  # such as a row longer than a block
            return _by_arrow(content, delimiter, _usual_width(sample, delimiter)[0])
    return Grid.of_rows(dict(_by_python(content.decode(), delimiter)))


def _aligned_rows(text: str) -> dict[int, list] | None:
    """Split text whose columns are set apart by two spaces or more, and whose cells hold one."""
    lines = {i: line.strip() for i, line in enumerate(text.splitlines(), 1) if line.strip()}
    rows = {i: re.split(" {2,}", line) for i, line in lines.items()}
    widths = {len(cells) for cells in rows.values()}
    by_one_space = {len(line.split()) for line in lines.values()}
    if '"' in text or len(widths) > 1 or widths == {1} or len(by_one_space) == 1:
        return None
    return rows


def _is_plain(content: bytes, delimiter: str) -> bool:
    """Say whether quotes are closed and hug their delimiters.

    Arrow would misread others silently.
    """
    if b'"' not in content and delimiter != " ":
        return True
    mark = f"\\x{ord(delimiter):02x}"
    unquoted = rf'[^" \r\n{mark}][^\r\n{mark}]*'
    cell = rf'"([^"]|"")*"|{unquoted}' if delimiter == " " else rf'"([^"]|"")*"| *({unquoted})?'
    line = f"(({cell})({mark}({cell}))*)?"
    buffers = [None, pa.py_buffer(np.array([0, len(content)], np.int64)), pa.py_buffer(content)]
    whole = pa.Array.from_buffers(pa.large_binary(), 1, buffers)
    return pc.match_substring_regex(whole, rf"\A{line}([\r\n]{line})*\z")[0].as_py()


def _by_arrow(content: bytes, delimiter: str, width: int) -> Grid:
    odd: dict[int, list] = {}

    def set_aside(row: Any) -> str:
        odd[row.number] = next(_reader(row.text, delimiter), [])
        return "skip"

    names = list(map(str, range(width)))
    table = pyarrow.csv.read_csv(
        pa.BufferReader(content),
        # Threads would lose the numbers of the lines.
        pyarrow.csv.ReadOptions(column_names=names, use_threads=False, block_size=BLOCK_BYTES),
        pyarrow.csv.ParseOptions(
            delimiter=delimiter,
            newlines_in_values=True,
            ignore_empty_lines=False,
            invalid_row_handler=set_aside,
        ),
        pyarrow.csv.ConvertOptions(
            column_types=dict.fromkeys(names, pa.string()), check_utf8=False
        ),
    )
    lines = np.delete(np.arange(len(table) + len(odd) + 1), [0, *odd])
    return Grid(table.columns, lines, odd)


def _by_python(text: str, delimiter: str) -> Iterator[tuple[int, list]]:
    """Parse with Python's reader, which is slower but takes spaced and escaped quotes."""
    if delimiter == " ":
        text = re.sub(r" +(?=\r|$)", "", re.sub(r'\\"(?=.*")', '""', text), flags=re.M)
    else:
        text = re.sub(rf'(?<=")[ ]+(?={re.escape(delimiter)}|\r|$)(?<!"" )', "", text, flags=re.M)
    reader = _reader(text, delimiter, strict=True)
    line = 0
    try:
        for cells in reader:
            yield (line := reader.line_num), cells
    except csv.Error as error:
        raise DataError(
            f"line {line + 1} has a stray or unclosed quote ({error}). Mend it."
        ) from None


def _reader(text: str, delimiter: str, strict: bool = False) -> Any:
    lines = io.StringIO(text, newline="")
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=strict)


def _delimiter(sample: str) -> str:
    shares = {each: _usual_width(sample, each)[1] for each in DELIMITERS}
    best = max(shares, key=lambda each: shares[each])
    rows = _first_rows(sample, " ")
    if len(rows) < 2 or (shares[best] >= 0.5 and len(_first_rows(sample, best)[0]) > 1):
        return best
    # Words in one column are spaced too, so spaces must also set apart numbers or quoted text.
    body = [cells for cells in rows[1:] if len(cells) == len(rows[len(rows) // 2])]
    numbers = any(2 * sum(map(is_number, column)) > len(body) for column in zip(*body, strict=True))
    regular = len(rows[0]) > 1 and len(body) > max(0.8, shares[best]) * (len(rows) - 1)
    return " " if regular and (numbers or sample.startswith('"')) else best


def _first_rows(sample: str, delimiter: str) -> list[list[str]]:
    rows = islice(filter(None, _reader(sample, delimiter)), 500)
    return [[cell for cell in cells if cell or delimiter != " "] for cells in rows]


def _usual_width(sample: str, delimiter: str) -> tuple[int, float]:
    """Return the first rows' commonest number of cells above 1, and the share with it."""
    widths = Counter(map(len, _first_rows(sample, delimiter)))
    count, width = max(((n, width) for width, n in widths.items() if width > 1), default=(0, 1))
    return width, count / max(widths.total(), 1)


def _unpack(path: Path) -> bytes:
    content = path.read_bytes()
    try:
        return UNPACKERS.get(path.suffix.lower(), bytes)(content)  # type: ignore[operator]
    except (OSError, EOFError, ValueError, lzma.LZMAError, zlib.error) as error:
        raise DataError(f"the compressed file is damaged ({error}). Copy it again.") from error


def _as_utf8(content: bytes, options: Options) -> bytes:
    encoding = options.encoding if options.encoding else _wide_encoding(content)
    if encoding is None and content.isascii():
        return content
    try:
        return content.decode(encoding if encoding else "utf-8").encode()
    except UnicodeDecodeError as error:
        if encoding:
            problem = f"the text is not {encoding} ({error}). Pass its "
            raise DataError(problem + option("encoding") + ".") from None
        return _code_page(content, options).encode()


def _wide_encoding(content: bytes) -> str | None:
    if b"\0" not in content[:4096]:
        return None
    # A table looks too messy for the default threshold, which is meant for prose.
    found = from_bytes(content, cp_isolation=WIDE, threshold=100, enable_fallback=False)
    if not found:
        raise DataError("this is not a text file. Give it the suffix of its real format.")
    return min(found, key=lambda each: len(each.output())).encoding  # swapped bytes are not ASCII


def _code_page(content: bytes, options: Options) -> str:
    """Read Windows-1252, whose accents come singly or in pairs, and ask about any other.

    charset-normalizer only advises: it takes a table's few accents for another script.
    """
    text = content.decode("cp1252", errors="replace")
    if re.search(r"\ufffd|[^\x00-\x7f]{3}|[ÃÂ][^\x00-\x7f]", text):
        guess = from_bytes(content[:100_000]).best()
        raise DataError(
            "the text is in a legacy code page, or in a mix of encodings. Save it as UTF-8, or "
            "pass it, perhaps " + option("encoding", guess.encoding if guess else "cp1251") + "."
        )
    word = next(re.finditer(r"\w{0,20}[^\x00-\x7f]+\w{0,20}", text))[0]
    options.notify(
        f"The file was read as Windows-1252. If {word!r} is wrong, pass " + option("encoding") + "."
    )
    return text
