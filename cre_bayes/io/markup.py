"""Tables of text as LaTeX and as Markdown, with nothing in a cell read as a command."""

import re

from cre_bayes.report.printed import Printed

GREEK = (
    "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi pi rho sigma tau "
    "upsilon phi chi psi omega Gamma Delta Theta Lambda Xi Pi Sigma Upsilon Phi Psi Omega"
)
LATEX = {
    # pdfLaTeX stops at a Greek letter in text, as in a β-blocker.
    **{
        letter: f"$\\{name}$"
        for letter, name in zip("αβγδεζηθικλμνξπρστυφχψωΓΔΘΛΞΠΣΥΦΨΩ", GREEK.split(), strict=True)
    },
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
    "−": "$-$",
    "≤": r"$\leq$",
    "≥": r"$\geq$",
    "∞": r"$\infty$",
}
NOT_IN_XML = re.compile(r"[\0-\x1f\x7f\x85\u2028\u2029\ud800-\udfff\ufffe\uffff]")
# What starts a tag, an entity, mathematics or a link. Renderers agree on numbered entities.
MARKDOWN_ENTITY = re.compile(r"<(?=[^\s=\d])|&(?=[#\w])|[$~]|:(?=//)|(?<=www)\.|@")


def as_latex(table: Printed) -> str:
    """Write a `tabular` that needs no package, for the user's own `table` and caption."""
    sides = "l" * table.labels + "r" * (len(table.headings) - table.labels)
    head = " & ".join(map(_stacked, table.headings, sides)) + r" \\"
    rows = [
        r"\quad " * line.is_indented + " & ".join(map(_latex, line.cells)) + r" \\"
        for line in table.lines
    ]
    lines = [rf"\begin{{tabular}}{{{sides}}}", r"\hline", head, r"\hline", *rows, r"\hline"]
    lines.append(r"\end{tabular}")
    if table.caption:
        lines.insert(0, f"% {one_line(table.caption)}")
    if table.notes:
        lines.append(rf"\par{{\footnotesize {_latex(table.notes)}\par}}")
    return "\n".join([*lines, ""])


def as_markdown(table: Printed) -> str:
    head = [_markdown(" ".join(lines)) for lines in table.headings]
    rule = [":--"] * table.labels + ["--:"] * (len(head) - table.labels)
    rows = [
        ["&emsp;" * line.is_indented + _markdown(line.cells[0]), *map(_markdown, line.cells[1:])]
        for line in table.lines
    ]
    grid = "".join(f"| {' | '.join(row)} |\n" for row in (head, rule, *rows))
    caption = table.caption and f"**{_markdown(table.caption).strip()}**\n"
    notes = table.notes and f"{_markdown(table.notes)}\n"
    return "\n".join(filter(None, [caption, grid, notes]))


def one_line(text: str) -> str:
    return NOT_IN_XML.sub(" ", text)


def _stacked(lines: tuple[str, ...], side: str) -> str:
    if len(lines) == 1:
        return _latex(lines[0])
    return rf"\shortstack[{side}]{{" + r"\\".join(map(_latex, lines)) + "}"


def _latex(cell: str) -> str:
    escaped = "".join(LATEX.get(sign, sign) for sign in one_line(cell))
    return re.sub(r"-(?=[-–])", "-{}", escaped).replace("–", "--")


def _markdown(cell: str) -> str:
    cell = MARKDOWN_ENTITY.sub(lambda found: f"&#{ord(found[0])};", one_line(cell))
    return re.sub(r"[\\`*\[\]|]|(?<![^\W_])_|_(?![^\W_])", r"\\\g<0>", cell)
