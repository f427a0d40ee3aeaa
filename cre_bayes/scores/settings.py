"""The settings of a `CausalRuleEnsemble`, which work as those of a scikit-learn estimator do."""

from dataclasses import replace
from typing import Any, Self

from sklearn.base import BaseEstimator

from cre_bayes._utils.exceptions import require_choice
from cre_bayes._utils.parallel import Runner, root_seed
from cre_bayes.rules.settings import Discovery
from cre_bayes.scores.learners.base import Learner
from cre_bayes.scores.plan import Plan, as_learner
from cre_bayes.scores.run import Run

DISCOVERY = "discovery__"


class Settings(BaseEstimator):
    def __init__(
        self,
        learner: str | Learner = "bcf",
        *,
        inference_learner: str | Learner | None = None,
        search: str = "all",
        max_depth: int = 3,
        discovery_share: float | None = None,
        discovery: Discovery | None = None,
        significance: float = 0.05,
        scores: str = "corrected",
        covariance: str = "HC3",
        clip: float | None = None,
        collapse: bool | str = "auto",
        random_state: Any = None,
        n_jobs: int | None = None,
        progressbar: bool = True,
    ) -> None:
        self.learner = learner
        self.inference_learner = inference_learner
        self.search = search
        self.max_depth = max_depth
        self.discovery_share = discovery_share
        self.discovery = discovery
        self.significance = significance
        self.scores = scores
        self.covariance = covariance
        self.clip = clip
        self.collapse = collapse
        self.random_state = random_state
        self.n_jobs = n_jobs
        self.progressbar = progressbar

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        """Return the settings, as scikit-learn does.

        Parameters
        ----------
        deep : bool, default True
            Whether to add those of the learners and of discovery, such as `discovery__cutoff`.

        Returns
        -------
        dict
        """
        params = super().get_params(deep)
        discovery = Discovery() if self.discovery is None else self.discovery
        if deep and isinstance(discovery, Discovery):
            params |= {DISCOVERY + name: value for name, value in vars(discovery).items()}
        return params

    def set_params(self, **params: Any) -> Self:
        """Change some settings, as scikit-learn does.

        Parameters
        ----------
        **params : dict
            Any that `get_params` lists. A `Discovery` is replaced and not changed, and a learner's
            name becomes a learner if one of its settings is given.

        Returns
        -------
        CausalRuleEnsemble
            This object.
        """
        keys = [key for key in params if key.startswith(DISCOVERY)]
        changes = {key.removeprefix(DISCOVERY): params.pop(key) for key in keys}
        for name in changes:
            require_choice("A setting of discovery", name, vars(Discovery()))
        if changes:
            old = params.get("discovery", self.discovery)
            params["discovery"] = Discovery(**changes) if old is None else replace(old, **changes)
        for name in ("learner", "inference_learner"):
            if any(key.startswith(f"{name}__") for key in params):
                params[name] = as_learner(name, params.get(name, getattr(self, name)))
        return super().set_params(**params)

    def _run(self) -> Run:
        settings = self.get_params(deep=False)
        runner = Runner.create(settings.pop("n_jobs"), settings.pop("progressbar"))
        seed = root_seed(settings.pop("random_state"))
        return Run(Plan.of(**settings), seed, runner)
