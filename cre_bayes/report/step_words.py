"""What each of the first three steps prints."""

from typing import Any

import pandas as pd

from cre_bayes._utils.formatting import counted
from cre_bayes.data.study import Description
from cre_bayes.designs import words_of
from cre_bayes.inference.scored_study import ScoredStudy
from cre_bayes.report import methods, tables, text
from cre_bayes.report.account import Account

SHOWN = 10  # rows of a table
SCORES = {
    "corrected": "a doubly robust score",
    "plugin": "a plug-in score",
    "given": "its own score",
}


def pseudo_outcomes(scored: ScoredStudy, settings: dict[str, Any], table: pd.DataFrame) -> Account:
    about = scored.study.about
    words = words_of(about)
    lines = [f"Each of {words.rows(scored.study.rows)} has {SCORES[scored.formula.name]}."]
    if about.roles.pseudo_outcome is None:
        learner = settings["inference_learner"].partition("(")[0]
        draws = f"{scored.draw_count:,} posterior draws" if scored.draw_count else "no posterior"
        lines.append(f"The learner is {learner}, with {draws}.")
    scale = "logarithm of the " if words.scale.multiplies else ""
    lines.append(
        f"Their mean, Σ weighted_score / Σ weight, estimates the {scale}{words.overall_name}. "
        "Next: `model.propose(pseudo)`."
    )
    shown = table.drop(columns="half").head(SHOWN // 2).map("{:.4g}".format)
    return _account(about, "the pseudo-outcomes", lines, "The first rows of `scores()`:", shown)


def candidates(about: Description, settings: dict[str, Any], table: pd.DataFrame) -> Account:
    kept = table[table["dropped_by"].isna()]
    rows = methods.SEARCH_WORDS[settings["search"]].finding
    lines = [
        f"The pool from {rows} has {counted(len(table), 'rule')} of up to "
        f"{counted(settings['max_depth'], 'condition')}, and {len(kept):,} passed the filters"
        f"{_dropped(table)}. Next: `model.select(candidates)`."
    ]
    shown = kept.set_index("rule")[["length", "frequency"]].head(SHOWN).astype(str)
    return _account(about, "the candidates", lines, "The most often proposed:", shown)


def selection(about: Description, settings: dict[str, Any], table: pd.DataFrame) -> Account:
    chosen = table[table["dropped_by"].isna()]
    cutoff = (
        "" if settings["selector"] == "cv_lasso" else f", at a cutoff of {settings['cutoff']:g}"
    )
    lines = [
        f"{text.capitalised(methods.SELECTORS[settings['selector']])} chose "
        f"{counted(len(chosen), 'rule')}{cutoff}. None is tested yet. Next: "
        "`model.estimate(selection)`."
    ]
    shown = chosen.set_index("rule")[["stability"]].map("{:.2f}".format)
    return _account(about, "the selection", lines, "", shown)


def _dropped(table: pd.DataFrame) -> str:
    counts = table["dropped_by"].value_counts()
    listed = ", ".join(f"{step} {counts[step]:,}" for step in tables.STEPS if step in counts)
    return f" (dropped by {listed})" if listed else ""


def _account(
    about: Description, step: str, lines: list[str], lead: str, table: pd.DataFrame
) -> Account:
    listed = [(lead, table.rename_axis(None))] if len(table) else []
    return Account(f"{text.title(about)}: {step}", [], lines, listed)
