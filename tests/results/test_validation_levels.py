"""A second study is read with the first one's columns and levels."""

import numpy as np
import pandas as pd
import pytest

import cre_bayes as cb
from benchmarks.designs.faults import analyse
from tests.helpers import ROLES, model, near, texts, trial

pytestmark = pytest.mark.filterwarnings(
    "ignore::cre_bayes.DataWarning", "ignore::cre_bayes.OverlapWarning"
)


def fit(table, roles):
    return analyse(model(search="all"), table, roles)


def said(result):
    return " ".join(str(result).split())


def graded(seed, levels, gains, rows=600):
    rng = np.random.default_rng(seed)
    x = pd.DataFrame({"g": rng.choice(levels, rows), "u": rng.normal(size=rows)})
    return trial(x, 3 * x.g.isin(gains), seed)


def replicates(first, second):
    result = first.validate(second, progressbar=False)
    assert texts(result.rules) == texts(first.rules) != []
    return near(result.summary().iloc[2].abs(), 3, within=0.6) and "1 replicated" in said(result)


def test_validation_keeps_the_first_order_of_levels():
    order = ["low", "mid", "high"]
    old, new = (graded(seed, order, ["high"]) for seed in (0, 1))
    first = fit(old.assign(g=pd.Categorical(old.g, order, ordered=True)), {})
    assert replicates(first, new)
    assert replicates(first, new.assign(g=pd.Categorical(new.g, order[::-1], ordered=True)))
    with pytest.raises(cb.DataError, match=r"'top'.*place in its order"):
        first.validate(new.assign(g=new.g.replace("mid", "top")))


@pytest.mark.parametrize(
    ("old", "new", "gains"),
    [("ABCDEFGH", "ABDEFGHI", "ABC"), (["a", "a "], ["a", "a "], ["a "]), ("ab", "abc", "b")],
)
def test_validation_applies_the_rule_and_not_its_text(old, new, gains):
    first = fit(graded(0, list(old), list(gains)), {})
    assert replicates(first, graded(1, list(new), list(gains)))


def test_validation_keeps_the_first_columns_and_level(tmp_path):
    def both(seed):
        north, south = (graded(seed + i, ["a", "b"], ["b"]) for i in range(2))
        parts = [north.assign(region="north"), south.assign(region="south", y=-south.y)]
        return pd.concat([each.sort_values("z").assign(id=range(600)) for each in parts])

    model(search="all").fit_by(both(0), by="region", **ROLES).save(tmp_path / "by.cre")
    first = cb.load(tmp_path / "by.cre")["north"]
    assert replicates(first, both(2)) and replicates(first, both(2).drop(columns="id"))


def test_validation_notices_the_first_study_among_the_new_rows():
    table = graded(0, ["a", "b"], ["b"], 1_800)
    first = fit(table[:600], {})
    assert "were already in the first study" in said(first.validate(table[400:]))
    assert "already" not in said(first.validate(table[600:]))
    few_values = table.assign(u=table.u > 0, y=table.y > 1)
    assert "already" not in said(fit(few_values[:600], {}).validate(few_values[600:]))
