"""The covariates in each arm, with how far the arms differ before and after weighting."""

import numpy as np
import pandas as pd

from cre_bayes._utils.formatting import number, ordered_index
from cre_bayes.data.variables import Variable
from cre_bayes.diagnostics.baseline import Characteristic
from cre_bayes.report.view import view_of
from cre_bayes.results.findings import Findings

MEAN, MEAN_DATE = MEANS = ("mean (SD)", "mean (SD, in days)")
MEDIAN = "median (IQR)"
MISSING = "(missing)"
BY_RANK = "(by rank)"  # the row of an ordered category's one standardised difference

Cells = dict[str, list[str]]


def baseline_table(found: Findings) -> pd.DataFrame:
    if found.scoring.baseline is None:
        raise ValueError(
            "There is no baseline table for a panel, or in a result that an earlier version saved. "
            "`balance` compares the arms' covariates."
        )
    counts = found.sizes.by_arm
    overlap = found.overlap
    balance = {} if overlap is None else dict(zip(overlap.features, overlap.imbalance, strict=True))
    rows = {(view_of(found).say("Rows"), ""): [*(f"{each:,}" for each in counts), np.nan, np.nan]}
    for each in found.scoring.baseline:
        cells = _cells(each, counts)
        features = _features(each.variable)
        if features.get(BY_RANK) in balance:
            cells[BY_RANK] = ["", ""]
        for label, own in cells.items():
            differences = balance.get(features.get(label, ""), [np.nan, np.nan])
            rows[str(each.variable.name), label] = [*own, *differences]

    index = ordered_index(list(rows), ["variable", "level"])
    names = ["controls", "treated", "smd_before", "smd_after"]
    table = pd.DataFrame(list(rows.values()), index, names)
    if len(found.words.columns) == 1:
        return table[["controls"]].rename(columns={"controls": "everyone"})
    return table[["treated", "controls", *(names[2:] if balance else [])]]


def _features(variable: Variable) -> dict[str, str]:
    """Say which of the balance table's features belongs to each row."""
    name = str(variable.name)
    features = {MISSING: f"{name} is missing"}
    if variable.unordered:
        return features | {level: f"{name} = {level}" for level in variable.levels}
    if len(variable.levels) == 2:
        return features | {variable.levels[1]: name}
    return features | dict.fromkeys([BY_RANK] if variable.levels else MEANS, name)


def _cells(described: Characteristic, totals: np.ndarray) -> Cells:
    variable = described.variable
    is_withheld = np.isnan(described.missing).any()
    if variable.levels:
        pairs = zip(described.levels, described.values, strict=True)
        cells = {variable.show(level): _shares(counts, totals) for level, counts in pairs}
        others = totals - np.nan_to_num(described.missing) - described.values.sum(axis=0)
        if others.any():
            label = "(other levels or missing)" if is_withheld else "(other levels)"
            cells[label] = _shares(others, totals)
    elif variable.kind == "date":
        texts = [
            "" if np.isnan(m) else f"{variable.show(round(m))} ({s:,.0f})"
            for m, s in described.values.T
        ]
        cells = {MEAN_DATE: texts}
    else:
        cells = _of_a_number(described, totals)
    if is_withheld and not variable.levels:
        cells[MISSING] = ["withheld"] * len(totals)
    elif not is_withheld and described.missing.any():
        cells[MISSING] = _shares(described.missing, totals)
    return cells


def _of_a_number(described: Characteristic, totals: np.ndarray) -> Cells:
    unit = np.fmax.reduce(described.values[1]) / 2
    cells = {MEAN: [f"{number(m, unit)} ({number(s, unit)})" for m, s in described.values.T]}
    if (quartiles := described.quartiles) is not None:
        cells[MEDIAN] = _medians(quartiles, unit)
    for value, counts in (described.frequencies or {}).items():
        cells[value] = _shares(counts, totals)
    return cells


def _medians(quartiles: np.ndarray, unit: float) -> list[str]:
    """Round by the quartiles' own spread, since a long tail inflates the standard deviation."""
    spread = np.fmax.reduce(quartiles[2] - quartiles[0]) / 2
    is_whole = not np.nansum(quartiles % 1)
    to = " to " if np.nanmin(quartiles) < 0 else "–"

    def shown(value: float) -> str:
        return f"{value:,.0f}" if is_whole else number(value, spread or unit)

    return [
        "" if np.isnan(median) else f"{shown(median)} ({shown(low)}{to}{shown(high)})"
        for low, median, high in quartiles.T
    ]


def _shares(counts: np.ndarray, totals: np.ndarray) -> list[str]:
    return [f"{n:,.0f} ({n / max(of, 1):.1%})" for n, of in zip(counts, totals, strict=True)]
