"""Synthetic data shaped like the paper's Medicare study. No real person or place is in it."""

import os
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.optimize import brentq
from scipy.special import expit

from cre_bayes._utils.exceptions import require_between, require_whole
from cre_bayes._utils.parallel import root_seed
from cre_bayes.data.sources.optional import optional
from cre_bayes.data.variables import Variable
from cre_bayes.rules.rule import Condition, Rule, rule_of

# Each region's share of ZIP codes, and of people exposed; the second is as in the paper.
REGIONS = {
    "Midwest": (0.24, 0.19),
    "Northeast": (0.19, 0.06),
    "South": (0.37, 0.07),
    "West": (0.2, 0.08),
}
# Each two-valued trait of a person: its levels, the second's share, and what that adds to risk.
PEOPLE = {
    "age": (("65-74", "75+"), 0.45, 0.2),
    "sex": (("female", "male"), 0.44, 0.04),
    "medicaid": (("no", "yes"), 0.15, 0.1),
}
RACES = ("Black", "Hispanic", "White", "other")
AREAS = (
    *("income", "home_value", "poverty", "no_diploma", "density", "owner_occupied"),
    *("black_share", "hispanic_share", "summer_heat", "winter_heat"),
    *("summer_humidity", "winter_humidity", "bmi", "smoking"),
)
# Invented effects: the levels that make a rule, and the risk difference that it adds.
PLANTED: dict[str, list[tuple[dict[str, int], float]]] = {
    "Midwest": [({"age": 1}, 0.02), ({"medicaid": 1, "sex": 1}, 0.03)],
    "Northeast": [({"age": 1, "sex": 0}, 0.03)],
    "South": [({"race": 0}, 0.03), ({"age": 1, "medicaid": 1}, 0.04)],
    "West": [({"medicaid": 1}, 0.03)],
}
BASELINE = 0.01
PARTITION_ROWS = 1_000_000


@dataclass(frozen=True, repr=False)
class SyntheticAirPollution:
    """A synthetic study, from `synthetic_air_pollution`. Its effects are invented.

    Attributes
    ----------
    data : pandas.DataFrame or pathlib.Path
        `region`, `zip`, the covariates, the treatment `exposed` and the five-year outcome `died`.
    individual : list of str
        The covariates that describe a person rather than a ZIP code.
    adjacency : scipy.sparse.csr_array
        Which ZIP codes are neighbours. A code is its row number.
    planted : dict
        For each region, each true rule's risk difference.
    baseline : float
        The risk difference where no rule holds.
    """

    data: Any
    individual: list[str]
    adjacency: sparse.csr_array
    planted: dict[str, dict[Rule, float]]
    baseline: float


