import csv
import re
from itertools import combinations
from xml.etree import ElementTree

import markdown
import matplotlib.pyplot as plt
import numpy as np
import openpyxl
import pandas as pd
import pytest

from cre_bayes.io import writing
from cre_bayes.report import plots
from tests.helpers import ROLES, fit, quick_bcf, quick_fit, quick_model, widths_that_cut_off

NAMES = {
    "x1": "<script>",
    "x2": "$a_b^",
    "x5": "=1+1",
    "x6": "_cost $",
    "y": "$\\bad{$",
    "z": "</title><img src=x>",
}


@pytest.fixture(scope="module")
def awkward(study):
    return fit(
        study.data.rename(columns=NAMES), quick_bcf(), outcome=NAMES["y"], treatment=NAMES["z"]
    )


@pytest.mark.parametrize("kind", sorted({*plots.COMMON, *plots.ARVIZ} - {"risk", "sites"}))
def test_every_plot_draws_with_awkward_names_and_with_no_rules(awkward, no_rules, kind):
    for result in (awkward, no_rules):
        ax = plt.subplots()[1] if kind in plots.COMMON else None
        drawn = result.plot(kind, ax=ax)
        assert drawn is ax or isinstance(drawn, plt.Figure)
        drawn.figure.canvas.draw()
        assert any(each.has_data() for each in drawn.figure.axes)


def test_the_forest_plot_shows_the_summary(awkward):
    ax, table = awkward.plot("forest"), awkward.summary()
    assert [label.get_text() for label in ax.get_yticklabels()] == list(table.index[2:])
    points = np.nanmax([line.get_xdata() for line in ax.lines[1:]], axis=0)
    np.testing.assert_allclose(points, table["estimate"].iloc[2:])
    assert len(awkward.sensitivity().plot().figure.canvas.print_to_buffer()[0]) > 0


def test_the_journal_figure_shows_each_sides_effect_and_events(study):
    data = study.data.assign(y=(study.data["y"] > 0) * 1)
    result = quick_fit(data, settings={"search": "all"}, subgroups=["x3 = 1"])
    ax, groups, named = result.plot(), result.subgroups(), result.prespecified()
    points = [line.get_xdata()[0] for line in ax.lines if line.get_marker() == "s"]
    sides = [
        *groups[["estimate", "outside"]].to_numpy().ravel(),
        *named.iloc[0][["inside", "outside"]],
    ]
    np.testing.assert_allclose(points, sides)
    shown = {each.get_text() for each in ax.texts}
    for mask in (result.rules[0].mask(data), data["x3"] == 0):
        for _, arm in data[mask].groupby("z"):
            assert f"{arm['y'].sum()}/{len(arm)}" in shown


def test_without_a_rule_no_figure_draws_a_difference_among_effects(no_rules):
    def points(ax):
        marked = [line.get_xdata() for line in ax.lines if line.get_marker() != "None"]
        return np.concatenate(marked).tolist()

    overall = no_rules.summary().loc["ATE"]
    assert points(no_rules.plot()) == [overall["estimate"], overall["shrunk"]]
    assert points(no_rules.plot("forest")) == []


def test_no_text_of_the_journal_figure_overlaps_or_leaves_it(study):
    long = {name: f"a long name for the covariate {name}" for name in study.data if name[0] == "x"}
    named = [f"{long[f'x{j}']} = 1 & {long[f'x{j + 1}']} = 0" for j in range(1, 9)]
    ax = quick_fit(study.data.rename(columns=long), subgroups=named).plot()
    ax.figure.canvas.draw()
    boxes = [each.get_window_extent() for each in ax.texts if each.get_text()]
    assert not any(a.overlaps(b) for a, b in combinations(boxes, 2))
    assert all(ax.figure.bbox.contains(*corner) for box in boxes for corner in box.corners())


def test_markdown_and_latex_keep_text_as_text(tmp_path):
    names = ["a|b *c* _d_ e_f", "<b>$x$</b> &amp; [l](u) `c` \\", "50% #1 {~^}\n--"]
    table = pd.DataFrame({"estimate": -1.234, "std_error": 0.11}, pd.Index(names, name="term"))
    for suffix in ("md", "tex"):
        writing.write_table(table, tmp_path / f"t.{suffix}")
    page = markdown.markdown((tmp_path / "t.md").read_text("utf-8"), extensions=["tables"])
    cells = [[cell.text for cell in row] for row in ElementTree.fromstring(page).iter("tr")]
    assert cells[1:] == [[name.replace("\n", " "), "−1.23", "0.11"] for name in names]
    lines = (tmp_path / "t.tex").read_text().splitlines()
    assert lines[6] == r"50\% \#1 \{\textasciitilde{}\textasciicircum{}\} -{}- & $-$1.23 & 0.11 \\"
    assert [len(re.findall(r"(?<!\\)&", line)) for line in lines[4:7]] == [2, 2, 2]


def test_a_plot_that_cannot_be_drawn_says_why(study):
    with pytest.raises(ValueError, match="Bayesian learner"):
        quick_fit(study.data).plot("trace")


def test_exported_text_is_never_a_formula(study, tmp_path):
    data = study.data.rename(columns={"x1": "=1+1"}).assign(site=np.resize(["=A1", "@b"], 2000))
    results = quick_model().fit_by(data, by="site", **ROLES)
    results.export(tmp_path / "t.csv")
    results.export(tmp_path / "t.xlsx")
    with (tmp_path / "t.csv").open(encoding="utf-8-sig") as file:
        assert ["'=A1", "'=1+1 = 1 & x2 = 0"] in [row[:2] for row in csv.reader(file)]
    cells = [
        cell for row in openpyxl.load_workbook(tmp_path / "t.xlsx").active.rows for cell in row
    ]
    assert {cell.data_type for cell in cells if str(cell.value).startswith("=")} == {"s"}


def test_the_card_escapes_names(awkward):
    card = awkward._repr_html_()
    assert "&lt;script&gt;" in card
    assert "<script" not in card
    assert "<img" not in card


def test_the_report_in_a_real_browser(awkward, tmp_path, browser):
    awkward.report(path := tmp_path / "report.html")
    page, requests = browser, []
    page.on("request", lambda request: requests.append(request.url))
    page.goto(path.as_uri())
    assert page.locator("h2").all_inner_texts()[:3] == [
        "Subgroups",
        "Baseline characteristics",
        "Methods",
    ]
    assert [image.is_visible() for image in page.locator("img").all()].count(True) == 1
    text, colours = page.inner_text("body"), []
    assert all(name in text for name in [*NAMES.values(), "Methods", "seed", "pymc"])
    assert page.locator("script").count() == 0
    assert page.evaluate("[...document.images].filter(i => i.naturalWidth > 300).length") == 12
    assert [url for url in requests if not url.startswith("data:")] == [path.as_uri()]
    for scheme in ("light", "dark"):
        page.emulate_media(color_scheme=scheme)
        colours.append(page.evaluate("getComputedStyle(document.querySelector('td')).color"))
    assert colours == ["rgb(0, 0, 0)", "rgb(255, 255, 255)"]
    assert widths_that_cut_off(page) == []
