"""The tables of a trial's report: subgroups, baseline characteristics, and benefit by risk."""

import numpy as np
import pandas as pd

from cre_bayes._utils.formatting import LIMITS, number
from cre_bayes.designs import words_of
from cre_bayes.designs.by_risk import Quarters
from cre_bayes.diagnostics.baseline import Characteristic
from cre_bayes.inference.estimates import Estimates, check_interval
from cre_bayes.posterior.shrunk import SHRUNK
from cre_bayes.report import groups
from cre_bayes.report.groups import Block, Level
from cre_bayes.results.findings import Findings

ALL_ROWS = "All rows"


def subgroup_table(found: Findings) -> pd.DataFrame:
    everyone = Level("", groups.overall(found), found.inference.tallies[0][0])
    reported = [Block.of(each) for each in groups.reported(found)]
    rows = {}
    for block in [Block(ALL_ROWS, [everyone], np.nan), *reported, *groups.named(found)]:
        name = block.name
        if (name, block.levels[0].label) in rows:  # a reported rule that was named too
            name = f"{name} (named in advance)"
        for level in block.levels:
            effect = level.effect.reindex([*LIMITS, *SHRUNK]).to_dict()
            rows[name, level.label] = (
                _counts(level) | effect | {"p_interaction": block.p_interaction}
            )
    table = pd.DataFrame(list(rows.values()), _index(list(rows)))
    # A count that was withheld leaves the others whole numbers.
    counts = table.columns.intersection(["treated", "controls", "treated_events", "control_events"])
    table = table.astype({name: "Int64" for name in counts if table[name].isna().any()})
    if len(words_of(found.about).columns) == 1:  # a dose has no arms
        table = table.drop(columns=["treated", "treated_events"], errors="ignore")
        return table.rename(columns={"controls": "rows", "control_events": "events"})
    return table


def _counts(level: Level) -> dict[str, int]:
    if level.tally is None:
        return {}
    controls, treated = level.tally.rows
    counts = {"treated": int(treated), "controls": int(controls)}
    if level.tally.events is not None:
        controls, treated = level.tally.events
        counts |= {"treated_events": int(treated), "control_events": int(controls)}
    return counts


def baseline_table(found: Findings) -> pd.DataFrame:
    if found.scoring.baseline is None:
        raise ValueError(
            "There is no baseline table for a panel, or in a result that an earlier version saved. "
            "`balance` compares the arms' covariates."
        )
    counts = found.sizes.by_arm
    rows = {("Rows", ""): [f"{each:,}" for each in counts]}
    for each in found.scoring.baseline:
        for label, cells in _cells(each, counts).items():
            rows[str(each.variable.name), label] = cells
    table = pd.DataFrame(list(rows.values()), _index(list(rows)), ["controls", "treated"])
    if len(words_of(found.about).columns) == 1:
        return table[["controls"]].rename(columns={"controls": "everyone"})
    return table[["treated", "controls"]]


def _cells(described: Characteristic, totals: np.ndarray) -> dict[str, list[str]]:
    def shares(counts: np.ndarray) -> list[str]:
        return [f"{n:,.0f} ({n / max(of, 1):.1%})" for n, of in zip(counts, totals, strict=True)]

    variable = described.variable
    is_withheld = np.isnan(described.missing).any()
    if variable.levels:
        labels = [variable.show(level) for level in described.levels]
        cells = dict(zip(labels, map(shares, described.values), strict=True))
        others = totals - np.nan_to_num(described.missing) - described.values.sum(axis=0)
        if others.any():
            cells["(other levels or missing)" if is_withheld else "(other levels)"] = shares(others)
    elif variable.kind == "date":
        texts = [
            "" if np.isnan(m) else f"{variable.show(round(m))} ({s:,.0f})"
            for m, s in described.values.T
        ]
        cells = {"mean (SD, in days)": texts}
    else:
        unit = np.fmax.reduce(described.values[1]) / 2
        texts = [f"{number(m, unit)} ({number(s, unit)})" for m, s in described.values.T]
        cells = {"mean (SD)": texts}
    if is_withheld and not variable.levels:
        cells["(missing)"] = ["withheld"] * len(totals)
    elif not is_withheld and described.missing.any():
        cells["(missing)"] = shares(described.missing)
    return cells


def quarters_of(found: Findings) -> Quarters:
    if found.breakdown.quarters is None:
        raise ValueError(
            "`by_risk` needs two arms and a yes or no, or a censored time, with at least 20 "
            "events; and a result that was fitted by this version. `curve` gives the effect along "
            "any one covariate."
        )
    return found.breakdown.quarters


def by_risk(found: Findings, level: float) -> pd.DataFrame:
    check_interval("posterior", level)
    quarters = quarters_of(found)
    differences = _limits(quarters.differences, level).clip(-1, 1)
    ratios = np.exp(_limits(quarters.log_ratios, level))
    columns = {"risk": quarters.risk.clip(0, 1)}
    columns |= zip(LIMITS, differences, strict=True)
    columns |= zip(["ratio", "ratio_lower", "ratio_upper"], ratios, strict=True)
    with np.errstate(divide="ignore"):
        columns["nnt"] = 1 / np.abs(differences[0])
    table = pd.DataFrame(columns, pd.RangeIndex(1, len(quarters.risk) + 1, name="quarter"))
    table["p_trend"] = quarters.differences.p_values("posterior")[-1]
    table["p_trend_ratio"] = quarters.log_ratios.p_values("posterior")[-1]
    table["nnt_for"] = [_outcome_of_treating(found, each) for each in differences[0]]
    if quarters.horizon is None:
        return table
    return table.rename_axis(columns=f"risks by {quarters.horizon:g}")


def _outcome_of_treating(found: Findings, difference: float) -> str:
    """Say what the number needed to treat brings about."""
    if not abs(difference) > 0:
        return ""
    more_are_better = words_of(found.about).more_events_are_better
    if more_are_better is None:
        return "one event more" if difference > 0 else "one event fewer"
    return "benefit" if (difference > 0) == more_are_better else "harm"


def _limits(estimates: Estimates, level: float) -> np.ndarray:
    """Return the estimate and its limits, for each quarter."""
    each = [estimates.only(i) for i in range(len(estimates.value) - 1)]
    return np.hstack([np.vstack([own.value, own.own_limits("posterior", level)]) for own in each])


def _index(keys: list[tuple]) -> pd.MultiIndex:
    """Make an index with levels in order of appearance, which pandas takes as sorted."""
    parts = (pd.Series(part, dtype=object).factorize() for part in zip(*keys, strict=True))
    codes, levels = zip(*parts, strict=True)
    return pd.MultiIndex(levels, codes, names=["variable", "level"])
