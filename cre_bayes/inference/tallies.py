"""What a table of subgroups shows beside the effects, and how far those follow baseline risk."""

from dataclasses import dataclass, replace

import numpy as np

from cre_bayes.inference.sandwich import regress
from cre_bayes.inference.scored_study import ScoredStudy


@dataclass(frozen=True)
class Tally:
    """Of one group of rows."""

    rows: np.ndarray  # of the control and the treated arm; all doses are in the first
    events: np.ndarray | None
    control: float | None  # the adjusted mean outcome without treatment


def tally(scored: ScoredStudy, cells: np.ndarray) -> Tally:
    study = scored.study
    weight = scored.difference[0].weight
    cells = cells & study.compared
    control = None
    if scored.has_arm_means:
        control = float(scored.control @ cells / (weight @ cells)) if weight @ cells else np.nan
    events = None if study.events is None else study.by_arm(study.events * cells).round()
    return Tally(study.by_arm(study.count * cells), events, control)


def alphas_from_risk(
    scored: ScoredStudy, measured: np.ndarray, masks: np.ndarray
) -> np.ndarray | None:
    """Return the alphas that a constant ratio would give, for the differences of risks or rates."""
    scores = scored.difference[0]
    is_difference = scored.scores is scores
    is_amount = scored.study.about.family == "continuous" and not scored.study.is_risk
    if not is_difference or is_amount or not scored.has_arm_means:
        return None
    if (risk := scored.control.sum()) <= 0:
        return None
    design = np.column_stack([np.ones(len(masks)), masks]) * measured[:, None]
    gaps = regress(replace(scores, total=scored.control), design).coefficients[1:]
    return gaps * scores.total.sum() / risk