def synthetic_air_pollution(
    rows: int = 200_000,
    *,
    zip_codes: int = 30_000,
    strength: float = 1.0,
    folder: str | os.PathLike | None = None,
    random_state: Any = None,
) -> SyntheticAirPollution:
    """Make synthetic data in the shape of the paper's study of air pollution and mortality.

    Parameters
    ----------
    rows : int, default 200000
        The paper has 35,331,290.
    zip_codes : int, default 30000
        How many areas the rows live in.
    strength : float, default 1.0
        Multiplies the planted effects. Up to 5, every risk stays between 0 and 1.
    folder : path, optional
        Write Parquet partitions into this new or empty folder, rather than hold the rows.
    random_state : int, optional
        Fixes every random number.

    Returns
    -------
    SyntheticAirPollution
    """
    require_whole("rows", rows, 1)
    require_whole("zip_codes", zip_codes, 40)
    require_between("strength", strength, 0, 5)
    rng = np.random.default_rng(root_seed(random_state))
    adjacency = _lattice(zip_codes)
    areas = _areas(adjacency, rows, rng)
    planted = {k: {_rule(v): strength * size for v, size in terms} for k, terms in PLANTED.items()}
    parts = (
        (region, _people(own, planted[str(region)], strength * BASELINE, rng))
        for region, whole in areas.groupby("region", observed=True)
        for _, own in whole.groupby(whole["people"].cumsum() // PARTITION_ROWS)
    )
    if folder is None:
        data: Any = pd.concat([part for _, part in parts], ignore_index=True)
    else:
        data = _write(parts, Path(folder))
    return SyntheticAirPollution(data, [*PEOPLE, "race"], adjacency, planted, strength * BASELINE)


def _write(parts: Any, folder: Path) -> Path:
    optional("pyarrow", "files")
    if folder.exists() and any(folder.iterdir()):
        raise FileExistsError(f"{folder} is not empty. Name a new folder.")
    for number, (region, part) in enumerate(parts):
        (folder / f"region={region}").mkdir(parents=True, exist_ok=True)
        path = folder / f"region={region}" / f"synthetic-{number}.parquet"
        part.drop(columns="region").to_parquet(path, index=False)
    return folder


def _lattice(count: int) -> sparse.csr_array:
    codes = np.arange(count)
    width = int(np.sqrt(count))
    across = codes[:-1][codes[1:] % width > 0]
    down = codes[:-width]
    pairs = np.r_[across, down], np.r_[across + 1, down + width]
    links = sparse.csr_array((np.ones(len(pairs[0])), pairs), shape=(count, count))
    return links + links.T


def _areas(adjacency: sparse.csr_array, rows: int, rng: np.random.Generator) -> pd.DataFrame:
    count = adjacency.shape[0]
    fields = rng.standard_normal((count, len(AREAS))) + 0.6 * rng.standard_normal((count, 1))
    fields += adjacency @ fields / 2  # neighbours are alike
    areas = pd.DataFrame((fields > np.median(fields, axis=0)).astype(np.int8), columns=AREAS)
    size = rng.lognormal(0, 0.7, count)
    edges = np.cumsum([0, *(s for s, _ in REGIONS.values())])
    region = np.empty(count, int)
    odds = (0.7 * areas.density + 0.4 * areas.poverty - 0.3 * areas.owner_occupied).to_numpy()
    probability = np.empty(count)
    for i, ((_, exposed), ends) in enumerate(zip(REGIONS.values(), pairwise(edges), strict=True)):
        own = slice(*(round(end * count) for end in ends))
        shift = brentq(lambda s, x=odds[own], goal=exposed: expit(x + s).mean() - goal, -9, 9)
        region[own] = i
        probability[own] = expit(odds[own] + shift)
    risk = (
        0.1
        + 0.03 * areas.poverty
        + 0.02 * areas.smoking
        + 0.02 * areas.density * (1 - areas.income)
    )
    return areas.assign(
        region=pd.Categorical.from_codes(region, list(REGIONS)),
        zip=np.arange(count, dtype=np.int32),
        exposed=(rng.random(count) < probability).astype(np.int8),
        risk=risk + rng.uniform(-0.015, 0.015, count),  # what a ZIP code's people share, unrecorded
        people=rng.multinomial(rows, size / size.sum()),
    )


def _people(
    areas: pd.DataFrame, planted: dict[Rule, float], baseline: float, rng: np.random.Generator
) -> pd.DataFrame:
    table = areas.take(np.repeat(np.arange(len(areas)), areas["people"])).reset_index(drop=True)
    risk = table["risk"].to_numpy(copy=True)
    rows = len(table)
    for name, (levels, share, harm) in PEOPLE.items():
        tilt = 1 + (table["poverty"] - 0.5) if name == "medicaid" else 1
        second = rng.random(rows) < share * tilt
        table[name] = pd.Categorical.from_codes(second.astype(np.int8), levels)
        risk += harm * second
    ends = [0.04 + 0.1 * table["black_share"], 0.16 + 0.06 * table["hispanic_share"], 0.96]
    draw = rng.random(rows)
    table["race"] = pd.Categorical.from_codes(np.sum([draw > end for end in ends], axis=0), RACES)
    effect = baseline + sum(size * rule.mask(table) for rule, size in planted.items())
    table["died"] = (rng.random(rows) < risk + table["exposed"] * effect).astype(np.int8)
    return table[["region", "zip", *PEOPLE, "race", *AREAS, "exposed", "died"]]


def _rule(levels: dict[str, int]) -> Rule:
    known = {name: each[0] for name, each in PEOPLE.items()} | {"race": RACES}
    return rule_of(
        Condition(Variable(k, "category", known[k]), levels=(v,)) for k, v in levels.items()
    )
