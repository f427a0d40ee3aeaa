"""Lines under a table's names that are headers too: questions, answers, labels or units."""

import re

import numpy as np

from cre_bayes.data.columns.date_patterns import FULL_DATE
from cre_bayes.io.reading.grid import Grid
from cre_bayes.io.reading.options import Options
from cre_bayes.io.reading.spellings import MISSING, MISSING_NUMBER

MOST_LINES = 3
# A number as people type it, with any limit, currency or unit; or a date, or a time.
_VALUE = re.compile(
    r"[-−+<>≤≥=~($€£¥ ]*([.,]?\d[\d.,' ]*(e[-+]?\d+)?|inf)([%)$€£¥* ]*|(?<= )[^\W\d_]+)"
    rf"|{FULL_DATE}|\d+:\d\d(:\d\d)?",
    re.I,
)
SURVEY_MONKEY = {"Response", "Open-Ended Response"}  # under a question that has one column


def second_headers(grid: Grid, body: np.ndarray, options: Options) -> list[int]:
    """List the lines under the names that hold questions, IDs, labels, units or dashes."""
    rows = [[str(cell) for cell in grid.row(line)] for line in body[: grid.sample]]
    for i, cells in enumerate(rows[:2]):
        if cells[0].startswith('{"ImportId"'):
            return body[: i + 1].tolist()
    missing = MISSING | MISSING_NUMBER | options.missing_words
    count = 0
    while count < min(MOST_LINES, len(rows) - 1) and _is_header(
        rows[count], rows[count + 1 :], missing
    ):
        count += 1
    return body[:count].tolist()


def with_answers(names: list, below: list) -> list:
    """Name the columns of a SurveyMonkey question that has several, each by its own answer."""
    answers = [str(cell) for cell in below]
    if not _holds_answers(answers):
        return names
    padded = [*names, *[""] * (len(answers) + 1 - len(names))]
    titles = list(padded[:-1])
    question = ""
    for j, answer in enumerate(answers):
        question = question if padded[j] == "" else padded[j]
        is_shared = padded[j] == "" or (j + 1 < len(answers) and padded[j + 1] == "")
        if is_shared and answer not in {"", *SURVEY_MONKEY}:
            is_taken = answers.count(answer) > 1 or answer in names
            titles[j] = f"{question} {answer}" if is_taken else answer
    return titles


def _holds_answers(cells: list[str]) -> bool:
    return cells[0] == "" and not SURVEY_MONKEY.isdisjoint(cells)


def _is_header(cells: list[str], below: list[list[str]], missing: set[str]) -> bool:
    is_dashes = all(re.fullmatch(r"[-–—]*", cell) for cell in cells)
    return is_dashes or _holds_answers(cells) or _holds_only_text(cells, below, missing)


def _holds_only_text(cells: list[str], below: list[list[str]], missing: set[str]) -> bool:
    """Say whether a row has words over columns of numbers, and nothing that a person could have."""
    filled = {j: cell for j, cell in enumerate(cells) if cell.lower() not in missing}
    over_numbers = []
    for j, cell in filled.items():
        if _VALUE.fullmatch(cell):
            return False
        column = [row[j] for row in below if j < len(row) and row[j].lower() not in missing]
        if _shape(cell) in map(_shape, column):
            return False
        if 2 * sum(bool(_VALUE.fullmatch(each)) for each in column) > len(column):
            over_numbers.append(cell)
    # One word beside a name may be a person's answer, such as "refused", however often it stands.
    return len(set(over_numbers)) >= 2 or len(over_numbers) == len(filled) > 0


def _shape(cell: str) -> str:
    """Write IDs such as P01 and P02 alike."""
    return re.sub(r"\d+", "0", cell.lower())
