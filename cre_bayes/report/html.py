"""The notebook card and the self-contained report. Jinja escapes every value."""

import base64
import io
from collections.abc import Callable, Mapping, Sequence
from dataclasses import fields, replace
from functools import cache, partial
from typing import Any

import jinja2
import pandas as pd

from cre_bayes._utils import style
from cre_bayes._utils.formatting import formatted, visible
from cre_bayes.designs import kind_of
from cre_bayes.posterior import summaries
from cre_bayes.posterior.row_effects import RowEffects
from cre_bayes.report import (
    journal,
    plots,
    posterior_plots,
    risk_plot,
    tables,
    text,
    trial,
)
from cre_bayes.report.account import Account
from cre_bayes.results.findings import Analysis, Findings
from cre_bayes.sites.plot import draw_sites, size_of_sites_plot
from cre_bayes.sites.tables import site_sentence

Section = dict[str, Any]
# The other sections of a result's report are folded away.
OPEN = ("Subgroups", "Sites", "Benefit by baseline risk", "Baseline characteristics", "Methods")


def card(said: Account, prefix: str = "") -> str:
    # Notebooks typeset whatever lies between two dollar signs in one run of text.
    return _render("card.html", card=_titled(said, prefix)).replace("$", "<span>$</span>")


def _titled(said: Account, prefix: str) -> Account:
    return replace(said, title=prefix + said.title)


def report(found: Findings) -> str:
    return page(text.title(found.about), [part_of(found, text.account(found), _sections(found))])


def group_report(groups: Mapping[str, Findings]) -> str:
    parts = [
        part_of(each, _titled(text.account(each), f"{name}: "), _sections(each))
        for name, each in groups.items()
    ]
    title = text.title(next(iter(groups.values())).about, arm=False)
    return page(title, parts, [("journal", _encoded(journal.journal_of_groups(groups).figure))])


def page(title: str, parts: list[dict[str, Any]], images: Sequence[tuple] = ()) -> str:
    return _render("report.html", title=title, parts=parts, images=images)


def part_of(found: Analysis, said: Account, sections: list[Section]) -> dict[str, Any]:
    own = found.about.roles
    roles = {each.name: getattr(own, each.name) for each in fields(own)}
    roles = {name: value for name, value in roles.items() if value is not None}
    roles |= {name: ", ".join(map(str, roles[name])) for name in ("covariates", "modifiers")}
    lists = {"Settings": {"seed": found.seed} | roles | found.settings, "Versions": found.versions}
    return {"card": said, "sections": sections, "lists": lists}


def section_of(title: str, lead: str, frames: list, images: list[tuple[str, str]]) -> Section:
    return {"title": title, "text": lead, "tables": [f for f in frames if len(f)], "images": images}


def _sections(found: Findings) -> list[Section]:
    def section(title: str, lead: str, frames: list, kinds: Sequence[str]) -> Section:
        images = [(kind, _plot(found, kind)) for kind in kinds if not plots.lacking(found, kind)]
        return section_of(title, lead, frames, images)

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
            + (", to which the coverage guarantee belongs." if found.was_split else "."),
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
    if (
        posterior := found.averaging.site_posterior
    ) is not None and posterior.sites.each is not None:
        image = png_of(partial(draw_sites, found), size_of_sites_plot(found))
        sections.append(
            section_of("Sites", site_sentence(found, posterior), [], [("sites", image)])
        )
    if found.breakdown.quarters is not None:
        image = png_of(partial(risk_plot.draw, found), risk_plot.SIZE, risk_plot.panels)
        lead = "One ratio for everyone gives the largest difference to those at the highest risk."
        table = formatted(trial.by_risk(found, 0.95))
        sections.append(section_of("Benefit by baseline risk", lead, [table], [("risk", image)]))
    if found.scoring.baseline is not None:
        lead = "The covariates in each arm, without weights."
        sections.append(
            section_of("Baseline characteristics", lead, [trial.baseline_table(found)], [])
        )
    return sections


def _averaged(found: Findings) -> list[Section]:
    if not (posterior := found.averaging.posterior) or not posterior.sums.terms:
        return []
    table = summaries.leading_rules(found, posterior)
    draw = partial(posterior_plots.draw, RowEffects.of(found))
    image = png_of(draw, posterior_plots.SIZE, posterior_plots.panels)
    lead = (
        "These probabilities depend on the prior, and carry none of the confirmed rules' guarantee."
    )
    return [section_of("All possible rules", lead, [formatted(table)], [("rule posterior", image)])]


def _modifiers(found: Findings) -> list[pd.DataFrame]:
    if found.breakdown.modifiers is None:
        return []
    return [formatted(tables.modifiers(found, 0.95).set_index("rule").head(10))]


def _plot(found: Findings, kind: str) -> str:
    if kind in plots.ARVIZ:
        return _encoded(plots.draw(found, kind))
    draw = partial(plots.draw, found, kind)
    own = kind_of(found.about.roles).plots.get(kind)
    if own is None or own.size is None or own.panels is None:
        return png_of(draw, _size(found, kind))
    return png_of(draw, own.size(found), partial(own.panels, found=found))


def png_of(draw: Callable[[Any], Any], size: tuple[float, float], panels: Any = None) -> str:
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
