"""A panel's periods, in an order that is beyond doubt."""

import re

from cre_bayes.data.columns.profile import ColumnProfile
from cre_bayes.data.limits import MAX_LEVELS
from cre_bayes.data.variables import Variable, in_natural_order
from cre_bayes.exceptions import DataError

WORDS = (("pre", "post"), ("before", "after"), ("baseline", "endline"), ("false", "true"))


def as_periods(column: ColumnProfile) -> Variable:
    labels = in_natural_order(column.labels)
    if column.kind in ("number", "date"):
        return Variable(column.name, column.kind)
    if column.kind == "ordered":
        return Variable(column.name, "ordered", tuple(column.labels))
    for words in WORDS:
        if sorted(each.lower() for each in labels) == sorted(words):
            ordered = sorted(labels, key=lambda each: words.index(each.lower()))
            return Variable(column.name, "ordered", tuple(ordered))
    if len(labels) > MAX_LEVELS or not _count_upwards(labels):
        raise DataError(
            f"The order of the periods in {column.name!r} is unclear, from text such as "
            f"{', '.join(map(repr, labels[:3]))}. Convert it with pandas.to_datetime, giving the "
            "format, or make it numbers or an ordered category."
        )
    return Variable(column.name, "ordered", labels)


def _count_upwards(labels: tuple[str, ...]) -> bool:
    """Say whether labels differ only in one number, as `wave 2` does, or lead with the year."""
    if all(re.fullmatch(r"-?\d+(\.0)?", each) for each in labels):
        return True
    if len({re.sub(r"\d+", "0", each) for each in labels}) > 1:
        return False
    numbers = list(zip(*(re.findall(r"\d+", each) for each in labels), strict=True))
    if len(numbers) == 1:
        return "-" not in labels[0]  # t-2 may come before t-1
    return bool(numbers) and {len(each) for each in numbers[0]} == {4}
