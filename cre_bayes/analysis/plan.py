"""An analysis's settings, checked, and the table made ready for them: all before any sampling."""

from dataclasses import asdict, dataclass
from typing import Any

from cre_bayes.checks.chances import contradicted_chances
from cre_bayes.checks.telltale import telltale_covariates
from cre_bayes.data.limits import MAX_RULE_DEPTH
from cre_bayes.data.prepare import Table
from cre_bayes.data.splitting import Split, half_of, require_both_arms
from cre_bayes.data.study import Study
from cre_bayes.exceptions import require_between, require_choice, require_whole
from cre_bayes.inference.prespecified import parse_subgroups
from cre_bayes.inference.scores import Scored
from cre_bayes.kinds import arranged, kind_of
from cre_bayes.learners.base import Learner
from cre_bayes.learners.forests import BCF, CausalBART
from cre_bayes.learners.meta import AIPW, SLearner, TLearner, XLearner
from cre_bayes.parallel import Runner, spawn
from cre_bayes.rules.settings import Discovery
from cre_bayes.threads import one_thread_each

SEARCHES = ("split", "all")
LEARNERS = {
    "bcf": BCF,
    "bart": CausalBART,
    "aipw": AIPW,
    "s": SLearner,
    "t": TLearner,
    "x": XLearner,
}


@dataclass(frozen=True)
class Plan:
    learner: Learner
    inference_learner: Learner
    search: str
    max_depth: int
    discovery_share: float
    discovery: Discovery
    significance: float
    scores: str
    covariance: str
    clip: float | None
    collapse: bool | str

    @classmethod
    def of(cls, *, learner: Any, inference_learner: Any, discovery: Any, **rest: Any) -> "Plan":
        first = as_learner("learner", learner)
        second = (
            first
            if inference_learner is None
            else as_learner("inference_learner", inference_learner)
        )
        return cls(first, second, discovery=Discovery() if discovery is None else discovery, **rest)

    def __post_init__(self) -> None:
        require_choice("search", self.search, SEARCHES)
        require_whole("max_depth", self.max_depth, 1, MAX_RULE_DEPTH)
        require_between("discovery_share", self.discovery_share, 0, 1, inclusive=False)
        require_between("significance", self.significance, 0, 1)
        require_choice("scores", self.scores, ("corrected", "plugin"))
        require_choice("covariance", self.covariance, ("HC3", "HC0"))
        require_choice("collapse", self.collapse, ("auto", True, False))
        if self.clip is not None:
            require_between("clip", self.clip, 0, 0.49)
        if not isinstance(self.discovery, Discovery):
            raise TypeError(f"discovery must be a cre_bayes.Discovery; got {self.discovery!r}.")
        if self.collapse is True and not self._takes_cells():
            raise ValueError("collapse=True needs the built-in learners with their default models.")

    @property
    def propensity_model(self) -> Any:
        models = (self.inference_learner.propensity_model, self.learner.propensity_model)
        return next((each for each in models if each is not None), None)

    @one_thread_each()
    def prepare(self, table: Table, seed: int, runner: Runner) -> Study:
        share = self.discovery_share if self.search == "split" else 0.5
        split = Split(share, spawn(seed, 1)[0])
        study = table.study(
            split, self.collapse if self._takes_cells() else False, arranged, runner
        )
        if self.scores == "plugin" and (kind := kind_of(study.about)).scored is not Scored:
            raise ValueError(
                f"{kind.name} is made of doubly robust scores; leave out scores='plugin'."
            )
        parse_subgroups(study)
        given = study.about.roles.pseudo_outcome is not None
        for side in (True, False) if self.search == "split" else ():
            require_both_arms(half_of(study, side), split=True)
        require_both_arms(study)
        for learner in () if given else (self.learner, self.inference_learner):
            learner._check(study)
        notices = () if given else (*telltale_covariates(study), *contradicted_chances(study))
        return study.noting(*notices)

    def describe(self) -> dict[str, object]:
        settings = vars(self) | asdict(self.discovery)
        del settings["discovery"]
        return {
            k: " ".join(repr(v).split()) if isinstance(v, Learner) else v
            for k, v in settings.items()
        }

    def _takes_cells(self) -> bool:
        return self.learner._takes_cells() and self.inference_learner._takes_cells()


def as_learner(name: str, given: Any) -> Learner:
    if isinstance(given, Learner):
        return given
    if not isinstance(given, str):
        raise TypeError(
            f"{name} must be one of {', '.join(map(repr, LEARNERS))}, or an instance of "
            f"cre_bayes.Learner such as BCF(); got {given!r}."
        )
    require_choice(name, given, LEARNERS)
    return LEARNERS[given]()
