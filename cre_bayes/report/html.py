"""The notebook card and the self-contained report. Jinja escapes every value."""

import base64
import io
from collections.abc import Sequence
from functools import cache
from typing import Any

import jinja2
import pandas as pd

from cre_bayes.analysis.findings import Findings
from cre_bayes.report import plots, style, tables, text
from cre_bayes.report.verdicts import verdicts


def card(found: Findings, prefix: str = "") -> str:
    # Notebooks typeset whatever lies between two dollar signs in one run of text.
    return _render("card.html", card=_card(found, prefix)).replace("$", "<span>$</span>")


def report(found: Findings) -> str:
    roles = {name: value for name, value in vars(found.about.roles).items() if value is not None}
    roles |= {name: ", ".join(map(str, roles[name])) for name in ("covariates", "modifiers")}
    lists = {"Settings": {"seed": found.seed} | roles | found.settings, "Versions": found.versions}
    return _render("report.html", card=_card(found), sections=_sections(found), lists=lists)


def _card(found: Findings, prefix: str = "") -> dict[str, Any]:
    return {
        "title": prefix + text.title(found),
        "sentences": text.sentences(found),
        "table": _summary(found, "posterior", True),
        "named": [(text.NAMED, table) for table in text.named_subgroups(found)],
        "verdicts": verdicts(found),
        "design": " ".join(text.design(found)),
    }


def _sections(found: Findings) -> list[dict[str, Any]]:
    def section(title: str, lead: str, frames: list, kinds: Sequence[str]) -> dict[str, Any]:
        images = [(kind, _png(found, kind)) for kind in kinds if not plots.lacking(found, kind)]
        shown = [frame for frame in frames if len(frame)]
        return {"title": title, "text": lead, "tables": shown, "images": images}

    overlap = [] if found.overlap is None else [tables.overlap(found.overlap).round(3)]
    sections = [
        section(
            "Effects",
            "An alpha is the difference that a rule makes, the other rules being equal. A "
            "subgroup's own effect is the average over everyone for whom its rule holds.",
            [text.formatted(tables.subgroups(found, 0.95))],
            ["forest", *(["subgroups"] if found.rules() else []), "intervals"],
        ),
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
            [_summary(found, "posterior", False)],
            ["steps", "stability"],
        ),
        section("Overlap and balance", "Are the arms comparable?", overlap, ["overlap", "balance"]),
        section(
            "Chains",
            "Diagnostics are of the raw chains, before the correction and the bootstrap.",
            [tables.diagnostics(found).map("{:.4g}".format)],
            ["inclusion", "trace", "ppc"],
        ),
    ]
    filled = [each for each in sections if each["images"]]
    return [*filled, section("Methods", text.methods(found), [], [])]


def _modifiers(found: Findings) -> list[pd.DataFrame]:
    if found.modifiers is None:
        return []
    table = tables.modifiers(found.modifiers, 0.95).assign(
        std_error=found.modifiers.allowance.error
    )
    return [text.formatted(table.set_index("rule").head(10)).drop(columns="std_error")]


def _summary(found: Findings, interval: str, pruned: bool) -> pd.DataFrame:
    return text.formatted(tables.summary(found, interval, 0.95, pruned))


def _png(found: Findings, kind: str) -> str:
    from matplotlib.figure import Figure

    if kind in plots.OWN:
        figure = Figure((8, _height(found, kind)), layout="constrained")
        plots.draw(found, kind, figure.subplots())
    else:
        import matplotlib.pyplot as plt

        figure = plots.draw(found, kind)
        plt.close(figure)
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=110, bbox_inches="tight")
    return base64.b64encode(buffer.getvalue()).decode()


def _height(found: Findings, kind: str) -> float:
    if kind in ("balance", "inclusion"):
        return 2 + 0.25 * min(len(found.about.variables), 20)
    rows = {"forest": [], "subgroups": [], "intervals": ["ATE", "baseline"]}.get(kind)
    return 3.4 if rows is None else style.height_for([*rows, *found.labels()])


def _render(template: str, **values: Any) -> str:
    return _environment().get_template(template).render(**values).strip()


@cache
def _environment() -> jinja2.Environment:
    loader = jinja2.PackageLoader("cre_bayes.report")
    return jinja2.Environment(loader=loader, autoescape=True, trim_blocks=True)
