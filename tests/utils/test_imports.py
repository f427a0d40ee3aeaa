"""The package imports its heavy dependencies only when they are needed."""

import subprocess
import sys


def test_importing_loads_nothing_heavy():
    script = "import sys, cre_bayes as cb; cb.CausalRuleEnsemble; print(*sys.modules)"
    loaded = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, check=True
    )
    assert not {"pymc", "xgboost", "matplotlib", "arviz"} & set(loaded.stdout.split())
