"""The notebook card and the self-contained report. Jinja escapes every value."""

import base64
import io
from collections.abc import Callable, Mapping, Sequence
from dataclasses import fields, replace
from functools import cache, partial
from typing import Any

import jinja2
import pandas as pd

from cre_bayes.account import Account
from cre_bayes.drawing import style
from cre_bayes.findings import Analysis, Findings, PolicyFindings
from cre_bayes.formatting import formatted, visible
from cre_bayes.kinds import kind_of
from cre_bayes.report import (
    averaging,
    averaging_plots,
    journal,
    plots,
    policy,
    policy_plots,
    risk_plot,
    sites,
    tables,
    text,
    trial,
)
from cre_bayes.report.row_effects import RowEffects

Section = dict[str, Any]
# The other sections of a result's report are folded away.
OPEN = ("Subgroups", "Sites", "Benefit by baseline risk", "Baseline characteristics", "Methods")


def card(said: Account, prefix: str = "") -> str:
    # Notebooks typeset whatever lies between two dollar signs in one run of text.
    return _render("card.html", card=_titled(said, prefix)).replace("$", "<span>$</span>")


def _titled(said: Account, prefix: str) -> Account:
    return replace(said, title=prefix + said.title)


def report(found: Findings) -> str:
    return _page(text.title(found), [_part(found, text.account(found), _sections(found))])


def group_report(groups: Mapping[str, Findings]) -> str:
    parts = [
        _part(each, _titled(text.account(each), f"{name}: "), _sections(each))
        for name, each in groups.items()
    ]
    title = text.title(next(iter(groups.values())), arm=False)
    return _page(title, parts, [("journal", _encoded(journal.journal_of_groups(groups).figure))])


def policy_report(found: PolicyFindings) -> str:
    gains = _png(partial(policy_plots.gains, found), (8, policy_plots.gains_height(found)))
    lead = f"They are measured {found.validation}."
    sections = [_section("Gains", lead, [], [("gains", gains)])]
    for i, arm in enumerate(found.arms, 1):
        curves, areas, quintiles = policy.targeting(arm, 0.95)
        draw = partial(policy_plots.targeting, curves, quintiles)
        images = [
            (k, _png(partial(draw, k, policy.unit(found)), (8, 3.4))) for k in policy_plots.KINDS
        ]
        name = f": {found.levels[i]}" if len(found.arms) > 1 else ""
        lead = "The gap between the learner's ranking and the rules' is what readability costs."
        sections.append(_section(f"Targeting{name}", lead, [formatted(areas)], images))
    sections.append(_section("Methods", policy.account(found).methods, [], []))
    return _page(policy.title(found), [_part(found, policy.account(found), sections)])


def _page(title: str, parts: list[dict[str, Any]], images: Sequence[tuple] = ()) -> str:
    return _render("report.html", title=title, parts=parts, images=images)


def _part(found: Analysis, said: Account, sections: list[Section]) -> dict[str, Any]:
    own = found.about.roles
    roles = {each.name: getattr(own, each.name) for each in fields(own)}
    roles = {name: value for name, value in roles.items() if value is not None}
    roles |= {name: ", ".join(map(str, roles[name])) for name in ("covariates", "modifiers")}
    lists = {"Settings": {"seed": found.seed} | roles | found.settings, "Versions": found.versions}
    return {"card": said, "sections": sections, "lists": lists}


def _section(title: str, lead: str, frames: list, images: list[tuple[str, str]]) -> Section:
    return {"title": title, "text": lead, "tables": [f for f in frames if len(f)], "images": images}


