"""The findings as pandas tables."""

import numpy as np
import pandas as pd

from cre_bayes._utils.exceptions import require_recent
from cre_bayes._utils.formatting import LIMITS
from cre_bayes.designs import words_of
from cre_bayes.diagnostics.convergence import STATISTICS
from cre_bayes.diagnostics.overlap import Overlap
from cre_bayes.diagnostics.records import Records
from cre_bayes.inference.curves import Curve
from cre_bayes.inference.estimates import check_interval
from cre_bayes.posterior.shrunk import DIFFERENCE, INSIDE, OUTSIDE, SHRUNK, UNDECIDED
from cre_bayes.results.findings import Analysis, Findings
from cre_bayes.selection.discover import Candidate

STEPS = (
    *("frequency", "decay", "extreme", "redundant", "variant", "selection"),
    *("too few rows", "dependent", "significance"),
)


def summary(found: Findings, interval: str, level: float, pruned: bool) -> pd.DataFrame:
    fit = found.decomposition(pruned)
    labels = found.labels(pruned)
    stability = {each.text: each.stability for each in found.discovered.candidates}
    columns = fit.estimates.columns(interval, level) | {
        "share": np.r_[1.0, np.nan, fit.shares],
        "stability": np.r_[np.nan, np.nan, [stability[label] for label in labels]],
    }
    columns |= _shrunk(found, "pruned" if pruned else "full", np.eye(2 + len(labels)), level)
    table = pd.DataFrame(columns, index=["ATE", "baseline", *labels])
    return found.shown_table(table, reach=np.r_[1, 1, np.full(len(labels), 2)])


def side(found: Findings, contrast: np.ndarray, level: float) -> pd.DataFrame:
    """Return the effects `INSIDE` the reported rules, or `OUTSIDE` them."""
    estimates = found.inference.subgroups if contrast is INSIDE else found.inference.outside
    assert estimates is not None
    lower, upper = estimates.simultaneous(level)
    columns = {"estimate": estimates.value, "std_error": estimates.errors("posterior")}
    index = pd.Index(found.labels(), dtype=str)
    columns |= {"lower": lower, "upper": upper}
    columns |= _shrunk(found, "reported", contrast, level)
    return found.shown_table(pd.DataFrame(columns, index))


def named_side(found: Findings, contrast: np.ndarray, level: float) -> pd.DataFrame:
    """Return the effects `INSIDE` the subgroups named in advance, or `OUTSIDE` them."""
    rows = []
    for each in found.inference.prespecified:
        own = each.estimates
        weights = contrast
        if each.sides is not None:
            own = each.sides.only(0 if contrast is INSIDE else 1)
            weights = np.ones(1)
        rows.append([weights @ own.value, *own.limits("posterior", level, weights[None])[:, 0]])
    table = pd.DataFrame(rows, columns=LIMITS, dtype=float)
    return found.shown_table(table.assign(**_shrunk(found, "sides", contrast, level)))


def undecided(found: Findings, position: int, level: float) -> pd.Series:
    """Return the effect where a missing value leaves one named condition undecided."""
    sides = found.inference.prespecified[position].sides
    assert sides is not None and found.averaging.posterior is not None
    own = sides.only(2)
    direct = [own.value[0], *own.limits("posterior", level, np.ones((1, 1)))[:, 0]]
    shrunk = found.averaging.shrinkage["sides"][position].summary(
        found.averaging.posterior, UNDECIDED[None], level
    )
    return pd.Series(found.shown(np.r_[direct, shrunk[0]]), [*LIMITS, *SHRUNK])


def subgroups(found: Findings, level: float) -> pd.DataFrame:
    inference = found.inference
    sizes = found.inference.sizes.astype(np.int64)
    table = side(found, INSIDE, level)
    table = table.assign(share=found.decomposition().shares, rows=sizes.sum(axis=1))
    if len(words_of(found.about).columns) > 1:
        table = table.assign(treated=sizes[:, 1], control=sizes[:, 0])
    if inference.tallies[0][0].control is not None:
        control = np.array([inside.control for inside, _ in inference.tallies[1:]], float)
        means = np.array([control, found.scale.treated_mean(control, table["estimate"])])
        if found.about.family == "binary" or found.about.roles.counts_events:
            means = means.clip(0, 1)
        table = table.assign(expected_control=means[0], expected_treated=means[1])
    if inference.outside is not None:
        table["outside"] = side(found, OUTSIDE, level)["estimate"]
    return table[sorted(table, key=lambda name: name in SHRUNK)]


