"""A policy as tables, sentences and checks."""

from collections.abc import Iterator
from numbers import Real
from typing import cast

import numpy as np
import pandas as pd

from cre_bayes._utils.formatting import formatted, p_text, with_interval
from cre_bayes.designs import words_of
from cre_bayes.diagnostics.check import ATTENTION, NOTE, Verdict
from cre_bayes.inference.estimates import check_interval
from cre_bayes.policy.findings import PolicyArm, PolicyFindings
from cre_bayes.policy.targeting import SHARES, Ranking
from cre_bayes.report import methods
from cre_bayes.report.account import Account
from cre_bayes.report.methods import SearchWords

ALL_ROWS = SearchWords("all used to choose the policy", finding="all rows", measuring="", test="")
NO_BETTER = (
    "On held-out rows, choosing by rules did no better than treating everyone, so the data do not "
    "support the rules below over that."
)
GAINS = ["over nobody", "over everyone", "over random"]


def summary(found: PolicyFindings, interval: str, level: float) -> pd.DataFrame:
    columns = found.gains.columns(interval, level) | {"share": found.changed, "stability": np.nan}
    return pd.DataFrame(columns, GAINS[: len(found.changed)])


def chance_positive(found: PolicyFindings) -> pd.Series:
    chances = (found.gains.draws > 0).mean(axis=0)
    return pd.Series(chances, GAINS[: len(chances)], name="chance_positive")


def rivals(found: PolicyFindings) -> list[str]:
    """Say what each gain is over."""
    whom = ["nobody", "everyone", "the same share at random"]
    return [f"treating {each}" for each in whom[: len(found.changed)]]


def assignments(found: PolicyFindings) -> pd.DataFrame:
    policy = found.assignment
    index = [*map(str, policy.rules), "otherwise" if policy.rules else "everyone"]
    names = np.array(found.levels if found.levels else ["control", "treated"], object)
    return pd.DataFrame(
        {"arm": names[[*policy.arms, policy.otherwise]], "share": found.shares}, index
    )


def targeting(found: PolicyArm, level: float) -> list[pd.DataFrame]:
    """Return the curves, their areas and the quintiles, each indexed first by ranking."""
    check_interval("sandwich", level)
    both = zip(*(_ranking(each, level) for each in (found.learner, found.rules)), strict=True)
    return [pd.concat(each, keys=["learner", "rules"], names=["ranking"]) for each in both]


def _ranking(ranking: Ranking, level: float) -> list[pd.DataFrame]:
    curves: dict[str, np.ndarray] = {}
    for name, curve in (("toc", ranking.toc), ("qini", ranking.qini)):
        lower, upper = curve.simultaneous(level)
        curves |= {name: curve.value, f"{name}_lower": lower, f"{name}_upper": upper}
    return [
        pd.DataFrame(curves, pd.Index(SHARES, name="share")),
        pd.DataFrame(
            ranking.areas.columns("sandwich", level), pd.Index(["AUTOC", "Qini"], name="area")
        ),
        pd.DataFrame(
            ranking.quintiles.columns("sandwich", level), pd.RangeIndex(1, 6, name="quintile")
        ),
    ]


def account(
    found: PolicyFindings, search: SearchWords = ALL_ROWS, test: str = "test on all rows"
) -> Account:
    """Put a policy in words. One that was loaded keeps the words that it was saved with."""
    if found.account is not None:
        return found.account
    table = formatted(summary(found, "posterior", 0.95).drop(columns="stability"))
    return Account(
        title=title(found),
        design=_design(found, search),
        sentences=_sentences(found),
        tables=[("", table)],
        verdicts=[*_own_verdicts(found, test), *(each.verdict for each in found.judged())],
        methods=_methods(found, search),
    )


def title(found: PolicyFindings) -> str:
    roles = found.about.roles
    aim = "raise" if found.settings["maximize"] else "lower"
    outcome = roles.event_name if roles.event is None else roles.outcome
    what = f"the risk of {roles.event_name}" if roles.counts_events else outcome
    return f"Whom to treat with {roles.treatment}, to {aim} {what}"


def unit(found: PolicyFindings) -> str:
    """Return what a gain is measured in."""
    roles = found.about.roles
    per = "person" if roles.exposure is None else f"unit of {roles.exposure}"
    net = ", net of cost" if _has_cost(found) else ""
    avoided = "" if found.settings["maximize"] else " avoided"
    return f"{words_of(found.about).outcome_name}{avoided} per {per}{net}"