def _sections(found: Findings) -> list[Section]:
    def section(title: str, lead: str, frames: list, kinds: Sequence[str]) -> Section:
        images = [(kind, _plot(found, kind)) for kind in kinds if not plots.lacking(found, kind)]
        return _section(title, lead, frames, images)

    estimated = found.overlap is not None and found.about.roles.propensity is None
    overlap = [tables.overlap(found.overlap).round(3)] if found.overlap and estimated else []
    sections = [
        section(
            "Subgroups",
            "A subgroup's effect is the average over everyone for whom its rule holds.",
            [formatted(trial.subgroup_table(found))],
            ["journal", *kind_of(found.about.roles).plots],
        ),
        *_of_a_trial(found),
        section(
            "Rules together",
            "A rule's alpha is how much it changes the effect, the other rules being equal.",
            [
                formatted(tables.summary(found, "posterior", 0.95, True)),
                formatted(tables.subgroups(found, 0.95)),
            ],
            ["forest", "intervals"] if found.rules() else [],
        ),
        *_averaged(found),
        section(
            "Modifiers",
            "Each variable's best single condition, on all rows, allowing for the search.",
            _modifiers(found),
            ["curve"],
        ),
        section(
            "Discovery",
            "This is the fit before the significance filter"
            + ("." if found.searched_all else ", to which the coverage guarantee belongs."),
            [formatted(tables.summary(found, "posterior", 0.95, False))],
            ["steps", "stability"],
        ),
        section(
            "Overlap and balance",
            "Are the arms comparable?",
            overlap,
            ["overlap", "balance"] if estimated else ["balance"],
        ),
        section(
            "Chains",
            "Diagnostics are of the raw chains, before the scores and the bootstrap.",
            [tables.diagnostics(found, found.labels()).map("{:.4g}".format)],
            ["inclusion", "trace", "ppc"],
        ),
    ]
    filled = [each for each in sections if each["images"] or each["title"] in OPEN]
    filled.append(section("Methods", text.account(found).methods, [], []))
    filled.sort(key=lambda each: each["title"] not in OPEN)
    return [each | {"folded": each["title"] not in OPEN} for each in filled]


def _of_a_trial(found: Findings) -> list[Section]:
    sections = []
    if (posterior := found.site_posterior) is not None and posterior.sites.each is not None:
        image = _png(partial(sites.draw, found), sites.size_for(found))
        sections.append(_section("Sites", sites.sentence(found, posterior), [], [("sites", image)]))
    if found.quarters is not None:
        image = _png(partial(risk_plot.draw, found), risk_plot.SIZE, risk_plot.panels)
        lead = "One ratio for everyone gives the largest difference to those at the highest risk."
        table = formatted(trial.by_risk(found, 0.95))
        sections.append(_section("Benefit by baseline risk", lead, [table], [("risk", image)]))
    if found.baseline is not None:
        lead = "The covariates in each arm, without weights."
        sections.append(
            _section("Baseline characteristics", lead, [trial.baseline_table(found)], [])
        )
    return sections


def _averaged(found: Findings) -> list[Section]:
    if not (posterior := found.averaged) or not posterior.sums.terms:
        return []
    table = averaging.leading_rules(found, posterior)
    draw = partial(averaging_plots.draw, RowEffects.of(found))
    image = _png(draw, averaging_plots.SIZE, averaging_plots.panels)
    lead = (
        "These probabilities depend on the prior, and carry none of the confirmed rules' guarantee."
    )
    return [_section("All possible rules", lead, [formatted(table)], [("rule posterior", image)])]


def _modifiers(found: Findings) -> list[pd.DataFrame]:
    if found.modifiers is None:
        return []
    return [formatted(tables.modifiers(found, 0.95).set_index("rule").head(10))]


def _plot(found: Findings, kind: str) -> str:
    if kind in plots.ARVIZ:
        return _encoded(plots.draw(found, kind))
    draw = partial(plots.draw, found, kind)
    own = kind_of(found.about.roles).plots.get(kind)
    if own is None or own.size is None or own.panels is None:
        return _png(draw, _size(found, kind))
    return _png(draw, own.size(found), partial(own.panels, found=found))


def _png(draw: Callable[[Any], Any], size: tuple[float, float], panels: Any = None) -> str:
    from matplotlib.figure import Figure

    figure = Figure(size, layout="constrained")
    draw(panels(figure) if panels else figure.subplots())
    return _encoded(figure)


def _encoded(figure: Any) -> str:
    if figure.canvas.manager:
        import matplotlib.pyplot as plt

        plt.close(figure)
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=110, bbox_inches="tight")
    return base64.b64encode(buffer.getvalue()).decode()


def _size(found: Findings, kind: str) -> tuple[float, float]:
    if kind == "journal":
        return journal.size_for(found)
    if kind in ("balance", "inclusion"):
        return 8, 2 + 0.25 * min(len(found.about.variables), 20)
    if kind == "stability":
        return 8, style.height_for_legend(found.labels(pruned=False))
    rows = {"forest": [], "intervals": ["ATE", "baseline"]}.get(kind)
    return 8, 3.4 if rows is None else style.height_for([*rows, *found.labels()])


def _render(template: str, **values: Any) -> str:
    return _environment().get_template(template).render(**values).strip()


@cache
def _environment() -> jinja2.Environment:
    loader = jinja2.PackageLoader("cre_bayes.report")
    return jinja2.Environment(loader=loader, autoescape=True, trim_blocks=True, finalize=_shown)


def _shown(value: Any) -> Any:
    return value if hasattr(value, "__html__") else visible(str(value))
