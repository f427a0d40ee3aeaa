"""How a study with an instrument is read and scored. Its arms are the instrument's levels."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from cre_bayes._utils.exceptions import DataError, option
from cre_bayes._utils.parallel import Runner
from cre_bayes.data.columns.profile import Profile
from cre_bayes.data.columns.roles import Roles
from cre_bayes.data.limits import MIN_ARM
from cre_bayes.data.reader import Encoder
from cre_bayes.data.sources.frames import column_of
from cre_bayes.data.splitting import Split
from cre_bayes.data.study import Description, Record, Study
from cre_bayes.data.variables import is_one_of
from cre_bayes.designs.base import Kind
from cre_bayes.designs.instrument.first_stage import FirstStage, compliers_table, first_stage_table
from cre_bayes.designs.instrument.offers import offered_labels
from cre_bayes.designs.instrument.scores import ScoredCompliers
from cre_bayes.designs.instrument.strength import Strength
from cre_bayes.designs.instrument.unmoved import unmoved_groups
from cre_bayes.designs.instrument.words import InstrumentWords
from cre_bayes.diagnostics.check import Check
from cre_bayes.inference.blind_spots import BlindSpot
from cre_bayes.inference.scored_study import ScoredStudy
from cre_bayes.scores.models.response import with_response


@dataclass(frozen=True)
class Offers(Record):
    offered: np.ndarray
    uptake: np.ndarray
    labels: tuple[str, str]  # the instrument's own, the offer last

    assigned = "instrument"
    arm_names = ("not offered", "offered")

    def arm_label(self, about: Description, arm: int) -> str | None:
        return self.labels[arm]

    @property
    def groups(self) -> np.ndarray:
        """Number the rows by their offer and their uptake."""
        return (2 * self.offered + self.uptake).astype(int)

    def shortfall(self, study: Study, arms: list[np.ndarray]) -> str | None:
        uptake = self.uptake[np.any(arms, axis=0)]
        return "compliers" if np.ptp(uptake) == 0 else None


AMOUNTS = (
    "take the instrument as the treatment, for the effect of the offer. Recoding the amount as "
    "taken or not breaks the exclusion restriction if the offer also changes how much people take, "
    "and then gives wrong effects and false rules"
)


class Instrument(Kind):
    marker = "instrument"
    conflicts: ClassVar[dict[str, str]] = {
        "event": "use as the outcome whether the event came by a time to which all were followed",
        **dict.fromkeys(["exposure", "scale"], "effects in compliers are differences in means"),
        **dict.fromkeys(["continuous", "control"], AMOUNTS),
        "cost": "choose whom to make the offer to, with the instrument as the treatment",
        "pseudo_outcome": "an instrument needs scores for the outcome and for uptake",
        "target": "effects are those in compliers",
    }
    own_options: ClassVar[dict[str, str]] = {
        "offered": option("offered") + " is a level of " + option("instrument") + ": name that too."
    }
    binary_advice = f"With an instrument it cannot be an amount: {AMOUNTS}."
    record = Offers
    by_group = ("effect", "error")
    collapses = False
    scored = ScoredCompliers
    words = InstrumentWords
    checks: ClassVar[list[type[Check]]] = [Strength]
    tables: ClassVar[dict[str, Callable[..., pd.DataFrame]]] = {
        "first_stage": first_stage_table,
        "compliers": compliers_table,
    }

    def encoder(self, profile: Profile, roles: Roles, notices: list[str]) -> Encoder:
        return partial(_encode, roles.instrument, offered_labels(profile, roles))

    def arranged(self, study: Study) -> Study:
        offered = study.record_as(Offers).offered
        fewest = min(offered.sum(), (1 - offered).sum())
        if fewest < MIN_ARM:
            raise DataError(
                f"The instrument {study.assigned!r} has {fewest:.0f} rows at one of its levels: "
                f"too few, as each needs at least {MIN_ARM}."
            )
        record = replace(study.record_as(Offers), uptake=study.treatment)
        study = replace(study, treatment=offered, record=record)
        if study.response is not None:
            _require_some_seen(study)
        return super().arranged(study)

    def split(self, study: Study, split: Split) -> Study:
        if study.clustered:
            return split.by_cluster(study)
        # The rows were dealt by their treatment, and the arms are now the instrument's.
        return split.by_row(study, (0, 0), tuple(np.bincount(study.arm).tolist()))

    def with_outcome(self, study: Study, seed: int, runner: Runner) -> Study:
        if study.response is None:
            return study
        # Those who refuse an offer often leave, and differ from the rest in what is not recorded.
        return with_response(study, study.record_as(Offers).groups, seed, runner)

    def blind_spots(self, scored: ScoredStudy) -> list[BlindSpot]:
        assert isinstance(scored, ScoredCompliers)
        return [*unmoved_groups(scored), *super().blind_spots(scored)]

    def companions(self, study: Study) -> dict[str, Study]:
        roles = replace(study.about.roles, instrument=None, drop_missing=False)
        about = replace(study.about, roles=roles, family="binary")
        uptake = study.record_as(Offers).uptake
        return {
            "uptake": replace(study, about=about, outcome=uptake, response=None, record=Record())
        }

    def outcome_noise(self, scored: ScoredStudy) -> float:
        return float(np.sqrt(np.average(scored.fitted.residual**2, weights=scored.precision)))

    def summarise(self, scored: ScoredStudy, groups: list[np.ndarray]) -> dict[str, Any]:
        assert isinstance(scored, ScoredCompliers)
        return vars(FirstStage.measure(scored, groups))


def _encode(instrument: Hashable, arms: tuple[list[str], list[str]], frame: pd.DataFrame) -> Offers:
    """Encode the offers. Uptake is filled in by `arranged`, from the encoded treatment."""
    offered = is_one_of(column_of(frame, instrument), arms[1])
    return Offers(offered, uptake=np.zeros(len(frame)), labels=(arms[0][0], arms[1][0]))


def _require_some_seen(study: Study) -> None:
    """Refuse to adjust for missing outcomes if some rows have nobody to stand for them."""
    offers = study.record_as(Offers)
    rows = np.bincount(offers.groups)
    unseen = np.flatnonzero((rows > 0) & (np.bincount(offers.groups, study.taking_part) == 0))
    if len(unseen):
        arm, took = divmod(int(unseen[0]), 2)
        roles = study.about.roles
        raise DataError(
            f"None of the {rows[unseen[0]]:,} rows with {study.assigned} = {offers.labels[arm]} "
            f"that {'took' if took else 'did not take'} the treatment has an outcome in "
            f"{roles.outcome!r}, so nobody can stand for them. Find the outcomes of some."
        )
