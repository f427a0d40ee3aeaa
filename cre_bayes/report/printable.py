"""How anything that a user holds prints: as text in a console, and as a card in a notebook."""

from abc import ABC, abstractmethod

from cre_bayes._utils.formatting import visible
from cre_bayes.report import html, text
from cre_bayes.report.account import Account


class Printable(ABC):
    """A result that prints as text in a console, and as a card in a notebook."""

    @abstractmethod
    def _accounts(self) -> dict[str, Account]:
        """Return what is printed: one account under "", or several under their headings."""

    def __repr__(self) -> str:
        parts = []
        for heading, account in self._accounts().items():
            banner = visible(f"=== {heading} ===\n") if heading else ""
            parts.append(banner + text.printout(account))
        return "\n\n".join(parts)

    def _repr_html_(self) -> str:
        return "<br>".join(
            html.card(account, f"{heading}: " if heading else "")
            for heading, account in self._accounts().items()
        )
