"""Everything that one analysis found, as plain data. It is what is shown, and what is saved."""

from dataclasses import dataclass

from cre_bayes.checks.bias import ImpliedBias
from cre_bayes.checks.convergence import Chains
from cre_bayes.checks.heterogeneity import Heterogeneity
from cre_bayes.checks.overlap import Overlap
from cre_bayes.checks.predictive import Predictive
from cre_bayes.checks.records import Records
from cre_bayes.data.study import Description
from cre_bayes.inference.decomposition import Decomposition
from cre_bayes.inference.infer import Inference
from cre_bayes.rules.discover import Discovered
from cre_bayes.rules.rule import Rule


@dataclass(frozen=True)
class Sizes:
    rows: int
    treated: int
    discovery: int
    cells: int
    clusters: int
    events: tuple[int, int] | None = None  # among controls and treated; binary outcomes and counts


@dataclass(frozen=True)
class Findings:
    about: Description
    sizes: Sizes
    settings: dict[str, object]
    seed: int
    versions: dict[str, str]
    discovered: Discovered
    inference: Inference
    heterogeneity: Heterogeneity
    chains: dict[str, Chains]  # by half; none for a learner without a posterior
    overlap: Overlap | None  # None with a user's own pseudo-outcome
    predictive: Predictive | None
    records: Records | None
    bias: ImpliedBias | None = None  # None unless the scores are doubly robust

    def decomposition(self, pruned: bool = True) -> Decomposition:
        return self.inference.pruned if pruned else self.inference.full

    def rules(self, pruned: bool = True) -> list[Rule]:
        return [self.discovered.rules[i] for i in self.decomposition(pruned).rules]

    def labels(self, pruned: bool = True) -> list[str]:
        return [str(rule) for rule in self.rules(pruned)]
