"""Tables of text as LaTeX and as Markdown, with nothing in a cell read as a command."""

import re

import pandas as pd

LATEX = {
    **{sign: "\\" + sign for sign in "&%$#_{}"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "`": r"\textasciigrave{}",
    "[": "{[}",  # at the start of a row, either would be an argument of the line break before it
    "*": "{*}",
}
NEGATIVE = re.compile(r"-[\d.,e+-]+")
# What starts a tag, an entity, mathematics or a link. Renderers agree on numbered entities.
MARKDOWN_ENTITY = re.compile(r"<(?=[^\s=\d])|&(?=[#\w])|[$~]|:(?=//)|(?<=www)\.|@")


def as_latex(table: pd.DataFrame, labels: int) -> str:
    """Write a `tabular` that needs no package. The first so many columns are labels."""
    head, *rows = (" & ".join(map(_latex, row)) + r" \\" for row in _rows(table))
    columns = "l" * labels + "r" * (table.shape[1] - labels)
    lines = [rf"\begin{{tabular}}{{{columns}}}", r"\hline", head, r"\hline", *rows, r"\hline"]
    return "\n".join([*lines, r"\end{tabular}", ""])


def as_markdown(table: pd.DataFrame, labels: int) -> str:
    head, *rows = ([_markdown(cell) for cell in row] for row in _rows(table))
    rule = [":--"] * labels + ["--:"] * (table.shape[1] - labels)
    return "".join(f"| {' | '.join(row)} |\n" for row in (head, rule, *rows))


def _rows(table: pd.DataFrame) -> list[list[str]]:
    rows = [table.columns, *table.itertuples(index=False)]
    return [
        [re.sub(r"[\0-\x1f\x7f\x85\u2028\u2029]", " ", str(cell)) for cell in row] for row in rows
    ]


def _latex(cell: str) -> str:
    if NEGATIVE.fullmatch(cell):
        return "$-$" + cell[1:]
    return re.sub(r"-(?=-)", "-{}", "".join(LATEX.get(sign, sign) for sign in cell))


def _markdown(cell: str) -> str:
    cell = MARKDOWN_ENTITY.sub(lambda found: f"&#{ord(found[0])};", cell)
    return re.sub(r"[\\`*\[\]|]|(?<![^\W_])_|_(?![^\W_])", r"\\\g<0>", cell)
