"""The examples in the README, the manual and the docstrings run."""

import doctest
import importlib
import re
from pathlib import Path
from unittest.mock import patch

import pandas as pd
import pytest

import cre_bayes as cb
from cre_bayes import designs
from cre_bayes.designs import checks, scales
from tests.helpers import TRUE_RULES, covariates, fit, reloaded, texts, trial

ROOT = Path(__file__).parents[1]
EXAMPLES = {
    page.name: blocks
    for page in [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
    if (blocks := re.findall(r"```python\n(.*?)```", page.read_text(encoding="utf-8"), re.S))
}


EXTENSIONS = EXAMPLES.pop("architecture.md")


@pytest.fixture
def extended():
    """Add the manual's check, scale and kind of study, and take them out again afterwards."""
    lists = checks.OF_THE_ESTIMATES, designs.KINDS
    before = [list(each) for each in lists]
    with patch.dict(scales.SCALES):
        exec("\n".join(EXTENSIONS), {})
        yield
    for each, old in zip(lists, before, strict=True):
        each[:] = old


def test_the_manuals_new_check_is_printed_and_saved(extended, tmp_path):
    data = trial(covariates(150)[0], 1)
    result = reloaded(fit(data), tmp_path)
    rows = data["z"].value_counts().min()
    assert f"[attention] Small arm: The smaller arm has {rows} rows." in str(result)
    assert result._found.measurements["Small arm"] == rows


def test_the_manuals_new_scale_is_the_ratio_of_the_complement(extended, tmp_path):
    data = trial(covariates(600)[0], 1).eval("y = y > 0.5")
    spared = reloaded(fit(data, scale="spared"), tmp_path)
    complement = fit(data.eval("y = ~y"), scale="ratio")
    pd.testing.assert_frame_equal(spared.summary(), complement.summary())
    assert "overall ratio of being spared" in str(spared)


def test_the_manuals_new_kind_of_study_caps_the_outcome(extended, tmp_path):
    data = trial(covariates(600)[0], 1)
    capped = reloaded(fit(data, horizon=1.0), tmp_path)
    by_hand = fit(data.assign(y=data["y"].clip(upper=1)))
    pd.testing.assert_frame_equal(capped.summary(), by_hand.summary())
    assert "difference in capped time" in str(capped)


@pytest.mark.parametrize("page", EXAMPLES)
def test_the_pages_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {}
    for block in EXAMPLES[page]:
        exec(compile(block, page, "exec"), names)
    assert names["cb"] is cb


@pytest.mark.parametrize("module", ["estimator", "data.columns.binarizing"])
def test_the_docstrings_examples_give_what_they_show(module):
    outcome = doctest.testmod(importlib.import_module(f"cre_bayes.{module}"))
    assert outcome.attempted > 0
    assert outcome.failed == 0


def test_the_reference_names_every_public_object():
    listed = set(
        re.findall(r"^::: cre_bayes\.(\S+)", (ROOT / "docs/reference.md").read_text(), re.M)
    )
    public = {*cb.__all__, *(f"datasets.{name}" for name in cb.datasets.__all__)} - {"datasets"}
    assert listed == public
    assert all(getattr(cb, name).__doc__ for name in cb.__all__)


@pytest.mark.slow
def test_the_manuals_pymc_models_find_their_rules():
    page = (ROOT / "docs" / "own-posterior.md").read_text(encoding="utf-8")
    names = {}
    exec("\n".join(re.findall(r"```py(?:thon)?\n(.*?)```", page, re.S)), names)
    assert texts(names["result"].rules) == texts(names["trees"].rules) == TRUE_RULES
    assert {rule.variables for rule in names["curved"].rules} == {("age",)}
