"""Studies in several sites."""

import numpy as np
import pandas as pd

ROLES = {"outcome": "y", "treatment": "z", "cluster": "site", "propensity": 0.5}
ROLES |= {"covariates": ["age", "u", "b", "site"]}


def in_sites(rng, sites, spread, rows=2_000, adds=0.0, by_mean_age=0.0):
    """Sites of very unequal size. Return the table, each site's effect, and a new site's.

    `adds` is what `b = 1` adds within every site, and `by_mean_age` how far the effect rises from
    the youngest site to the oldest.
    """
    sizes = 3 + rng.multinomial(rows - 3 * sites, rng.dirichlet(np.full(sites, 1.5)))
    site = np.repeat(np.arange(sites), sizes)
    mean_age = rng.uniform(45, 70, sites)
    *effects, new = rng.normal(0.5, spread, sites + 1)
    effects = effects + by_mean_age * (mean_age - 57.5) / 25
    table = pd.DataFrame(
        {"site": site, "age": rng.normal(mean_age[site], 8), "u": rng.normal(size=rows)}
    )
    table["b"], table["z"] = rng.integers(0, 2, (2, rows))
    level = rng.normal(0, 0.5, sites)[site] + table.u
    effect = effects[site] + adds * (table.b - 0.5)
    return table.assign(y=rng.normal(level + table.z * effect)), effects, new


def by_pymc(estimate, error, prior_scale, seed=0):
    """Sample the hierarchical model. Return the spread's draws, and the sites' as draws × sites."""
    import pymc as pm

    with pm.Model():
        spread = pm.HalfStudentT("spread", nu=4, sigma=prior_scale)
        offsets = pm.Normal("offsets", shape=len(estimate))
        effects = pm.Deterministic("effects", pm.Flat("mean") + spread * offsets)
        pm.Normal("estimate", effects, np.asarray(error), observed=np.asarray(estimate))
        options = {
            "chains": 2,
            "cores": 1,
            "target_accept": 0.95,
            "compute_convergence_checks": False,
        }
        drawn = pm.sample(2_000, tune=500, random_seed=seed, progressbar=False, **options).posterior
    return drawn["spread"].values.ravel(), drawn["effects"].values.reshape(-1, len(estimate))
