"""Rules from text, in the syntax that they print in. The text is matched, and never evaluated.

Names and levels may themselves hold `&`, commas or signs, so each is recognised by comparing the
text with the study's own.
"""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from math import inf, isfinite

import numpy as np
import pandas as pd

from cre_bayes._utils.exceptions import DataError, option
from cre_bayes.data.variables import Variable
from cre_bayes.rules.rule import Condition, Rule, rule_of

SYNTAX = "`age > 50`, `30 < age <= 50`, `sex = F`, `region in {North, West}` or `bmi is missing`"
_COMPARISON = re.compile(r"\s*(<=|>=|==|!=|<|>|=)\s*(.*)", re.S)
_SET = re.compile(r"\s+(not\s+)?in\s*\{(.*)\}", re.S)


def parse_rule(text: str, variables: Sequence[Variable]) -> Rule:
    pieces = text.split("&")
    start = 0
    conditions: list[Condition] = []
    while start < len(pieces):
        problems: list[str] = []
        for end in range(start + 1, len(pieces) + 1):
            if found := _conditions("&".join(pieces[start:end]).strip(), variables, problems):
                break
        else:
            names = ", ".join(str(variable.name) for variable in variables[:30])
            reason = (
                problems[0]
                if problems
                else (
                    f"Join conditions such as {SYNTAX} with `&`. They may name these covariates: "
                    f"{names}. Add any other column to " + option("covariates")
                )
            )
            raise DataError(
                f"Cannot read {pieces[start].strip()!r} in the subgroup {text!r}. " + reason + "."
            )
        conditions = conditions + found
        start = end
    return rule_of(conditions)


def _conditions(text: str, variables: Sequence[Variable], problems: list[str]) -> list[Condition]:
    """Return the first reading of the text that makes sense.

    Why others did not goes in `problems`.
    """
    readings = [(text, False)]
    if wrapped := re.fullmatch(r"\((.*?)(\s+or missing)?\)", text, re.S):
        readings.append((wrapped[1].strip(), bool(wrapped[2])))
    for variable in sorted(variables, key=lambda each: -len(str(each.name))):
        for reading, missing in readings:
            try:
                found = list(_on_variable(reading, variable))
            except DataError as error:
                problems.append(str(error))
                continue
            if found:
                return [replace(each, missing=each.missing or missing) for each in found]
    return []


def _on_variable(text: str, variable: Variable) -> Iterator[Condition]:
    name = str(variable.name)
    if ranged := re.fullmatch(rf"(.+?)\s*<(=?)\s*({re.escape(name)}\s*<.+)", text, re.S):
        yield _compared(variable, ">" + ranged[2], ranged[1])
        text = ranged[3]
    if not text.startswith(name):
        return
    rest = text[len(name) :]
    everything = tuple(range(len(variable.levels) * variable.unordered))
    if rest.split() == ["is", "missing"]:
        yield (
            Condition(variable, missing=True)
            if everything
            else Condition(variable, inf, -inf, (), True)
        )
    elif rest.split() == ["is", "not", "missing"]:
        yield Condition(variable, levels=everything)
    elif listed := _SET.fullmatch(rest):
        yield _among(variable, _levels(listed[2], variable), bool(listed[1]))
    elif compared := _COMPARISON.fullmatch(rest):
        yield _compared(variable, compared[1], compared[2])


def _compared(variable: Variable, sign: str, text: str) -> Condition:
    if variable.levels and sign in ("=", "==", "!="):
        return _among(variable, [_level(text, variable)], sign == "!=")
    if sign == "!=":
        raise DataError(f"Write a range of {variable.name!r}, with < or >")
    at = (
        _number(text, variable)
        if variable.unordered or not variable.levels
        else _level(text, variable)
    )
    below = float(np.nextafter(at, -inf))
    ends = {">": (at, inf), ">=": (below, inf), "<": (-inf, below), "<=": (-inf, at)}
    low, high = ends.get(sign, (below, at))
    if not variable.unordered:
        return Condition(variable, low, high)
    numbers = [_number(level, variable) for level in variable.levels]
    return _among(variable, [i for i, value in enumerate(numbers) if low < value <= high], False)


def _among(variable: Variable, chosen: list[int], negated: bool) -> Condition:
    levels = [i for i in range(len(variable.levels)) if (i in chosen) != negated]
    if variable.unordered:
        return Condition(variable, levels=tuple(levels))
    if not levels or levels[-1] - levels[0] >= len(levels):
        raise DataError(f"The levels of {variable.name!r} are ordered, so name a run of them")
    return Condition(variable, levels[0] - 1, levels[-1])


def _levels(text: str, variable: Variable) -> list[int]:
    found = []
    pieces = text.split(",")
    while pieces:
        joined = (",".join(pieces[:end]).strip() for end in range(len(pieces), 1, -1))
        longest = next((each for each in joined if each in variable.levels), pieces[0])
        found.append(_level(longest, variable))
        pieces = pieces[longest.count(",") + 1 :]
    return found


def _level(text: str, variable: Variable) -> int:
    if not variable.levels:
        raise DataError(f"Column {variable.name!r} has no levels, so write a range of it")
    for spelling in (text, text.strip(), text.strip().strip("'\"")):
        if (code := variable.encode(pd.Series([spelling]))[0]) >= 0:
            return int(code)
    listed = ", ".join(variable.levels[:20])
    raise DataError(
        f"Column {variable.name!r} has no level {text.strip()!r}. Its levels are: {listed}"
    )


def _number(text: str, variable: Variable) -> float:
    try:
        value = variable.encode(pd.Series([text]))[0] if variable.kind == "date" else float(text)
    except ValueError:
        value = inf
    if not isfinite(value):
        wanted = "a date such as 2024-07-01" if variable.kind == "date" else "a number"
        raise DataError(f"To compare {variable.name!r} by size, {text!r} would have to be {wanted}")
    return float(value)
