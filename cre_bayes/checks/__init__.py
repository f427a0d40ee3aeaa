"""The checks that every kind of study gets, in the order in which they are printed.

A kind's own checks are printed between the two lists.
"""

from cre_bayes.checks.balance import Balance
from cre_bayes.checks.base import Check
from cre_bayes.checks.between_sites import BetweenSites
from cre_bayes.checks.bias import Bias
from cre_bayes.checks.blind_spots import BlindSpots
from cre_bayes.checks.convergence import Convergence
from cre_bayes.checks.effect_modification import EffectModification
from cre_bayes.checks.events import Events
from cre_bayes.checks.influence import InfluentialRows
from cre_bayes.checks.missing import MissingOutcomes
from cre_bayes.checks.notices import Notices
from cre_bayes.checks.plug_in import PlugInScores
from cre_bayes.checks.positivity import Positivity
from cre_bayes.checks.replication import Replication
from cre_bayes.checks.rule_limit import RuleLimit
from cre_bayes.checks.unmeasured_modifiers import UnmeasuredModifiers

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
    InfluentialRows,
    Events,
    BetweenSites,
    UnmeasuredModifiers,
    RuleLimit,
    PlugInScores,
    Notices,
]
