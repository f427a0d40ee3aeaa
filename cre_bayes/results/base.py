"""What the results share: how they print, and how they are written to files."""

import os
from abc import abstractmethod

import pandas as pd

from cre_bayes.io import writing
from cre_bayes.io.saving import archive
from cre_bayes.io.saving.archive import Saved
from cre_bayes.report.account import Account
from cre_bayes.report.printable import Printable


class Saveable(Printable):
    """A result that can also be written as a report, and saved."""

    @abstractmethod
    def _page(self) -> str:
        """Return the HTML report."""

    @abstractmethod
    def _saved(self, rows: bool) -> Saved:
        """Return what `save` writes, with the words that are printed now."""

    def report(self, path: str | os.PathLike) -> None:
        """Write a self-contained HTML report.

        Parameters
        ----------
        path : str or path
            The file to write.
        """
        writing.write_whole(path, self._page().encode())

    def save(self, path: str | os.PathLike, *, rows: bool = True) -> None:
        """Write one file that `load` reads. A failed write leaves any old file whole.

        Parameters
        ----------
        path : str or path
            The file to write.
        rows : bool, default True
            False leaves out every row-level value, each site's label and effect, and groups with
            under five rows in an arm, for confidential data. After loading, a question that needs
            them says so. A policy has no such values.
        """
        archive.write(self._saved(rows), path)


def verdict_table(account: Account) -> pd.DataFrame:
    rows = [(each.check, each.status, each.detail) for each in account.verdicts]
    return pd.DataFrame(rows, columns=["check", "status", "detail"])
