"""A result's scores beside its covariates again, from the study's own table."""

from dataclasses import replace
from typing import Any

from cre_bayes._utils.exceptions import DataError, require_recent
from cre_bayes._utils.parallel import Runner
from cre_bayes.data.sources.partitions import Source
from cre_bayes.data.splitting import Split
from cre_bayes.data.study import Study
from cre_bayes.designs import kind_of
from cre_bayes.diagnostics.kept import difference_between, fingerprint
from cre_bayes.diagnostics.records import Records
from cre_bayes.inference.scored_study import ScoredStudy
from cre_bayes.results.findings import Findings
from cre_bayes.results.second_table import read_like
from cre_bayes.scores.formulas import Given, PlugIn, ScoreFormula
from cre_bayes.scores.plan import Seeds
from cre_bayes.scores.several_arms import pair_of

FORMULAS = {each.name: each for each in (ScoreFormula, PlugIn, Given)}
NOT_THE_TABLE = "This is not the table that was fitted: "
REMEDY = " Pass that one, with its rows in the same order; for a new study use `validate`."


def rescored(found: Findings, records: Records, data: Any, runner: Runner) -> ScoredStudy:
    fits = require_recent(records.fits, "way to make its scores again")
    study = _own_study(found, records, data, runner)
    places = study.place_in_table
    study = replace(study, response=None if records.response is None else records.response[places])

    def scored(study: Study, name: str) -> ScoredStudy:
        kind = kind_of(study.about.roles)
        kept = fits[name].take(places)
        study, fitted = kept.restored(study)
        companions: dict[str, Any] = {
            name: scored(other, name) for name, other in kind.companions(study).items()
        }
        formula = FORMULAS[str(found.settings["scores"])](kind.target(study.about.roles))
        propensity = records.propensity[places]
        return kind.scored(study, propensity, fitted, formula, kept.precision, **companions)

    spots = tuple(spot for spot in found.breakdown.blind_spots if spot.rule is not None)
    return replace(scored(study, ""), blind_spots=spots)


def _own_study(found: Findings, records: Records, data: Any, runner: Runner) -> Study:
    try:
        study = _read(found, Source.of(data), runner)
    except DataError as error:
        raise DataError(NOT_THE_TABLE + error.args[0]) from error
    problem = None
    if study.rows != found.sizes.rows:
        problem = f"it gives {study.rows:,} rows, and not {found.sizes.rows:,}"
    elif len(study) != found.sizes.cells:
        problem = "its rows have other values, or another order"
    else:
        if found.about.treated in study.about.arms:
            arm = study.about.arms.index(found.about.treated)
            study = pair_of(study, arm, records.propensity[study.place_in_table])
        assert records.fingerprint is not None
        problem = difference_between(records.fingerprint, fingerprint(study))
    if problem is not None:
        raise DataError(f"{NOT_THE_TABLE}{problem}.{REMEDY}")
    return study


def _read(found: Findings, source: Source, runner: Runner) -> Study:
    """Encode the table as the fit did. Its cells depend on the split, if rows were collapsed."""
    # The fit took this table as it is, so its layout is not questioned again.
    about = replace(found.about, roles=replace(found.about.roles, as_meant=source.columns))
    table, _ = read_like(about, found.group_rules, source, runner)
    split = Split(found.about.discovery_share, Seeds.of(found.seed).split, found.about.order)
    return table.study(split, found.sizes.cells < found.sizes.rows, runner)
