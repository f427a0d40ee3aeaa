"""The kinds of study. Each says what it needs of the table, makes scores, and has its own words."""

from cre_bayes.data.study import Description, Study
from cre_bayes.kinds.dose import Dose
from cre_bayes.kinds.instrument import Instrument
from cre_bayes.kinds.panel import Panel
from cre_bayes.kinds.ratio import Ratio
from cre_bayes.kinds.survival import Survival
from cre_bayes.kinds.two_arms import TwoArms


def kind_of(about: Description) -> TwoArms:
    """Several arms are no kind apart: `several_arms` makes them into pairs of any of these."""
    kinds = {
        Survival: about.censored,
        Ratio: about.ratio,
        Dose: about.roles.continuous,
        Instrument: about.roles.instrument is not None,
        Panel: about.roles.unit is not None,
    }
    return next((kind for kind, applies in kinds.items() if applies), TwoArms)(about)


def arranged(study: Study) -> Study:
    return kind_of(study.about).arranged(study)