def prespecified(found: Findings, interval: str, level: float) -> pd.DataFrame:
    check_interval(interval, level)
    named = found.inference.prespecified
    rows = []
    for each in named:
        outside, difference = each.estimates.value[1:]
        columns = each.estimates.columns(interval, level).values()
        sides = [outside + difference, outside] if each.sides is None else each.sides.value[:2]
        rows.append([*sides, *(column[2] for column in columns)])
    names = ["inside", "outside", "estimate", "std_error", "lower", "upper", "p_value"]
    index = pd.Index([each.text for each in named], dtype=str)
    table = pd.DataFrame(rows, index, names, float)
    return found.shown_table(table.assign(**_shrunk(found, "named", DIFFERENCE, level)), reach=2)


def modifiers(found: Findings, level: float) -> pd.DataFrame:
    check_interval("sandwich", level)
    ranked = require_recent(found.breakdown.modifiers, "table of modifiers")
    selective = ranked.selective
    names = [rule.variables[0] for rule in ranked.rules]
    margin = ranked.critical(1 - level) * selective.error
    estimate = np.where(np.isin(range(len(names)), ranked.unmeasured), np.nan, selective.raw)
    columns = {
        "rule": [str(rule) for rule in ranked.rules],
        "estimate": estimate,
        "lower": estimate - margin,
        "upper": estimate + margin,
        "p_value": ranked.p_values,
    }
    columns |= _shrunk(found, "modifiers", DIFFERENCE, level)
    index = pd.Index(names, name="variable", tupleize_cols=False)
    return found.shown_table(pd.DataFrame(columns, index), reach=2)


def curve(found: Findings, fitted: Curve, level: float) -> pd.DataFrame:
    return found.shown_table(fitted.table(level))


def candidates(listed: list[Candidate], failed: dict[str, str]) -> pd.DataFrame:
    """Tabulate the candidates. `failed` says why each that was selected is not reported."""
    rows = [
        (
            each.text,
            each.length,
            each.frequency,
            each.stability,
            failed.get(each.text, each.dropped_by),
        )
        for each in listed
    ]
    table = pd.DataFrame(rows, columns=["rule", "length", "frequency", "stability", "dropped_by"])
    table["reached"] = [STEPS.index(row[-1]) if row[-1] else len(STEPS) for row in rows]
    table = table.sort_values(["reached", "stability", "frequency"], ascending=False)
    return table.drop(columns="reached").reset_index(drop=True)


def diagnostics(found: Analysis, rules: list[str]) -> pd.DataFrame:
    names = ["ATE", *rules, "sigma"]
    keys = [(half, name) for half, c in found.chains.items() for name in names[: len(c.statistics)]]
    values = np.vstack([np.empty((0, 4)), *(each.statistics for each in found.chains.values())])
    index = pd.MultiIndex.from_tuples(keys, names=["half", "estimate"])
    return pd.DataFrame(values, index, list(STATISTICS))


def overlap(measured: Overlap) -> pd.DataFrame:
    columns = {
        "rows": measured.rows.astype(np.int64),
        "effective_rows": measured.effective,
        "lowest": measured.limits[:, 0],
        "highest": measured.limits[:, 1],
        "extreme": measured.extreme.astype(np.int64),
        "clipped": measured.clipped.astype(np.int64),
    }
    return pd.DataFrame(columns, index=["control", "treated"])


def balance(measured: Overlap) -> pd.DataFrame:
    return pd.DataFrame(measured.imbalance, measured.features, ["before", "after"])


def scores(records: Records) -> pd.DataFrame:
    columns = {
        "half": np.where(records.discovery, "discovery", "inference"),
        "rows": records.count.astype(np.int64),
        "propensity": records.propensity,
        "effect": records.effect,
        "residual": records.residual,
        "weight": records.weight,
        "weighted_score": records.total,
    }
    return pd.DataFrame(columns)


def _shrunk(
    found: Findings, name: str, contrasts: np.ndarray, level: float
) -> dict[str, np.ndarray]:
    """Return the shrunk columns for some contrasts of each regression in `shrinkage[name]`."""
    if name not in found.averaging.shrinkage or found.averaging.posterior is None:
        return {}
    contrasts = np.atleast_2d(contrasts)
    rows = [
        fit.summary(found.averaging.posterior, contrasts, level)
        for fit in found.averaging.shrinkage[name]
    ]
    return dict(zip(SHRUNK, np.reshape(rows, (-1, 3)).T, strict=True))
