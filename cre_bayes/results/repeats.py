"""How often rules and variables recur over many honest splits."""

from collections import Counter
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd

from cre_bayes._utils.formatting import as_text
from cre_bayes._utils.parallel import Runner, spawn
from cre_bayes.algorithm import analyse
from cre_bayes.data.columns.roles import Roles
from cre_bayes.data.prepare import Table
from cre_bayes.data.study import Study
from cre_bayes.diagnostics.convergence import convergence_problem
from cre_bayes.diagnostics.warning import warn_of_data, warn_of_verdicts
from cre_bayes.report import tables
from cre_bayes.results.findings import Findings
from cre_bayes.rules.rule import Rule, holds
from cre_bayes.rules.similarity import NEAR_COPY
from cre_bayes.scores.plan import ScoringPlan
from cre_bayes.scores.tasks import Task, Tasks
from cre_bayes.selection.plan import SearchPlan


@dataclass(frozen=True, repr=False)
class Repeats:
    """From `CausalRuleEnsemble.repeat`. The splits share their rows, so are not replications.

    Attributes
    ----------
    rules : pandas.DataFrame
        The share of splits that reported each rule or a near-copy (`frequency`), and its median
        `alpha` in those.
    variables : pandas.Series
        The share of splits in which a reported rule mentions each modifier.
    splits : pandas.DataFrame
        Each split's `seed`, `ate` with `lower` and `upper`, `rules` and `heterogeneity_p`.
    """

    rules: pd.DataFrame
    variables: pd.Series
    splits: pd.DataFrame

    def __repr__(self) -> str:
        splits = self.splits
        used = self.variables[self.variables > 0]
        lead = (
            f"{(splits['rules'] > 0).sum()} of {len(splits)} splits reported a rule. The ATE ran "
            f"from {splits['ate'].min():.4g} to {splits['ate'].max():.4g}, and the heterogeneity "
            f"test's median p-value is {splits['heterogeneity_p'].median():.2g}."
        )
        shown = [as_text(each.round(3)) for each in (self.rules, used.to_frame()) if len(each)]
        return "\n\n".join([lead, *shown])


def repeated(tasks: Tasks, search: SearchPlan, roles: Roles, splits: int) -> Repeats:
    table = tasks.table(roles)
    seeds = spawn(tasks.seed, splits)
    study = tasks.plan.prepare(table, seeds[0], tasks.runner)
    warn_of_data(study)
    found = tasks.runner.map_analyses(partial(_one_split, tasks.plan, search, table), seeds)
    unsettled = (each for each in found if convergence_problem(each.chains))
    warn_of_verdicts(next(unsettled, found[0]).judged())
    return tally(found, study)


def _one_split(
    plan: ScoringPlan, search: SearchPlan, table: Table, seed: int, runner: Runner
) -> Findings:
    found = analyse(plan, search, Task(plan.prepare(table, seed, runner), seed), runner)
    # Many splits' rows would fill the memory.
    return replace(found, scoring=replace(found.scoring, records=None, predictive=None))


def tally(results: list[Findings], study: Study) -> Repeats:
    counts = Counter(rule for found in results for rule in found.rules())
    head_of = _heads([rule for rule, _ in counts.most_common()], study)
    rows = [
        (str(head_of[rule][0]), split, head_of[rule][1] * alpha)
        for split, found in enumerate(results)
        for rule, alpha in zip(
            found.rules(), found.decomposition().estimates.value[2:], strict=True
        )
    ]
    grouped = pd.DataFrame(rows, columns=["rule", "split", "alpha"]).groupby("rule")
    frequency = grouped["split"].nunique() / len(results)
    alpha = grouped["alpha"].median()
    alpha = results[0].scale.shown(alpha.astype(float))
    rules = pd.DataFrame({"frequency": frequency, "alpha": alpha}, dtype=float)
    names = [study.about.variables[j].name for j in study.about.modifiers]
    used = [{name for rule in found.rules() for name in rule.variables} for found in results]
    shares = [np.mean([name in each for each in used]) for name in names]
    variables = pd.Series(shares, pd.Index(names, tupleize_cols=False), float, "frequency")
    return Repeats(
        rules.sort_values("frequency", ascending=False, kind="stable"),
        variables.sort_values(ascending=False, kind="stable"),
        pd.DataFrame([_split_row(found) for found in results]),
    )


def _heads(rules: list[Rule], study: Study) -> dict[Rule, tuple[Rule, float]]:
    """Map each rule to the first that it nearly copies, with -1 if it is that one's opposite."""
    if not rules:
        return {}
    columns = study.columns
    covariance = np.atleast_2d(
        np.cov([holds(rule, columns) for rule in rules], aweights=study.count)
    )
    correlation = covariance / np.sqrt(np.outer(covariance.diagonal(), covariance.diagonal()))
    head_of: dict[Rule, tuple[Rule, float]] = {}
    for i, rule in enumerate(rules):
        heads = (j for j in range(i) if head_of[rules[j]][0] == rules[j])
        close = (
            j
            for j in heads
            if rules[j].variables == rule.variables and abs(correlation[i, j]) >= NEAR_COPY
        )
        head = next(close, i)
        head_of[rule] = rules[head], float(np.sign(correlation[i, head]))
    return head_of


def _split_row(found: Findings) -> dict[str, float]:
    columns = tables.summary(found, "posterior", 0.95, True).iloc[0]
    return {
        "seed": found.seed,
        "ate": columns["estimate"],
        "lower": columns["lower"],
        "upper": columns["upper"],
        "rules": len(found.rules()),
        "heterogeneity_p": found.breakdown.heterogeneity.p_value,
    }
