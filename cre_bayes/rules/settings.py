"""The settings of rule discovery."""

from dataclasses import dataclass

from cre_bayes._utils.exceptions import require_between, require_choice, require_whole


@dataclass(frozen=True, kw_only=True)
class Discovery:
    """How rules are proposed, filtered and selected. Pass it as `discovery=`.

    Parameters
    ----------
    forest_trees, boosted_trees : int, default 40
        Trees in the random forest and in the XGBoost ensemble that propose rules.
    bootstrap : bool, default True
        Whether the forest's trees sample rows with replacement.
    min_leaf : int, default 20
        The fewest of the searched rows that a rule may hold for, or fail for.
    max_leaves : int, optional
        The most leaves in a tree. By default the depth alone limits it.
    max_candidates : int, default 200
        How many of the most frequent proposals are kept.
    decay : float, default 0.025
        A condition is pruned if the rule loses less than this share of what it explains.
    min_share : float, default 0.02
        Rules that hold for a smaller share of the rows, or fail for one, are extreme.
    max_correlation : float, default 1.0
        Of two rules correlated at least this much, either way, the longer or rarer is redundant.
    selector : {"stepwise", "lasso", "cv_lasso"}, default "stepwise"
        Stability selection over a penalised search, or over the paper's lasso; or one
        cross-validated lasso, without stability selection.
    cutoff : float, default 0.7
        The share of subsamples that must vote for a rule before it is tested.
    pfer : float, default 2.0
        The per-family error rate. It limits how many rules one subsample may choose.
    subsamples : int, default 100
        How many halves of the rows vote in stability selection.
    max_rules : int, default 10
        The most rules that are tested.
    rivals : int, default 2
        Under the split, how many rules that fit nearly as well may accompany each rule of the
        stepwise selector to the inference half; and how many runners-up. "all" has none.
    """

    forest_trees: int = 40
    boosted_trees: int = 40
    bootstrap: bool = True
    min_leaf: int = 20
    max_leaves: int | None = None
    max_candidates: int = 200
    decay: float = 0.025
    min_share: float = 0.02
    max_correlation: float = 1.0
    selector: str = "stepwise"
    cutoff: float = 0.7
    pfer: float = 2.0
    subsamples: int = 100
    max_rules: int = 10
    rivals: int = 2

    def __post_init__(self) -> None:
        require_whole("forest_trees", self.forest_trees, 0, 10_000)
        require_whole("boosted_trees", self.boosted_trees, 0 if self.forest_trees else 1, 10_000)
        require_choice("bootstrap", self.bootstrap, (True, False))
        require_whole("min_leaf", self.min_leaf, 1)
        if self.max_leaves is not None:
            require_whole("max_leaves", self.max_leaves, 2)
        require_whole("max_candidates", self.max_candidates, 1, 2_000)
        require_between("decay", self.decay, 0, 1)
        require_between("min_share", self.min_share, 0, 0.5)
        require_between("max_correlation", self.max_correlation, 0, 1)
        require_choice("selector", self.selector, ("stepwise", "lasso", "cv_lasso"))
        require_between("cutoff", self.cutoff, 0.55, 1)
        require_between("pfer", self.pfer, 0, float("inf"), inclusive=False)
        require_whole("subsamples", self.subsamples, 2, 10_000)
        require_whole("max_rules", self.max_rules, 1, 30)
        require_whole("rivals", self.rivals, 0, 10)
