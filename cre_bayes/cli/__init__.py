"""The `cre-bayes` command."""

from cre_bayes.cli.command import main

__all__ = ["main"]
