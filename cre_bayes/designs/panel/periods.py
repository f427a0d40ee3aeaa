"""A panel's periods, in an order that is beyond doubt.

Each way to spell periods is a function that gives every label a number to sort by. It returns None
if the labels are not spelt in its way, or if they could be in more than one order.
"""

import re
from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd

from cre_bayes._utils.exceptions import DataError
from cre_bayes.data.variables import as_numbers, factorize, kind_of
from cre_bayes.designs.panel.calendar_labels import by_calendar, by_digits, is_even

Keys = np.ndarray | None

REMEDY = "Number the periods, write them as dates such as 2020-01-31, or make an ordered category"
# Words for the stages of a study, with their places. A follow-up may come before an endline or
# after it, so the two share a place, which makes their order unclear.
STAGES = {
    "screening": 0,
    "baseline|pre|pretest|pretreatment|preintervention|before|false": 1,
    "mid|midline|midterm|midpoint|interim|during": 2,
    "post|posttest|posttreatment|postintervention|after|true": 3,
    "followup|endline|final|end|endofstudy": 4,
}
FIRST_STAGES = 2  # of those, which come before any numbered visit
DAYS = {
    "h|hour": 1 / 24,
    "d|day": 1,
    "w|wk|week": 7,
    "m|mo|month": 30.4375,
    "y|yr|year": 365.25,
}
_NUMBER = r"\d+(?:\.\d+)?"


def in_order(column: pd.Series) -> tuple[np.ndarray, list]:
    """Return each row's period as its position, or -1 if it has none; and the periods in order."""
    codes, labels = factorize(column)
    found, first = np.unique(codes, return_index=True)
    values = column.iloc[first[found >= 0]]
    keys = _keys(values, labels) if len(labels) > 1 else np.zeros(len(labels))
    if keys is None:
        raise DataError(
            f"The order of the periods in {column.name!r} is unclear, from labels such as "
            f"{', '.join(map(repr, labels[:4]))}. {REMEDY}."
        )
    _, kept, position = np.unique(keys, return_index=True, return_inverse=True)
    return np.append(position, -1)[codes], values.iloc[kept].tolist()


def _keys(values: pd.Series, labels: list[str]) -> Keys:
    kind = kind_of(values)
    if kind == "ordered":
        return values.cat.codes.to_numpy()
    if kind == "date":
        return as_numbers(values, dates=True)
    if kind == "number":
        return by_digits(as_numbers(values))
    texts = [text.strip().lower().replace("\u2212", "-") for text in labels]
    if all(re.fullmatch(rf"-?{_NUMBER}", text) for text in texts):
        return by_digits(np.array(texts, float))
    return _by_words(texts)


def _by_words(texts: Sequence[str]) -> Keys:
    spellings: list[Callable] = [_by_stage, by_calendar, _by_duration, _by_count]
    return next((keys for read in spellings if (keys := read(texts)) is not None), None)


def _by_stage(texts: Sequence[str]) -> Keys:
    """Read `baseline` and its like, alone or around other labels such as `month 3`."""
    places = np.array([_looked_up(STAGES, re.sub(r"[\W_]", "", text)) for text in texts])
    is_other = np.isnan(places)
    named = places[~is_other]
    if not len(named) or len(set(named)) < len(named):
        return None
    if not is_other.any():
        return places
    others = [text for text, other in zip(texts, is_other, strict=True) if other]
    is_last = [re.match("end|final", text) is not None for text in texts]
    is_first = places < FIRST_STAGES
    has_numbers = all(re.search(r"\d", text) for text in others)
    if not has_numbers or not (is_other | is_first | is_last).all():
        return None
    keys = _by_words(others) if len(others) > 1 else np.zeros(1)
    if keys is None or keys.min() < 0:  # day -7 may come before the baseline
        return None
    ordered = np.where(is_first, places - FIRST_STAGES, np.inf)
    ordered[is_other] = keys
    return ordered


def _by_duration(texts: Sequence[str]) -> Keys:
    """Read `day -7`, `week 4` and `2 months` as days."""
    days = []
    for text in texts:
        found = re.fullmatch(rf"(?P<unit>[a-z]+?)s?[ _]*(?P<count>[-+]?{_NUMBER})", text)
        if found is None:
            found = re.fullmatch(rf"(?P<count>[-+]?{_NUMBER})[ _-]*(?P<unit>[a-z]+?)s?", text)
        if found is None:
            return None
        days.append(float(found["count"]) * _looked_up(DAYS, found["unit"]))
    only_hyphens = all(re.search(r"[a-z]-\d", text) for text in texts)  # as in week-3
    if np.isnan(days).any():
        return None
    return np.abs(days) if only_hyphens else np.array(days)


def _by_count(texts: Sequence[str]) -> Keys:
    """Read labels that differ only in one number, as `wave-2` does, or that lead with the year."""
    numbers = [re.findall(r"\d+", text) for text in texts]
    frames = {re.sub(r"\d+", "0", text) for text in texts}
    if {len(own) for own in numbers} == {1}:
        return _by_one_number(texts, frames, np.array(numbers, float)[:, 0])
    if len(frames) > 1 or not all(own and len(own[0]) == 4 for own in numbers):
        return None
    return np.unique(np.array(numbers, float), axis=0, return_inverse=True)[1].ravel()


def _by_one_number(texts: Sequence[str], frames: set[str], numbers: np.ndarray) -> Keys:
    # A hyphen after a word only joins it to the number. After a space or a letter it is a minus.
    is_negative = np.array([bool(re.search(r"(^\w?| )-\d", text)) for text in texts])
    unsigned = {re.sub(r"(^\w?| )[-+]0|(?<=0)(st|nd|rd|th)", r"\1", frame) for frame in frames}
    if len({frame.replace("0", "") for frame in unsigned}) > 1:
        return None
    if is_negative.all() and not any(" -" in frame for frame in frames):
        return None  # t-1 and t-2 may count either way
    signed = np.where(is_negative, -numbers, numbers)
    return signed if is_even(signed) else by_digits(signed)


def _looked_up(table: dict[str, float] | dict[str, int], word: str) -> float:
    return next((value for words, value in table.items() if word in words.split("|")), np.nan)
