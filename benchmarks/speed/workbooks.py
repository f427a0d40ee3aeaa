"""`read_table` beside python-calamine on a large workbook, in processor seconds.

python -m benchmarks.speed.workbooks
"""

import tempfile
import time
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd

import cre_bayes as cb
from benchmarks.common.running import parser_of
from benchmarks.common.tables import show

READERS = {
    "python-calamine, through pandas": lambda path: pd.read_excel(path, engine="calamine"),
    "cre_bayes.read_table": cb.read_table,
}


def write(path, rows):
    """Sixteen columns of numbers, and four of text."""
    rng = np.random.default_rng(0)
    numbers = rng.normal(50, 20, (rows, 16)).round(2).tolist()
    words = rng.choice(["North", "South", "East", "West"], (rows, 4)).tolist()
    book = openpyxl.Workbook(write_only=True)
    sheet = book.create_sheet()
    sheet.append([f"c{j}" for j in range(20)])
    for left, right in zip(numbers, words, strict=True):
        sheet.append(left + right)
    book.save(path)


def seconds(read, path):
    start = time.process_time()
    read(path)
    return time.process_time() - start


def main():
    parser = parser_of(__doc__)
    parser.add_argument("--rows", type=int, default=100_000)
    parser.add_argument("--file", type=Path, help="a workbook to read, in place of a made-up one")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        if (path := options.file) is None:
            write(path := Path(folder) / "table.xlsx", options.rows)
        runs = [{name: seconds(read, path) for name, read in READERS.items()} for _ in range(3)]
    show(
        "The median of three", pd.DataFrame(runs).median().to_frame("seconds").rename_axis("reader")
    )


if __name__ == "__main__":
    main()
