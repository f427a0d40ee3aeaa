"""What a figure or a table is to leave out, and its word for the study's rows."""

import re
from dataclasses import dataclass

from cre_bayes.results.findings import Analysis, Findings

SINGULAR = {"people": "person", "children": "child", "women": "woman", "men": "man"}
ROWS = r"\b[Rr]ows?\b(?!=)"  # but not the option `rows=`


@dataclass(frozen=True)
class View:
    shrunk: bool = True
    rules: bool = True
    rows: str = "rows"
    row: str = "row"
    names: tuple[str, ...] = ()  # the user's own that hold the word "row", and stay as they are

    @property
    def everyone(self) -> str:
        return f"All {self.rows}"

    def say(self, text: str) -> str:
        """Put the user's word for the rows into one of the library's sentences."""
        words = {"rows": self.rows, "row": self.row}
        words |= {old.capitalize(): new[:1].upper() + new[1:] for old, new in words.items()}
        kept = [rf"(?<!\w){re.escape(name)}(?!\w)" for name in self.names]
        pattern = "|".join([*kept, f"({ROWS})"])
        return re.sub(pattern, lambda found: words.get(found[1], found[0]), text)


@dataclass(frozen=True, kw_only=True)
class Viewed(Findings):
    """Findings on their way to a figure, a table or a page. They are never saved."""

    view: View


def view_of(found: Analysis) -> View:
    return found.view if isinstance(found, Viewed) else View()


def singular(plural: str) -> str:
    return SINGULAR.get(plural, re.sub(r"ies$", "y", plural).removesuffix("s"))
