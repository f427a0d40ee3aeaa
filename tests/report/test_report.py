import csv
import shutil

import matplotlib.pyplot as plt
import numpy as np
import openpyxl
import pytest

from cre_bayes.report import plots
from tests.helpers import ROLES, fit, model, quick_bcf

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


@pytest.mark.parametrize("kind", [*plots.OWN, *plots.ARVIZ])
def test_every_plot_draws_with_awkward_names_and_with_no_rules(awkward, no_rules, kind):
    for result in (awkward, no_rules):
        ax = plt.subplots()[1] if kind in plots.OWN else None
        drawn = result.plot(kind, ax=ax)
        assert drawn is ax or isinstance(drawn, plt.Figure)
        drawn.figure.canvas.draw()
        assert any(each.has_data() for each in drawn.figure.axes)


def test_the_forest_plot_shows_the_summary(awkward):
    ax, table = awkward.plot(), awkward.summary()
    assert [label.get_text() for label in ax.get_yticklabels()] == list(table.index[2:])
    points = np.nanmax([line.get_xdata() for line in ax.lines[1:]], axis=0)
    np.testing.assert_allclose(points, table["estimate"].iloc[2:] + table.loc["ATE", "estimate"])
    assert len(awkward.sensitivity().plot().figure.canvas.print_to_buffer()[0]) > 0


def test_a_plot_that_cannot_be_drawn_says_why(study):
    with pytest.raises(ValueError, match="Bayesian learner"):
        fit(study.data).plot("trace")


def test_exported_text_is_never_a_formula(study, tmp_path):
    data = study.data.rename(columns={"x1": "=1+1"}).assign(site=np.resize(["=A1", "@b"], 2000))
    results = model().fit_by(data, by="site", **ROLES)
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


def test_the_report_in_a_real_browser(awkward, tmp_path):
    playwright = pytest.importorskip("playwright.sync_api")
    if not (chromium := shutil.which("chromium") or shutil.which("chromium-browser")):
        pytest.skip("Chromium is not on the PATH")
    awkward.report(path := tmp_path / "report.html")
    with playwright.sync_playwright() as driver:
        page, requests = driver.chromium.launch(executable_path=chromium).new_page(), []
        page.on("request", lambda request: requests.append(request.url))
        page.goto(path.as_uri())
        text, colours = page.inner_text("body"), []
        assert all(name in text for name in [*NAMES.values(), "Methods", "seed", "pymc"])
        assert page.locator("script").count() == 0
        assert page.evaluate("[...document.images].filter(i => i.naturalWidth > 300).length") == 11
        assert [url for url in requests if not url.startswith("data:")] == [path.as_uri()]
        for scheme in ("light", "dark"):
            page.emulate_media(color_scheme=scheme)
            colours.append(page.evaluate("getComputedStyle(document.querySelector('td')).color"))
        assert colours == ["rgb(0, 0, 0)", "rgb(255, 255, 255)"]
