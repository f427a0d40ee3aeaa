"""The Bayesian Causal Rule Ensemble: who responds differently, as rules with honest intervals."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from cre_bayes._utils.caches import find_writable_caches as _find_writable_caches
from cre_bayes._utils.version import __version__ as __version__

if TYPE_CHECKING:
    from cre_bayes import datasets as datasets
    from cre_bayes._utils.exceptions import ConvergenceWarning as ConvergenceWarning
    from cre_bayes._utils.exceptions import DataError as DataError
    from cre_bayes._utils.exceptions import DataWarning as DataWarning
    from cre_bayes._utils.exceptions import OverlapWarning as OverlapWarning
    from cre_bayes.data.columns.binarizing import binarize as binarize
    from cre_bayes.diagnostics.heterogeneity import Heterogeneity as Heterogeneity
    from cre_bayes.diagnostics.spatial import Moran as Moran
    from cre_bayes.estimator import CausalRuleEnsemble as CausalRuleEnsemble
    from cre_bayes.io.reading.table import read_table as read_table
    from cre_bayes.results.groups import GroupResults as GroupResults
    from cre_bayes.results.loading import load as load
    from cre_bayes.results.policy import Policy as Policy
    from cre_bayes.results.policy import Targeting as Targeting
    from cre_bayes.results.repeats import Repeats as Repeats
    from cre_bayes.results.result import Result as Result
    from cre_bayes.results.rule_posterior import RulePosterior as RulePosterior
    from cre_bayes.results.sensitivity import Sensitivity as Sensitivity
    from cre_bayes.results.steps import Candidates as Candidates
    from cre_bayes.results.steps import PseudoOutcomes as PseudoOutcomes
    from cre_bayes.results.steps import Selection as Selection
    from cre_bayes.rules.rule import Rule as Rule
    from cre_bayes.rules.settings import Discovery as Discovery
    from cre_bayes.scores.bart.step import Backfit as Backfit
    from cre_bayes.scores.learners.base import Learner as Learner
    from cre_bayes.scores.learners.draws import Draws as Draws
    from cre_bayes.scores.learners.estimate import Estimate as Estimate
    from cre_bayes.scores.learners.forests import BCF as BCF
    from cre_bayes.scores.learners.forests import CausalBART as CausalBART
    from cre_bayes.scores.learners.meta import AIPW as AIPW
    from cre_bayes.scores.learners.meta import SLearner as SLearner
    from cre_bayes.scores.learners.meta import TLearner as TLearner
    from cre_bayes.scores.learners.meta import XLearner as XLearner
    from cre_bayes.scores.learners.own_model import PyMCLearner as PyMCLearner

_find_writable_caches()

# Each name is imported when first used, so that importing the package is instant.
_HOMES = {
    "estimator": ["CausalRuleEnsemble"],
    "rules.settings": ["Discovery"],
    "scores.learners.base": ["Learner"],
    "scores.learners.forests": ["BCF", "CausalBART"],
    "scores.learners.meta": ["AIPW", "SLearner", "TLearner", "XLearner"],
    "scores.learners.draws": ["Draws"],
    "scores.learners.own_model": ["PyMCLearner"],
    "scores.learners.estimate": ["Estimate"],
    "scores.bart.step": ["Backfit"],
    "results.steps": ["PseudoOutcomes", "Candidates", "Selection"],
    "results.result": ["Result"],
    "results.rule_posterior": ["RulePosterior"],
    "results.loading": ["load"],
    "results.policy": ["Policy", "Targeting"],
    "results.groups": ["GroupResults"],
    "results.repeats": ["Repeats"],
    "rules.rule": ["Rule"],
    "diagnostics.heterogeneity": ["Heterogeneity"],
    "diagnostics.spatial": ["Moran"],
    "results.sensitivity": ["Sensitivity"],
    "io.reading.table": ["read_table"],
    "data.columns.binarizing": ["binarize"],
    "_utils.exceptions": ["DataError", "DataWarning", "OverlapWarning", "ConvergenceWarning"],
}
__all__ = ["datasets"]
__all__ += [name for names in _HOMES.values() for name in names]


def __getattr__(name: str) -> Any:
    if name == "datasets":
        return import_module(f"{__name__}.datasets")
    for home, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"{__name__}.{home}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted([*__all__, "__version__"])
