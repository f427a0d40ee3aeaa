"""How a study with an instrument is read and scored. Its arms are the instrument's levels."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from cre_bayes.checks.base import Check
from cre_bayes.data.columns.arms import yes_labels
from cre_bayes.data.columns.profile import Profile
from cre_bayes.data.columns.roles import Roles
from cre_bayes.data.limits import MIN_ARM
from cre_bayes.data.reader import Encoder
from cre_bayes.data.sources.frames import column_of
from cre_bayes.data.splitting import Split
from cre_bayes.data.study import Description, Record, Study
from cre_bayes.data.variables import in_natural_order, is_one_of
from cre_bayes.exceptions import DataError
from cre_bayes.inference.scores import ScoredStudy
from cre_bayes.kinds.base import Kind
from cre_bayes.kinds.instrument.first_stage import FirstStage, compliers_table, first_stage_table
from cre_bayes.kinds.instrument.scores import ScoredCompliers
from cre_bayes.kinds.instrument.strength import Strength
from cre_bayes.kinds.instrument.words import InstrumentWords


@dataclass(frozen=True)
class Offers(Record):
    offered: np.ndarray
    uptake: np.ndarray

    assigned = "instrument"
    arm_names = ("not offered", "offered")

    def arm_label(self, about: Description, arm: int) -> str | None:
        return str(arm)


class Instrument(Kind):
    marker = "instrument"
    conflicts: ClassVar[dict[str, str]] = {
        "event": "use as the outcome whether the event came by a time to which all were followed",
        **dict.fromkeys(["exposure", "scale"], "effects in compliers are differences in means"),
        **dict.fromkeys(["continuous", "control"], "recode the treatment as taken or not"),
        "cost": "choose whom to make the offer to, with the instrument as the treatment",
        "pseudo_outcome": "an instrument needs scores for the outcome and for uptake",
        "target": "effects are those in compliers",
        "adjust": "pass drop_missing=True, or take the instrument as the treatment",
    }
    record = Offers
    collapses = False
    scored = ScoredCompliers
    words = InstrumentWords
    checks: ClassVar[list[type[Check]]] = [Strength]
    tables: ClassVar[dict[str, Callable[..., pd.DataFrame]]] = {
        "first_stage": first_stage_table,
        "compliers": compliers_table,
    }

    def encoder(self, profile: Profile, roles: Roles, notices: list[str]) -> Encoder:
        return partial(_encode, roles.instrument, _offered_labels(profile, roles))

    def arranged(self, study: Study) -> Study:
        offered = study.record_as(Offers).offered
        fewest = min(offered.sum(), (1 - offered).sum())
        if fewest < MIN_ARM:
            raise DataError(
                f"The instrument {study.assigned!r} has {fewest:.0f} rows at one of its levels: "
                f"too few, as each needs at least {MIN_ARM}."
            )
        record = Offers(offered, uptake=study.treatment)
        return super().arranged(replace(study, treatment=offered, record=record))

    def split(self, study: Study, split: Split) -> Study:
        if study.clustered:
            return split.by_cluster(study)
        # The rows were dealt by their treatment, and the arms are now the instrument's.
        return split.by_row(study, (0, 0), tuple(np.bincount(study.arm).tolist()))

    def companions(self, study: Study) -> dict[str, Study]:
        roles = replace(study.about.roles, instrument=None)
        about = replace(study.about, roles=roles, family="binary")
        uptake = study.record_as(Offers).uptake
        return {"uptake": replace(study, about=about, outcome=uptake, record=Record())}

    def outcome_noise(self, scored: ScoredStudy) -> float:
        return float(np.sqrt(np.average(scored.fitted.residual**2, weights=scored.precision)))

    def summarise(self, scored: ScoredStudy, groups: list[np.ndarray]) -> dict[str, Any]:
        assert isinstance(scored, ScoredCompliers)
        return vars(FirstStage.measure(scored, groups))


def _encode(instrument: Hashable, offer: list[str], frame: pd.DataFrame) -> Offers:
    """Encode the offers. Uptake is filled in by `arranged`, from the encoded treatment."""
    offered = is_one_of(column_of(frame, instrument), offer)
    return Offers(offered, uptake=np.zeros(len(frame)))


def _offered_labels(profile: Profile, roles: Roles) -> list[str]:
    labels = list(in_natural_order(profile.columns[roles.instrument].labels))
    yes = yes_labels(labels)
    if yes is None and len(labels) == 2:
        yes = labels[1:]
    if yes is None or not 0 < len(yes) < len(labels):
        raise DataError(
            f"The instrument {roles.instrument!r} must have two values, but has "
            f"{', '.join(map(repr, labels[:3]))}. Recode it as 1 for the rows that were offered "
            "the treatment, and 0 for the others."
        )
    return yes
