"""The class that users call."""

from cre_bayes.ensemble.model import CausalRuleEnsemble

__all__ = ["CausalRuleEnsemble"]
