"""The settings of the steps after the first, checked."""

from dataclasses import asdict, dataclass, replace

from cre_bayes._utils.exceptions import require_between, require_choice, require_whole
from cre_bayes.data.limits import MAX_RULE_DEPTH
from cre_bayes.rules.settings import Discovery
from cre_bayes.selection.searches import Search

# The settings of discovery that selection reads. The others are for proposing.
OF_SELECTION = ("selector", "cutoff", "pfer", "subsamples", "max_rules", "rivals")


@dataclass(frozen=True)
class SearchPlan:
    search: Search
    max_depth: int
    discovery: Discovery
    significance: float
    covariance: str

    def __post_init__(self) -> None:
        require_whole("max_depth", self.max_depth, 1, MAX_RULE_DEPTH)
        require_between("significance", self.significance, 0, 1)
        require_choice("covariance", self.covariance, ("HC3", "HC0"))
        if not isinstance(self.discovery, Discovery):
            raise TypeError(f"discovery must be a cre_bayes.Discovery; got {self.discovery!r}.")

    def selecting_as(self, other: "SearchPlan") -> "SearchPlan":
        """Keep what has already shaped the candidates, and take the rest from another plan."""
        changes = {name: getattr(other.discovery, name) for name in OF_SELECTION}
        return replace(self.estimating_as(other), discovery=replace(self.discovery, **changes))

    def estimating_as(self, other: "SearchPlan") -> "SearchPlan":
        return replace(self, significance=other.significance, covariance=other.covariance)

    def error_rate(self, comparisons: int) -> float:
        """Return the family-wise error rate of one among so many arms' comparisons."""
        return self.significance / comparisons if self.significance < 1 else 1

    def describe(self) -> dict[str, object]:
        """Return the settings as plain values."""
        settings = vars(self) | asdict(self.discovery) | {"search": self.search.name}
        del settings["discovery"]
        return settings
