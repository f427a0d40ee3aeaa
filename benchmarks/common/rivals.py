"""Other estimators that several benchmarks use."""

import subprocess
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

WIDTH = 3.92  # of a 95% interval, in standard errors


def in_r(rscript, code, table):
    """Run R code on the table `d`, and return the numbers that it prints last."""
    with tempfile.TemporaryDirectory() as folder:
        table.to_csv(path := Path(folder, "in"), index=False)
        (script := Path(folder, "run.R")).write_text(f'd <- read.csv("{path}")\n{code}\n')
        printed = subprocess.check_output([rscript, script], stderr=subprocess.DEVNULL)
    return np.array(printed.splitlines()[-1].split(), float)


def arrays(table, roles):
    """The outcome (a rate, if there is an exposure), the treatment, covariates and weights."""
    time = table[roles["exposure"]] if "exposure" in roles else pd.Series(1.0, table.index)
    x = table.drop(columns=["y", "z", roles.get("exposure", "y")])
    x = x.astype({roles["cluster"]: "category"}) if "cluster" in roles else x
    x = pd.get_dummies(x, drop_first=True).to_numpy(float)
    return (table["y"] / time).to_numpy(), table["z"].to_numpy(), x, time.to_numpy()


def least_squares(table, roles):
    """The estimate and its limits, with every covariate as a linear term, and robust errors."""
    import statsmodels.api as sm

    (y, z, x, weight), errors = arrays(table, roles), {"cov_type": "HC3"}
    if "cluster" in roles:
        groups = pd.factorize(table[roles["cluster"]])[0]
        errors = {"cov_type": "cluster", "cov_kwds": {"groups": groups}}
    fitted = sm.WLS(y, np.column_stack([z, np.ones(len(z)), x]), weight).fit(**errors)
    return fitted.params[0], *fitted.conf_int()[0]


def ancova_error(table):
    _, lower, upper = least_squares(table, {})
    return (upper - lower) / WIDTH
