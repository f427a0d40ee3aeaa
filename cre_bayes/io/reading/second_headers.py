"""Lines under a table's names that are headers too: questions, answers, labels or units."""

import re

import numpy as np

from cre_bayes.io.reading.grid import Grid, is_number
from cre_bayes.io.reading.spellings import MISSING, MISSING_NUMBER

_UNIT = (
    r"[kmcdµunp]?(g|m|l|s|mol|iu|u|j|w|v|pa|hz|cal|eq)[2²3³]?|mmhg|bpm|%|[$€£¥]|°[cf]?|usd|eur|gbp"
    r"|lbs?|oz|in|ft|h|min|d|n|ppm|ppb|(sec|second|minute|hour|hr|day|week|month|year|yr)s?"
)
_UNITS = re.compile(rf"[(\[].*[)\]]|({_UNIT})([/ ·]({_UNIT}))*|", re.I)
SURVEY_MONKEY = {"Response", "Open-Ended Response"}  # under a question that has one column


def second_headers(grid: Grid, body: np.ndarray) -> list[int]:
    """List the lines under the names that hold questions, IDs, labels, units or dashes."""
    rows = [[str(cell) for cell in grid.row(line)] for line in body[: grid.sample]]
    for i, cells in enumerate(rows[:2]):
        if cells[0].startswith('{"ImportId"'):
            return body[: i + 1].tolist()
    if len(rows) < 2:
        return []
    first = rows[0]
    rest = [row for row in rows[1:] if len(row) == len(first)]
    columns = [{cell.lower() for cell in column} - MISSING for column in zip(*rest, strict=True)]
    pairs = [(cell.lower(), own) for cell, own in zip(first, columns, strict=False) if own]
    is_dashes = all(re.fullmatch(r"[-–—]*", cell) for cell in first)
    if is_dashes or _holds_answers(first) or _holds_units(first, pairs) or _holds_labels(pairs):
        return [body[0]]
    return []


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


def _holds_units(cells: list[str], pairs: list[tuple[str, set[str]]]) -> bool:
    if not all(_UNITS.fullmatch(cell) for cell in cells):
        return False
    return _is_fresh(pairs) and len(_over_numbers(pairs)) >= (1 if cells[0] == "" else 2)


def _holds_labels(pairs: list[tuple[str, set[str]]]) -> bool:
    """Say whether a row has different words over all the columns of numbers, and no data."""
    words = [cell for cell, _ in pairs]
    has_phrases = 3 * sum(" " in cell for cell in words) >= len(words)
    if not has_phrases or not all(re.search(r"[^\W\d_]{2}", cell) for cell in words):
        return False
    over_numbers = _over_numbers(pairs) - MISSING_NUMBER
    numeric = sum(all(map(is_number, own)) for _, own in pairs)
    return _is_fresh(pairs) and len(over_numbers) == numeric >= 2


def _is_fresh(pairs: list[tuple[str, set[str]]]) -> bool:
    return not any(cell in own for cell, own in pairs)


def _over_numbers(pairs: list[tuple[str, set[str]]]) -> set[str]:
    return {cell for cell, own in pairs if all(map(is_number, own))} - MISSING
