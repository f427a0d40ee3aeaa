"""Findings and names that are awkward to show."""

import re
from xml.etree import ElementTree

import numpy as np
import pytest

from benchmarks.designs.faults import analyse, protected_group
from tests.helpers import covariates, model, quick_fit, trial


def test_a_protected_group_leads_the_modifiers_with_a_test_and_no_estimate():
    result = analyse(model(), *protected_group(np.random.default_rng(0), True))
    leader = result.modifiers().iloc[0]
    assert leader.name == "g" and leader["p_value"] < 0.001 and np.isnan(leader["estimate"])
    assert result.plot().texts


def test_a_splines_band_says_what_it_covers():
    x = covariates(600)[0]
    result = quick_fit(trial(x, 3 * (x["u"] > 0)))
    assert "near a step" in str(result.curve("u")) and "step" not in str(result.curve("a"))
    assert "near a step" in " ".join(result.plot("curve", variable="u").get_title("left").split())


@pytest.mark.filterwarnings("ignore:Glyph")
def test_control_characters_are_shown_escaped(tmp_path):
    x = covariates(500)[0]
    table = trial(x, 3 * x["a"] + 4 * (x["u"] > 0)).assign(
        a=np.where(x["a"], "r\x1b[31m", "e\x0bast")
    )
    result = quick_fit(table.rename(columns={"y": "y\x07", "u": "u\x9b"}), outcome="y\x07")
    result.report(tmp_path / "r.html")
    shown = [str(result), str(result.rule_posterior()), str(result.sensitivity([1]))]
    shown += [result._repr_html_(), (tmp_path / "r.html").read_text()]
    for axes in (
        *map(result.plot, ["journal", "forest", "curve"]),
        result.rule_posterior().plot()[0],
    ):
        axes.figure.savefig(tmp_path / "r.svg")
        ElementTree.parse(tmp_path / "r.svg")
        shown.append((tmp_path / "r.svg").read_text())
    assert all(r"u\x9b" in each and not re.search("[\x07\x0b\x1b\x9b]", each) for each in shown)


def test_what_is_printed_fits_a_windows_console(result):
    for shown in (result, result.sensitivity([1, 2]), result.heterogeneity, result.checks()):
        assert str(shown).encode("cp1252").decode("cp1252") == str(shown)
