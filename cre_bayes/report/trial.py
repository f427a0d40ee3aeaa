"""The tables of a trial's report: subgroups, their E-values, and benefit by risk."""

from collections import Counter
from collections.abc import Iterator

import numpy as np
import pandas as pd

from cre_bayes._utils.exceptions import DataWarning, require_choice, warn
from cre_bayes._utils.formatting import LIMITS, ordered_index
from cre_bayes.designs import confounding, words_of
from cre_bayes.designs.by_risk import Quarters
from cre_bayes.inference.estimates import Estimates, check_interval
from cre_bayes.posterior.shrunk import SHRUNK
from cre_bayes.report import groups
from cre_bayes.report.groups import Block, Level
from cre_bayes.report.view import view_of
from cre_bayes.results.findings import Findings

INDEX = ["variable", "level"]


def subgroup_table(found: Findings) -> pd.DataFrame:
    _warn_of_no_trend(found)
    rows = {
        key: _counts(level)
        | level.effect.reindex([*LIMITS, *SHRUNK]).to_dict()
        | {"p_interaction": block.p_interaction, "p_trend": block.p_trend}
        for key, block, level in _levels(found)
    }
    table = pd.DataFrame(list(rows.values()), ordered_index(list(rows), INDEX))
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


def _levels(found: Findings) -> Iterator[tuple[tuple, Block, Level]]:
    """Yield each row of the subgroup table, with its key."""
    view = view_of(found)
    everyone = Block(view.everyone, [groups.everyone(found)], np.nan)
    reported = [Block.of(each) for each in groups.reported(found) if view.rules]
    seen = set()
    for block in [everyone, *reported, *groups.named(found)]:
        name = block.name
        if (name, block.levels[0].label) in seen:  # a reported rule that was named too
            name = f"{name} (named in advance)"
        for level in block.levels:
            seen.add((name, level.label))
            yield (name, level.label), block, level


def _warn_of_no_trend(found: Findings) -> None:
    named = found.inference.prespecified
    untested = Counter(each.variable for each in named if each.level and each.p_trend is None)
    if max(untested.values(), default=0) >= 3:
        message = "This result was saved by a version that had no test for trend. Fit it again."
        warn(message, DataWarning)


def e_values(found: Findings, rare: bool | None) -> pd.DataFrame:
    if rare is not None:
        require_choice("rare", rare, (True, False))
    if (reason := confounding.why_no_e_value(found)) is not None:
        raise ValueError("This result has no E-value: " + reason + ".")
    rows = {}
    for key, _, level in _levels(found):
        limits = level.effect[LIMITS].to_numpy(float)
        is_rare = confounding.is_rare(found, level.tally) if rare is None else rare
        rows[key] = [*limits, *confounding.e_values_of(found, limits, is_rare)]
    names = [*LIMITS, "risk_ratio", "e_value", "e_value_limit"]
    return pd.DataFrame(list(rows.values()), ordered_index(list(rows), INDEX), names)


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
