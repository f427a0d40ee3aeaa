"""The examples in the README, the manual and the docstrings run."""

import doctest
import importlib
import re
from pathlib import Path

import pytest

import cre_bayes as cb

ROOT = Path(__file__).parents[1]
EXAMPLES = {
    page.name: blocks
    for page in [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
    if (blocks := re.findall(r"```python\n(.*?)```", page.read_text(encoding="utf-8"), re.S))
}


@pytest.mark.parametrize("page", EXAMPLES)
def test_the_pages_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {}
    for block in EXAMPLES[page]:
        exec(compile(block, page, "exec"), names)
    assert names["cb"] is cb


@pytest.mark.parametrize("module", ["ensemble", "data.columns.binarizing"])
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
