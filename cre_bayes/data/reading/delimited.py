"""From the bytes of a text file to rows of cells."""

import bz2
import codecs
import csv
import gzip
import io
import lzma
import re
import warnings
import zlib
from collections import Counter
from itertools import islice
from pathlib import Path

from cre_bayes.exceptions import DataError, DataWarning

Row = tuple[int, list]  # its line number and its cells

UNPACKERS = {".gz": gzip.decompress, ".bz2": bz2.decompress, ".xz": lzma.decompress}
DELIMITERS = ("\t", ";", "|", ",")  # a tie goes to the one least likely to be inside a value
MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def read_rows(path: Path, encoding: str | None, delimiter: str | None) -> tuple[list[Row], str]:
    text = _decode(_unpack(path), encoding).replace("\ufeff", "").rstrip("\x1a")
    if declared := re.match(r'"?sep=(.)"?(?=[\r\n])', text):  # Excel's hint
        delimiter, text = delimiter or declared[1], text[declared.end() :]
    delimiter = delimiter or max(DELIMITERS, key=lambda each: _regularity(text, each))
    text = re.sub(rf'(?<=")[ ]+(?={re.escape(delimiter)}|\r|$)(?<!"" )', "", text, flags=re.M)
    reader = csv.reader(
        io.StringIO(text, newline=""), delimiter=delimiter, skipinitialspace=True, strict=True
    )
    rows: list[Row] = []
    try:
        for cells in reader:
            rows.append((reader.line_num, cells))
    except csv.Error as error:
        line = rows[-1][0] + 1 if rows else 1
        raise DataError(f"line {line} has a stray or unclosed quote ({error}). Mend it.") from None
    return rows, delimiter


def _unpack(path: Path) -> bytes:
    content = path.read_bytes()
    try:
        return UNPACKERS.get(path.suffix.lower(), bytes)(content)  # type: ignore[operator]
    except (OSError, EOFError, ValueError, lzma.LZMAError, zlib.error) as error:
        raise DataError(f"the compressed file is damaged ({error}). Copy it again.") from error


def _decode(content: bytes, encoding: str | None) -> str:
    encoding = encoding or next((e for mark, e in MARKS.items() if content.startswith(mark)), None)
    if encoding is None and b"\0" in content[:4096]:
        even, odd = content[:4096:2].count(0), content[1:4096:2].count(0)
        if min(even, odd) > max(even, odd) / 10 or max(even, odd) < min(len(content), 4096) / 8:
            raise DataError("this is not a text file. Give it the suffix of its real format.")
        encoding = "utf-16-le" if odd > even else "utf-16-be"
    try:
        return content.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        if encoding:
            raise DataError(f"the text is not {encoding} ({error}). Pass its `encoding`.") from None
        return _code_page(content)


def _code_page(content: bytes) -> str:
    """Nothing in a file names its code page. Western accents come singly or in pairs."""
    text = content.decode("cp1252", errors="replace")
    word = re.findall(r"\w*[^\x00-\x7f]+\w*", text)[0]
    if re.search(r"\ufffd|[^\x00-\x7f]{3}|[ÃÂ][^\x00-\x7f]", text):
        from charset_normalizer import from_bytes

        guess = from_bytes(content[:100_000]).best()
        raise DataError(
            "the text is in a legacy code page, or in a mix of encodings. Save it as UTF-8, or "
            f"pass it, perhaps encoding={guess.encoding if guess else 'cp1251'!r}."
        )
    message = f"The file was read as Windows-1252. If {word!r} is wrong, pass `encoding`."
    warnings.warn(message, DataWarning, stacklevel=5)
    return text


def _regularity(text: str, delimiter: str) -> float:
    """The share of the first rows that have the commonest number of cells, if that is several."""
    reader = csv.reader(
        io.StringIO(text[:1_000_000], newline=""), delimiter=delimiter, skipinitialspace=True
    )
    try:
        widths = Counter(len(cells) for cells in islice(filter(None, reader), 500))
    except csv.Error:
        return 0.0
    return max((n for width, n in widths.items() if width > 1), default=0) / max(widths.total(), 1)
