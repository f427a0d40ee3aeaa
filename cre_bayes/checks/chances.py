"""Whether the chances of treatment that the user declares could have given the arms."""

from collections.abc import Iterator

import numpy as np

from cre_bayes.checks.overlap import chance_of_sum
from cre_bayes.data.study import Study
from cre_bayes.exceptions import option

BEYOND_CHANCE = 3.5  # standard deviations
MATERIAL = 0.1  # of the rarer arm's share: a large trial that loses a few rows is not at fault


def contradicted_chances(study: Study) -> Iterator[str]:
    about, people = study.about, study.count * study.weight
    if about.roles.propensity is None:
        return
    chances = study.propensity[:, None] if study.chances is None else study.chances
    for arm, chance in enumerate(chances.T, 1):
        gaps = people * ((study.arm == arm) - chance) / people.sum()
        stated, gap = np.average(chance, weights=people), gaps.sum()
        noise = chance_of_sum(study, gaps - gap * people / people.sum())
        label = about.treated if about.roles.instrument is None else 1
        if abs(gap) > max(BEYOND_CHANCE * noise, MATERIAL * min(stated, 1 - stated)):
            yield (
                f"{stated + gap:.0%} of the rows have {about.roles.assigned} = "
                f"{about.arms[arm] if about.arms else label}, where the chances given "
                f"imply {stated:.0%}. The intervals will be wrong: correct "
                + option("propensity")
                + ", or leave it out to have it estimated."
            )
