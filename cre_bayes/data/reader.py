"""The steps of reading a table in which kinds of study differ."""

from collections.abc import Callable
from typing import ClassVar

import pandas as pd

from cre_bayes._utils.exceptions import option
from cre_bayes._utils.parallel import Runner
from cre_bayes.data.columns.outcomes import Outcome, read_outcome
from cre_bayes.data.columns.profile import Profile
from cre_bayes.data.columns.roles import Roles
from cre_bayes.data.fixed_effects import with_fixed_effect
from cre_bayes.data.sources.partitions import Source
from cre_bayes.data.splitting import Split
from cre_bayes.data.study import Record, Study

Encoder = Callable[[pd.DataFrame], Record]


class Reader:
    """Reads a study of two arms. Each kind of study overrides the steps that it does otherwise.

    The methods stand in the order in which they are called.
    """

    record: ClassVar[type[Record]] = Record
    collapses: ClassVar[bool] = True  # whether a mean outcome can stand for rows that are alike
    # What to do about a treatment that has more than two values.
    binary_advice: ClassVar[str] = (
        "For several arms use `fit_arms`, or `fit_policy`, with "
        + option("control")
        + "; for a dose pass "
        + option("continuous", True)
        + "; or recode it as 0 and 1."
    )

    def opened(self, source: Source, roles: Roles, runner: Runner) -> tuple[Source, "Reader"]:
        """Return the table to read and its reader, after any step that needs all rows at once."""
        return source, self

    def allows(self, roles: Roles, name: str) -> bool:
        """Say whether an option could be given too, so that a message may advise it."""
        return True

    def check_gaps(self, profile: Profile, roles: Roles) -> None:
        """Refuse missing values that must not be dropped."""

    def outcome(self, profile: Profile, roles: Roles, notices: list[str]) -> Outcome:
        """Say what the outcome column holds."""
        return read_outcome(profile, roles, notices)

    def encoder(self, profile: Profile, roles: Roles, notices: list[str]) -> Encoder:
        """Check the kind's own columns, and return what makes its record from a partition."""
        return self._without_columns

    def arranged(self, study: Study) -> Study:
        """Return the encoded rows as the cells whose arms are compared, or refuse them."""
        return study

    def with_fixed_effect(self, study: Study) -> Study:
        """Mark the covariate that is also the cluster, if there is one."""
        return with_fixed_effect(study)

    def split(self, study: Study, split: Split) -> Study:
        """Assign the clusters to halves and folds. Rows without clusters already have theirs."""
        return split.by_cluster(study) if study.clustered else study

    def _without_columns(self, frame: pd.DataFrame) -> Record:
        return self.record()
