"""The findings in words, and the printout."""

import textwrap
from collections.abc import Sequence

import pandas as pd

from cre_bayes._utils.formatting import as_text, formatted, visible
from cre_bayes.data.study import Description
from cre_bayes.designs import words_of
from cre_bayes.posterior import summaries
from cre_bayes.posterior.row_effects import RowEffects
from cre_bayes.report import methods, paragraph, posterior_words, statements
from cre_bayes.report.account import Account
from cre_bayes.results.findings import Findings

WIDTH = 100


def account(found: Findings) -> Account:
    """Put the findings in words.

    A result that was loaded keeps the words that it was saved with.
    """
    if found.account is not None:
        return found.account
    search = methods.search_words(found)
    return Account(
        title=title(found.about),
        design=methods.design(found, search),
        sentences=statements.sentences(found),
        tables=[*statements.effects_table(found), *further_tables(found)],
        verdicts=[each.verdict for each in found.judged()],
        measurement=statements.measurement(found),
        methods=paragraph.written(found, search),
    )


def title(about: Description, arm: bool = True) -> str:
    """Name the comparison. Without `arm`, name all those that have its control."""
    treatment = str(about.roles.treatment)
    if about.arms:
        control, treated = about.arms
        treatment += f" ({treated} against {control})" if arm else f" (against {control})"
    return f"Effect of {treatment} on {outcome_of(about)}"


def outcome_of(about: Description) -> str:
    return str(about.roles.event_name if about.roles.event is None else about.roles.outcome)


def capitalised(words: str) -> str:
    """Capitalise the first letter only, so that a column's name stays as it is."""
    return words[:1].upper() + words[1:]


def further_tables(found: Findings) -> list[tuple[str, pd.DataFrame]]:
    """Return the tables that the kind of study adds to the printout, as text."""
    listed = words_of(found.about).tables(found)
    return [(lead, formatted(table)) for lead, table in listed if len(table)]


def printout(said: Account) -> str:
    blocks = [
        "\n".join([visible(said.title), _fill(" ".join(said.design), "")]).strip(),
        paragraphs(said.sentences),
    ]
    for lead, table in said.tables:
        blocks.append(f"{_fill(lead, '')}\n{as_text(table)}" if lead else as_text(table))
    for lead, items in said.lists:
        blocks.append("\n".join([lead, *(_fill(f"  {item}", "      ") for item in items)]))
    checks = [f"[{each.status}] {each.check}: {each.detail}" for each in said.printed_verdicts]
    blocks.append(paragraphs(checks))
    return "\n\n".join(filter(None, blocks))


def paragraphs(lines: Sequence[str]) -> str:
    return "\n".join(_fill(line, "    ") for line in lines)


def _fill(text: str, indent: str) -> str:
    return textwrap.fill(visible(text), WIDTH, subsequent_indent=indent, break_on_hyphens=False)


def posterior_account(effects: RowEffects) -> Account:
    table = formatted(summaries.leading_rules(effects.found, effects.posterior))
    return Account(
        title=f"{title(effects.found.about)}: the posterior over rules",
        design=[],
        sentences=posterior_words.sentences(effects),
        tables=[("", table)] if len(table) else [],
    )
