"""How many trees an outcome needs.

With too few for its bends and interactions, each tree has to be deep, and deep trees stick: chains
then disagree, and all of them leave a bias.
"""

import numpy as np

from cre_bayes.data.study import Study
from cre_bayes.learners.fitted import spaced
from cre_bayes.learners.supervised import Problem, rounds_beyond_slopes

PILOT_ROWS, MOST_TIMES = 5_000, 3
AFFORDABLE = 4e7  # trees × cells


def trees_for(study: Study, least: int) -> int:
    """As many as boosting takes rounds, from `least` to a few times that."""
    most = int(min(MOST_TIMES * least, AFFORDABLE / len(study)))
    if most <= least:
        return least
    cells = np.flatnonzero(study.taking_part)
    sample = study.take(cells[spaced(len(cells), min(len(cells), PILOT_ROWS))])
    pilot = Problem.of_outcome(sample).with_treatment(sample.treatment)
    return int(np.clip(rounds_beyond_slopes(pilot), least, most))
