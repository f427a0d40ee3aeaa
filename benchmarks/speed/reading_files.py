"""`read_table` beside `pandas.read_csv`, each in a new process. Run nothing else meanwhile.

python -m benchmarks.speed.reading_files
"""

import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.common.running import parser_of
from benchmarks.common.tables import show

CHILD = """
import sys, time, pandas, cre_bayes
read = {}
start = time.perf_counter()
read(sys.argv[1])
peak = next(line for line in open("/proc/self/status") if line.startswith("VmHWM")).split()[1]
print(time.perf_counter() - start, int(peak) / 1e6)
"""


def mixed_table(rows):
    """An ID, a date, and six each of measurements with gaps, whole numbers and labels."""
    rng = np.random.default_rng(0)
    days = pd.date_range("2015-01-01", periods=3_000).strftime("%Y-%m-%d")
    columns = {"id": np.arange(rows), "day": rng.choice(days, rows)}
    for j in range(6):
        gaps = rng.random(rows) < 0.05
        columns[f"x{j}"] = np.where(gaps, np.nan, rng.normal(50, 20, rows).round(j + 1))
        columns[f"n{j}"] = rng.integers(0, 2 * 5**j, rows)
        columns[f"g{j}"] = rng.choice(["North", "South", "East, far", "West"], rows)
    return pd.DataFrame(columns)


def _read(path, label):
    found = {}
    for reader in ("pandas.read_csv", "cre_bayes.read_table"):
        said = subprocess.check_output([sys.executable, "-c", CHILD.format(reader), path])
        found[label, reader] = list(map(float, said.split()))
    return found


def main():
    parser = parser_of(__doc__)
    parser.add_argument("--rows", nargs="+", type=int, default=[100_000, 1_000_000])
    options, found = parser.parse_args(), {}
    with tempfile.TemporaryDirectory() as folder:
        for rows in options.rows:
            mixed_table(rows).to_csv(path := Path(folder) / "table.csv", index=False)
            found |= _read(path, rows)
        wide = np.random.default_rng(0).normal(size=(200, 2_000)).round(3)
        for kind, cells in {"decimals": wide, "words": np.where(wide > 0, "up", "down")}.items():
            pd.DataFrame(cells).add_prefix("c").to_csv(path, index=False)
            found |= _read(path, f"200 of 2,000 {kind}")
    table = pd.DataFrame(found, ["seconds", "peak GB"]).T
    show("Reading", table.rename_axis(["rows", "reader"]))


if __name__ == "__main__":
    main()
