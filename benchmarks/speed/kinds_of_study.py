"""What each kind of study costs, beside a plain fit of the same rows. Run nothing else meanwhile.

python -m benchmarks.speed.kinds_of_study
"""

import time
import tracemalloc
import warnings

import numpy as np
import pandas as pd

from benchmarks.common.fitting import YZ, model
from benchmarks.common.running import parser_of
from benchmarks.common.tables import show, timed
from benchmarks.coverage.averages_elsewhere import people, study
from benchmarks.designs import indirect
from benchmarks.designs.faults import analyse
from benchmarks.designs.messy import many_starts
from benchmarks.designs.sites import in_sites
from benchmarks.designs.trials import SCALES, on_scale


def seconds(table, roles, learner="bcf"):
    """Processor seconds of a fit and its printout."""
    start = time.process_time()
    str(analyse(model(learner), table, roles))
    return time.process_time() - start


def pairs(rng, rows):
    """Each study's name, then its table and roles, and those of its plain twin."""
    for scale in SCALES:
        table, roles = on_scale(rng, scale, True, rows)
        plain = roles | {"scale": "difference"} | ({"horizon": 1} if "event" in roles else {})
        yield scale, (table, roles), (table, plain)
    for design in (indirect.missing, indirect.instrument, indirect.panel):
        drawn = design(rng, rows, "rules")
        plain = drawn.table.fillna(0).filter(regex="^[xyz]")
        yield design.__name__, (drawn.table, drawn.roles), (plain, {})
    table = in_sites(rng, rows // 100, 0.3, rows)[0]
    plain = {"propensity": 0.5, "covariates": ["age", "u", "b"]}
    yield "sites", (table, plain | {"cluster": "site"}), (table, plain)


def kinds(options):
    found = {}
    for name, *both in pairs(np.random.default_rng(0), options.rows):
        own, plain = (seconds(*each, options.learner) for each in both)
        found[name] = {"seconds": own, "plain": plain, "ratio": own / plain}
    show("Processor seconds", pd.DataFrame(found).T.rename_axis("kind").round(2))


def panels(options):
    """The same number of rows, in several shapes."""
    rng, rows = np.random.default_rng(0), []
    for periods, starts in ((10, 3), (120, 3), (120, 40)):
        shape = options.rows // periods, periods, starts
        rows.append([*shape, seconds(*many_starts(rng, *shape), options.learner)])
    show("Panels", pd.DataFrame(rows, columns=["units", "periods", "starts", "seconds"]))


def average(options):
    rng = np.random.default_rng(0)
    posterior = model().fit(study(rng, "trends"), **YZ).rule_posterior()
    million = people(rng, 1_000_000).assign(group=lambda x: x.x4 > 0)
    taken = timed(posterior.average, million, by="group")[1]
    tracemalloc.start()  # which slows the call, so it is made twice
    posterior.average(million, by="group")
    peak = tracemalloc.get_traced_memory()[1] / 1e9
    print(f"`average` over a million rows: {taken:.1f} seconds, {peak:.2f} GB more")


def main():
    parts = {part.__name__: part for part in (kinds, panels, average)}
    parser = parser_of(__doc__)
    parser.add_argument("--parts", nargs="+", choices=parts, default=list(parts))
    parser.add_argument("--rows", type=int, default=4_000)
    parser.add_argument("--learner", default="bcf")
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    for scale in ("odds", "ratio of means"):  # loads the compiled code
        seconds(*on_scale(np.random.default_rng(0), scale, True), options.learner)
    for name in options.parts:
        parts[name](options)


if __name__ == "__main__":
    main()
