"""The scales that effects are measured on."""

from cre_bayes._utils.exceptions import require_choice
from cre_bayes.data.columns.roles import Roles
from cre_bayes.designs.scales.censored import Hazard, Risk
from cre_bayes.designs.scales.difference import Scale
from cre_bayes.designs.scales.odds import Odds
from cre_bayes.designs.scales.ratio import Ratio

SCALES: dict[str, Scale] = {
    "difference": Scale(),
    "ratio": Ratio(),
    "odds": Odds(),
    "risk": Risk(),
    "hazard": Hazard(),
}


def scale_of(roles: Roles) -> Scale:
    require_choice("scale", roles.scale, SCALES)
    return SCALES[roles.scale]
