"""Variants of one rule share their votes, or none of them would look stable."""

import numpy as np

from cre_bayes.rules.rule import Rule


def families(
    rules: list[Rule], correlation: np.ndarray, heads: list[int], order: np.ndarray, least: float
) -> np.ndarray:
    """Each rule's head: the most correlated of those that share a variable with it.

    A rule with no such head correlated at `least` becomes one. They are taken in `order`.
    """
    head_of, heads = np.arange(len(rules)), list(heads)
    names = [set(rule.variables) for rule in rules]
    for i in order:
        if i not in heads:
            close = [h for h in heads if abs(correlation[i, h]) >= least and names[i] & names[h]]
            head_of[i] = max(close, key=lambda h: abs(correlation[i, h]), default=i)
            heads += [] if close else [i]
    return head_of


def pooled_paths(votes: np.ndarray, head_of: np.ndarray) -> np.ndarray:
    """Path × rules: how often a head or any of its family was chosen, or any other rule itself."""
    paths = votes.mean(axis=0)
    for head in np.unique(head_of):
        paths[:, head] = votes[..., head_of == head].any(axis=-1).mean(axis=0)
    return paths
