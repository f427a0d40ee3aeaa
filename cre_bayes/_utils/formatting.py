"""Numbers and tables as text, with the digits that their errors support."""

import math
import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from cre_bayes._utils.numerics import nonzero

_CONTROL = re.compile(r"[\0-\x08\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ufffe\uffff]")
LIMITS = ["estimate", "lower", "upper"]
IN_EFFECT_UNITS = (
    *("inside", "outside", "estimate", "std_error", "lower", "upper"),
    *("shrunk", "shrunk_lower", "shrunk_upper"),
)


def number(value: float, error: float) -> str:
    """Write a number to the second significant digit of its standard error."""
    if np.isnan(value):
        return ""
    error = nonzero(max(error, 1e-6 * abs(value)))
    if not np.isfinite(error):
        return f"{value:.3g}"
    places = 1 - math.floor(math.log10(error))
    return f"{value:z,.{max(places, 0)}f}" if places <= 8 else f"{value:.2e}"


def p_number(p_value: float) -> str:
    if np.isnan(p_value):
        return ""
    return "<0.001" if p_value < 0.001 else f"{p_value:.3f}"


def p_text(p_value: float) -> str:
    return "p < 0.001" if p_value < 0.001 else f"p = {p_value:.3f}"


def probability_text(probability: float) -> str:
    if probability > 0.99:
        return "over 0.99"
    return "under 0.01" if probability < 0.01 else f"{probability:.2f}"


def with_interval(row: pd.Series, prefix: str = "") -> str:
    value, lower, upper = (number(row[k], row["std_error"]) for k in ("estimate", "lower", "upper"))
    return f"{value} ({prefix}{lower} to {upper})"


def formatted(table: pd.DataFrame, ratios: bool = False) -> pd.DataFrame:
    """Return a table of estimates as text. `ratios` get two decimals, unless they need more."""
    limits = table.reindex(columns=["lower", "upper"])
    errors = table["std_error"] if "std_error" in table else (limits["upper"] - limits["lower"]) / 4
    scale = errors[errors > 0].min() if (errors > 0).any() else 1.0
    if ratios and scale > 0.03:
        scale = 0.1
    formats = {
        **dict.fromkeys(IN_EFFECT_UNITS, lambda value: number(value, scale)),
        **dict.fromkeys(["expected_control", "expected_treated"], "{:,.4g}".format),
        **dict.fromkeys(["share", "stability", "probability", "above_zero"], "{:.2f}".format),
        **dict.fromkeys(["rule", "arm"], str),
        **dict.fromkeys(["everyone", "compliers"], "{:,.4g}".format),
        **dict.fromkeys(["f_statistic", "difference"], "{:,.2f}".format),
        **dict.fromkeys(["p_value", "p_interaction", "p_trend", "p_trend_ratio"], p_number),
        **dict.fromkeys(["ratio", "ratio_lower", "ratio_upper"], "{:.2f}".format),
        **dict.fromkeys(["risk_ratio", "e_value", "e_value_limit"], "{:.2f}".format),
        **dict.fromkeys(["before", "after", "smd_before", "smd_after"], "{:.2f}".format),
        "risk": "{:.3f}".format,
        "nnt": lambda value: f"{np.ceil(round(value, 9)):,.0f}",  # up, by convention
    }
    cells = {
        name: ["" if pd.isna(v) else formats.get(name, _plain)(v) for v in table[name]]
        for name in table
    }
    return pd.DataFrame(cells, table.index)


def _plain(value: Any) -> str:
    if isinstance(value, float):
        return f"{value:,.0f}" if abs(value) >= 1000 else f"{value:.4g}"
    return value if isinstance(value, str) else f"{value:,}"


def with_minus(figures: str) -> str:
    """Give figures a true minus sign, or none if they round to 0."""
    unsigned = re.sub(r"(?<!\w)-(?=0\.?0*(?![\d.]))", "", figures)
    return re.sub(r"(?<!\w)-(?=\d|inf)", "−", unsigned).replace("inf", "∞")


def typeset(level: str) -> str:
    """Write a band as print does."""
    return re.sub(r"^<= ", "≤ ", level)


def listed(words: Sequence[str]) -> str:
    comma, last = ("; ", "; and ") if any("," in each for each in words) else (", ", " and ")
    return last.join(filter(None, [comma.join(words[:-1]), *words[-1:]]))


def ordered_index(keys: Sequence[tuple], names: Sequence[str]) -> pd.MultiIndex:
    """Make an index with levels in order of appearance, which pandas takes as sorted."""
    parts = (pd.Series(part, dtype=object).factorize() for part in zip(*keys, strict=True))
    codes, levels = zip(*parts, strict=True)
    return pd.MultiIndex(levels, codes, names=names)


def as_text(table: pd.DataFrame) -> str:
    with pd.option_context("display.max_colwidth", None):
        shown = table.rename(index=_shown, columns=_shown).rename_axis(index=_shown).map(_shown)
        return shown.to_string()


def visible(text: str) -> str:
    """Escape control characters, which would steer a terminal or break an SVG file."""
    return _CONTROL.sub(lambda found: found[0].encode("unicode_escape").decode(), text)


def _shown(value: Any) -> Any:
    return visible(value) if isinstance(value, str) else value


def counted(count: int, noun: str) -> str:
    return f"1 {noun}" if count == 1 else f"{count:,} {noun}s"
