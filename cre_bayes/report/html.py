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
from cre_bayes._utils.formatting import visible
from cre_bayes.designs import confounding, kind_of
from cre_bayes.posterior import summaries
from cre_bayes.posterior.row_effects import RowEffects
from cre_bayes.posterior.shrunk import SHRUNK
from cre_bayes.report import (
    journal,
    manuscript,
    paragraph,
    plots,
    posterior_plots,
    risk_plot,
    tables,
    text,
    trial,
)
from cre_bayes.report.account import Account
from cre_bayes.report.printed import Printed
from cre_bayes.report.view import view_of
from cre_bayes.results.findings import Analysis, Findings
from cre_bayes.sites.plot import draw_sites, size_of_sites_plot
from cre_bayes.sites.tables import site_sentence

Section = dict[str, Any]
# The other sections of a result's report are folded away.
OPEN = (
    *("Subgroups", "Median survival", "Sites", "Benefit by baseline risk"),
    *("Baseline characteristics", "E-values", "Methods"),
)
MOST_COLUMNS = 8  # that the page has room for
OF_RULES = ("Rules together", "All possible rules", "Modifiers", "Discovery")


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


def tables_page(printed: Sequence[Printed]) -> str:
    return _render("tables.html", tables=printed)


def part_of(found: Analysis, said: Account, sections: list[Section]) -> dict[str, Any]:
    own = found.about.roles
    roles = {each.name: getattr(own, each.name) for each in fields(own)}
    roles = {name: value for name, value in roles.items() if value is not None}
    roles |= {name: ", ".join(map(str, roles[name])) for name in ("covariates", "modifiers")}
    lists = {"Settings": {"seed": found.seed} | roles | found.settings, "Versions": found.versions}
    say = view_of(found).say
    sections = [each | {"text": say(each["text"])} for each in sections]
    return {"card": _as_viewed(found, said), "sections": sections, "lists": lists}


def _as_viewed(found: Analysis, said: Account) -> Account:
    """Reword the card. Its first table has both rules and shrunk estimates, so may have to go."""
    view = view_of(found)
    sentences = said.sentences
    if isinstance(found, Findings) and not view.rules:
        starts = [f"{start} {rule} " for rule in found.labels() for start in ("Where", "The rule")]
        sentences = [each for each in sentences if not each.startswith((*starts, "No rule was"))]
    shown = said.tables
    if isinstance(found, Findings) and not (view.shrunk and view.rules):
        shown = text.further_tables(found)
    verdicts = [
        replace(each, check=view.say(each.check), detail=view.say(each.detail))
        for each in said.verdicts
    ]
    return replace(
        said,
        design=list(map(view.say, said.design)),
        sentences=list(map(view.say, sentences)),
        tables=[(view.say(lead), table) for lead, table in shown],
        verdicts=verdicts,
    )


def section_of(title: str, lead: str, printed: list[Printed], images: list[tuple]) -> Section:
    filled = [part for each in printed if each.lines for part in each.in_parts(MOST_COLUMNS)]
    return {"title": title, "text": lead, "tables": filled, "images": images}


def _printed(found: Findings, table: pd.DataFrame, effects: bool = True) -> Printed:
    view = view_of(found)
    table = table if view.shrunk else table.drop(columns=SHRUNK, errors="ignore")
    return Printed.of(table, ratios=effects and found.scale.multiplies).reworded(view.say)


def _sections(found: Findings) -> list[Section]:
    def section(title: str, lead: str, frames: list, kinds: Sequence[str]) -> Section:
        if title in OF_RULES and not view_of(found).rules:
            kinds = []
        images = [(kind, _plot(found, kind)) for kind in kinds if not plots.lacking(found, kind)]
        return section_of(title, lead, frames, images)

    estimated = found.overlap is not None and found.about.roles.propensity is None
    overlap = (
        [_printed(found, tables.overlap(found.overlap))] if found.overlap and estimated else []
    )
    has_own_plots = view_of(found).rules or not found.rules()  # they may draw the rules
    sections = [
        section(
            "Subgroups",
            "A subgroup's effect is the average over everyone for whom its rule holds.",
            [manuscript.subgroups(found)],
            ["journal", *(kind_of(found.about.roles).plots if has_own_plots else [])],
        ),
        *_of_a_trial(found),
        section(
            "Rules together",
            "A rule's alpha is how much it changes the effect, the other rules being equal.",
            [
                _printed(found, tables.summary(found, "posterior", 0.95, True)),
                _printed(found, tables.subgroups(found, 0.95)),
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
            [_printed(found, tables.summary(found, "posterior", 0.95, False))],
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
            [Printed.plain(tables.diagnostics(found, found.labels()).map("{:.4g}".format))],
            ["inclusion", "trace", "ppc"],
        ),
    ]
    filled = [each for each in sections if each["images"] or each["title"] in OPEN]
    methods, works = paragraph.in_full(found, text.account(found))
    filled.append(section("Methods", methods, [], []) | {"works": works})
    filled.sort(key=lambda each: each["title"] not in OPEN)
    return [each | {"folded": each["title"] not in OPEN} for each in filled]


def _of_a_trial(found: Findings) -> list[Section]:
    sections = []
    if kind_of(found.about.roles).has_medians(found):
        sections.append(section_of("Median survival", "", [manuscript.medians(found)], []))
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
        table = _printed(found, trial.by_risk(found, 0.95), effects=False)
        sections.append(section_of("Benefit by baseline risk", lead, [table], [("risk", image)]))
    if found.scoring.baseline is not None:
        table = manuscript.characteristics(found)
        sections.append(section_of("Baseline characteristics", "", [table], []))
    if found.about.roles.propensity is None and confounding.why_no_e_value(found) is None:
        lead = (
            "To explain an estimate away, a hidden confounder would need this risk ratio with "
            "both the treatment and the outcome."
        )
        table = _printed(found, trial.e_values(found, None))
        sections.append(section_of("E-values", lead, [table], []))
    return sections


def _averaged(found: Findings) -> list[Section]:
    posterior = found.averaging.posterior
    if not posterior or not posterior.sums.terms or not view_of(found).rules:
        return []
    table = summaries.leading_rules(found, posterior)
    draw = partial(posterior_plots.draw, RowEffects.of(found))
    image = png_of(draw, posterior_plots.SIZE, posterior_plots.panels)
    lead = (
        "These probabilities depend on the prior, and carry none of the confirmed rules' guarantee."
    )
    printed = _printed(found, table)
    return [section_of("All possible rules", lead, [printed], [("rule posterior", image)])]


def _modifiers(found: Findings) -> list[Printed]:
    if found.breakdown.modifiers is None:
        return []
    return [_printed(found, tables.modifiers(found, 0.95).set_index("rule").head(10))]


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
    made = jinja2.Environment(loader=loader, autoescape=True, trim_blocks=True, finalize=_shown)
    made.globals["plain"] = Printed.plain
    return made


def _shown(value: Any) -> Any:
    return value if hasattr(value, "__html__") else visible(str(value))
