"""A step that is given the wrong thing names the right call."""

from collections.abc import Mapping

from cre_bayes._utils.exceptions import option
from cre_bayes.results.result import Result
from cre_bayes.results.steps import Candidates, PseudoOutcomes, Selection

MADE_BY: dict[type, str] = {
    PseudoOutcomes: "model.pseudo_outcomes(data, outcome=..., treatment=...)",
    Candidates: "model.propose(pseudo)",
    Selection: "model.select(candidates)",
}
NEXT_CALL: dict[type, str] = {
    PseudoOutcomes: "`model.propose(pseudo)`, or to `model.estimate(pseudo, rules=[...])`",
    Candidates: "`model.select(candidates)`",
    Selection: "`model.estimate(selection)`, with no `rules`",
}


def require_step(call: str, given: object, wanted: type) -> None:
    if isinstance(given, wanted):
        return
    problem = (
        f"`{call}` takes the {wanted.__name__} from `{MADE_BY[wanted]}`, and got "
        f"{type(given).__name__}."
    )
    if type(given) in NEXT_CALL:
        problem += f" Pass that to {NEXT_CALL[type(given)]}."
    elif isinstance(given, Result):
        problem += " A result keeps no draws, so its steps cannot be taken again."
    elif isinstance(given, Mapping) and any(isinstance(each, wanted) for each in given.values()):
        problem += f" Choose one arm, as in pseudo[{next(iter(given))!r}]."
    raise TypeError(problem)


def require_halves(pseudo: PseudoOutcomes, share: float | None) -> None:
    """Refuse the split, unless the first step fitted a model to that discovery half alone."""
    made = pseudo.plan.discovery_share
    if made is not None and share in (None, made):
        return
    asked = option("search", "split") if share is None else option("discovery_share", share)
    raise ValueError(
        "The split needs a model of its own discovery half, which these pseudo-outcomes lack, and "
        "a later step never samples. Call `pseudo_outcomes` again on a model with " + asked + "."
    )