def _sentences(found: PolicyFindings) -> list[str]:
    policy = found.assignment
    table = summary(found, "posterior", 0.95)
    lines = [
        f"{_action(found, arm)} those with {rule} ({share:.0%} of the population)."
        for rule, arm, share in zip(policy.rules, policy.arms, found.shares, strict=False)
    ]
    if found.oversized is not None:
        lines.append(_oversized(found))
    elif lines:
        lines.append("Treat nobody else.")
    else:
        blanket = (
            f"{_action(found, policy.otherwise)} everyone" if policy.otherwise else "Treat nobody"
        )
        lines.append(f"{blanket}: no rule did clearly better.")
    if _loses_to_everyone(found):
        lines.insert(0, NO_BETTER)
    others = rivals(found)
    if len(found.levels) > 2:
        best = f" with {found.levels[found.blanket]}, the best single arm"
        others[1:] = [each + best for each in others[1:]]
    lines.append(f"Gains are measured {found.validation}, in {unit(found)}.")
    for other, (_, row), chance in zip(
        others, table.iterrows(), chance_positive(found), strict=True
    ):
        if row["share"] > 0:
            odds = "over 99%" if chance > 0.99 else "under 1%" if chance < 0.01 else f"{chance:.0%}"
            lines.append(
                f"Over {other}, the policy gains {with_interval(row, '95% interval ')}. The "
                f"posterior probability that this is positive is {odds}."
            )
    return lines


def _design(found: PolicyFindings, search: SearchWords) -> list[str]:
    lines = methods.design(found, search)
    budget = found.settings["budget"]
    if _has_cost(found):
        lines.append(f"The cost of a treatment is {_cost(found.about.roles.cost)}.")
    if budget is not None:
        lines.append(f"At most {budget:.1%} may be treated.".replace(".0%", "%"))
    return lines


def _own_verdicts(found: PolicyFindings, test: str) -> Iterator[Verdict]:
    answer = "shows" if found.p_value < 0.05 else "does not show"
    detail = f"The {test} {answer} that the benefit varies ({p_text(found.p_value)})."
    yield Verdict("Heterogeneity", NOTE, detail)
    if _loses_to_everyone(found):
        yield Verdict(
            "Policy", ATTENTION, "Its held-out gain over treating everyone is not above 0."
        )
    if found.oversized is not None:
        yield Verdict("Budget", ATTENTION, "It is mostly unspent, as the best group is larger.")


def _loses_to_everyone(found: PolicyFindings) -> bool:
    """Say whether the rules did no better than treating everyone, if the budget allows that."""
    budget = cast(float | None, found.settings["budget"])
    is_affordable = budget is None or budget >= 1
    return bool(found.assignment.rules) and is_affordable and found.gains.value[1] <= 0


def _methods(found: PolicyFindings, search: SearchWords) -> str:
    return (
        f"We used cre_bayes {found.versions['cre_bayes']}. {' '.join(_design(found, search))} "
        "An exact search over policy trees of up to two conditions' depth "
        f"chose the policy on {search.finding}. Its gains are means of doubly robust scores, "
        "measured "
        f"{found.validation}, with intervals from a Bayesian bootstrap. Targeting is summarised by "
        f"rank-weighted average treatment effects (Yadlowsky and others 2025). "
        f"{methods.assumptions(found)}"
    )


def _oversized(found: PolicyFindings) -> str:
    group = found.oversized
    budget = cast(float, found.settings["budget"])
    assert group is not None
    left = budget - found.shares[:-1].sum()
    who = "everyone" if group.rule is None else f"those with {group.rule}"
    arm = f" from {found.levels[group.arm]}" if len(found.levels) > 2 else ""
    return (
        f"The budget is smaller than the best group, {who} ({group.share:.0%} of the population)"
        f", who gain about {group.benefit:.3g} each{arm}. Treat a random {left / group.share:.0%} "
        f"of them, for a gain of about {left * group.benefit:.3g} per person. Rules take whole "
        "groups, so `predict` and the gains below leave that draw out."
    )


def _action(found: PolicyFindings, arm: int) -> str:
    return f"Give {found.levels[arm]} to" if len(found.levels) > 2 else "Treat"


def _cost(cost: object) -> str:
    if isinstance(cost, dict):
        return ", ".join(f"{_cost(each)} for {arm}" for arm, each in cost.items())
    return f"{float(cost):,.7g}" if isinstance(cost, Real) else str(cost)


def _has_cost(found: PolicyFindings) -> bool:
    return "cost" in found.about.roles.special or found.about.roles.cost != 0
