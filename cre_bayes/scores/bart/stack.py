"""PyMC and PyMC-BART, imported once they are known to work together. Import them from here."""

from cre_bayes.scores.bart import compat

compat.require_matching_stack()
compat.arviz()  # first, so that PyMC's import of it is quiet

import pymc as pm  # noqa: E402
import pymc_bart as pmb  # noqa: E402

__all__ = ["pm", "pmb"]
