"""Layouts that would be taken for one row a person, coded as its roles say, and are not.

Each check yields the doubts that it has. It goes by values, and by a column's name only in support.
"""

from cre_bayes._utils.exceptions import DataError, option
from cre_bayes._utils.parallel import Runner
from cre_bayes.data.columns.profile import Profile
from cre_bayes.data.columns.roles import Roles
from cre_bayes.data.layouts.clusters import reused_labels
from cre_bayes.data.layouts.copies import repeated_people
from cre_bayes.data.layouts.events import censoring_flag, competing_risks
from cre_bayes.data.layouts.follow_up import late_entry, start_stop_rows
from cre_bayes.data.layouts.imputations import stacked_imputations
from cre_bayes.data.layouts.ratios import logged_exposure, two_codes
from cre_bayes.data.layouts.rows import Rows
from cre_bayes.data.layouts.tallies import columns_of_the_tally, summarised_outcome, uncounted_tally
from cre_bayes.data.sources.partitions import Source

# Where one layout also looks like another, the more particular comes first.
CHECKS = [
    competing_risks,
    start_stop_rows,
    censoring_flag,
    late_entry,
    two_codes,
    logged_exposure,
    uncounted_tally,
    summarised_outcome,
    columns_of_the_tally,
    stacked_imputations,
    repeated_people,
    reused_labels,
]


def check_layout(source: Source, roles: Roles, profile: Profile, runner: Runner) -> None:
    """Refuse the table at the first doubt of a column that is not `as_meant`."""
    if roles.unit is not None or not profile.rows:  # a panel checks its own units and periods
        return
    rows = Rows.of(source, roles, profile, runner)
    for check in CHECKS:
        for column, message in check(rows):
            if column not in roles.as_meant:
                meant = option("as_meant", [*roles.as_meant, column])
                raise DataError(message + " If the table is as you mean it, pass " + meant + ".")
