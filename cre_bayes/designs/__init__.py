"""The kinds of study. Each says what it needs of the table, makes scores, and has its own words.

Several arms are no kind apart: `scores/several_arms.py` makes them into pairs of any of these.
"""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import pandas as pd

from cre_bayes._utils.exceptions import option
from cre_bayes._utils.parallel import Runner
from cre_bayes.data.columns.roles import Roles
from cre_bayes.data.prepare import NO_KNOWN, Known, Table
from cre_bayes.data.sources.partitions import Source
from cre_bayes.data.study import Description
from cre_bayes.designs.base import Kind
from cre_bayes.designs.dose.kind import Dose
from cre_bayes.designs.instrument.kind import Instrument
from cre_bayes.designs.panel.kind import Panel
from cre_bayes.designs.scales import scale_of
from cre_bayes.designs.survival.hazards import Hazards
from cre_bayes.designs.survival.kind import Survival
from cre_bayes.designs.words import Words

if TYPE_CHECKING:
    from cre_bayes.results.findings import Findings

# A fit is of the first kind that applies.
KINDS: list[type[Kind]] = [
    Panel,
    Instrument,
    Hazards,
    Survival,
    Dose,
    Kind,
]


def kind_of(roles: Roles) -> Kind:
    return next(kind for kind in KINDS if kind.applies(roles))(scale_of(roles))


def words_of(about: Description) -> Words:
    kind = kind_of(about.roles)
    return kind.words(about, kind.scale, kind.record.arm_names)


def read(source: Source, roles: Roles, runner: Runner, known: Known = NO_KNOWN) -> Table:
    """Check the options, and then the table, as their kind of study requires."""
    roles.check_options()
    kind = kind_of(roles)
    kind.check_options(roles)
    for other in KINDS:
        for name, message in other.own_options.items():
            if roles.given(name) and name not in kind.own_options:
                raise ValueError(message)
    return Table.check(source, roles, kind, runner, known)


def own_table(found: Findings, name: str, **options: Any) -> pd.DataFrame:
    """Return a table that only one kind of study has, or say which kind that is."""
    tables = kind_of(found.about.roles).tables
    if name not in tables:
        owner = next(kind for kind in KINDS if name in kind.tables)
        raise ValueError(f"`{name}` is for {owner.words.how_fitted}.")
    return tables[name](found, **options)


def as_panel(roles: Roles, target: str | None) -> Roles:
    """Fill in what a panel implies: effects on the treated, and intervals by unit.

    `target` is the one that was asked for, if any.
    """
    if roles.unit is None or roles.time is None:
        raise TypeError("unit and time must each name a column.")
    if target not in (None, "att"):
        raise ValueError(
            "A panel gives effects on the treated. Leave out " + option("target") + "."
        )
    return replace(
        roles, target="att", cluster=roles.unit if roles.cluster is None else roles.cluster
    )
