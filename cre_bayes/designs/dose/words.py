"""What a report says and draws of a dose."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from cre_bayes._utils import style
from cre_bayes._utils.formatting import p_text
from cre_bayes.designs.dose.response import DoseResponse
from cre_bayes.designs.words import Words

if TYPE_CHECKING:
    from cre_bayes.results.findings import Findings


class DoseWords(Words):
    how_fitted = "a dose, fitted with continuous=True"
    short_name = "slope"
    estimand = "Overall"
    no_sensitivity = "a dose has no odds of treatment for a confounder to multiply"

    @property
    def effect_name(self) -> str:
        return f"{super().effect_name} for one unit of {self.about.roles.treatment}"

    def allocation(self, treated: int, others: int) -> str:
        return f"with {self.about.roles.treatment} as a dose"

    def cautions(self, found: Findings) -> list[str]:
        doses = DoseResponse.of(found)
        alphas = found.decomposition().estimates.value[2:]
        sides = doses.group_doses[1:].reshape(-1, 2)
        return [
            f"The rule {label} separates high doses from low ones (about {inside:.3g} inside it "
            f"and {outside:.3g} outside), so it may only mark a bend in one curve for everyone."
            for label, alpha, (inside, outside) in zip(found.labels(), alphas, sides, strict=False)
            if doses.could_explain(alpha, inside - outside)
        ]


def plot_doses(found: Findings, ax: Any = None) -> Any:
    doses = DoseResponse.of(found)
    roles = found.about.roles
    surplus, excess, error = doses.binned.T
    ax = style.axes(ax)
    ax.errorbar(surplus, excess, 1.96 * error, fmt="o", color=style.BLUE)
    ax.plot(surplus, found.decomposition().estimates.value[0] * surplus, ":", color=style.GREY)
    title = f"The response, beside the average slope (curvature: {p_text(doses.p_value)})"
    return style.caption(
        ax, title, f"{roles.treatment}, less its expected value", f"{roles.outcome}, less expected"
    )
