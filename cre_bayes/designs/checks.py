"""The checks that every kind of study gets, in the order in which they are printed.

A kind's own checks are printed between the two lists.
"""

from cre_bayes.data.columns.roles import Roles
from cre_bayes.designs import kind_of
from cre_bayes.diagnostics.balance import Balance
from cre_bayes.diagnostics.bias import Bias
from cre_bayes.diagnostics.blind_spots import BlindSpots
from cre_bayes.diagnostics.check import Check
from cre_bayes.diagnostics.convergence import Convergence
from cre_bayes.diagnostics.dropout import MissingOutcomes
from cre_bayes.diagnostics.events import Events
from cre_bayes.diagnostics.heterogeneity import EffectModification
from cre_bayes.diagnostics.influence import InfluentialRows
from cre_bayes.diagnostics.notices import Notices
from cre_bayes.diagnostics.own_posterior import OwnPosterior
from cre_bayes.diagnostics.plug_in import PlugInScores
from cre_bayes.diagnostics.positivity import Positivity
from cre_bayes.diagnostics.replication import Replication
from cre_bayes.diagnostics.rule_limit import RuleLimit
from cre_bayes.diagnostics.unmeasured_modifiers import UnmeasuredModifiers
from cre_bayes.sites.check import BetweenSites

OF_THE_DESIGN: list[type[Check]] = [
    Replication,
    EffectModification,
    Convergence,
    Positivity,
    Balance,
    MissingOutcomes,
    BlindSpots,
]
OF_THE_ESTIMATES: list[type[Check]] = [
    Bias,
    OwnPosterior,
    InfluentialRows,
    Events,
    BetweenSites,
    UnmeasuredModifiers,
    RuleLimit,
    PlugInScores,
    Notices,
]


def checks_of(roles: Roles, *scopes: str) -> list[Check]:
    """List the checks of a fit in the order of the printout: all, or those of some scopes."""
    kind = kind_of(roles)
    listed = [*OF_THE_DESIGN, *kind.checks, *OF_THE_ESTIMATES]
    return [check(kind) for check in listed if not scopes or check.scope in scopes]
