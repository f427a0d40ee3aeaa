import numpy as np
import pandas as pd
import pytest

import cre_bayes as cb
from benchmarks.designs.indirect import PLANTED, missing
from cre_bayes.cli import main
from tests.helpers import ROLES, fit, model, near, quick_bcf, reloaded, texts

DRAWN = missing(np.random.default_rng(0), 3_000, "rules")
ADJUST = {"drop_missing": "adjust"}


@pytest.mark.parametrize("learner", ["x", quick_bcf()], ids=["x", "bcf"])
def test_every_row_is_kept_and_the_share_missing_is_reported(learner, tmp_path):
    result = reloaded(DRAWN.fit(model(learner)), tmp_path)
    assert texts(result.rules) == [PLANTED] and near(result.summary().loc["ATE"], 1.5, within=0.16)
    shares = DRAWN.table["y"].isna().groupby(DRAWN.table["z"]).mean()
    assert f"missing in {shares[1]:.0%} (treated) and {shares[0]:.0%} (control)" in str(result)
    assert len(result.scores()) == 3_000
    bounds = result.sensitivity([1]).table.iloc[0]
    assert bounds["least"] == pytest.approx(result.summary().loc["ATE", "estimate"])


class Means(cb.Learner):
    def potential_outcomes(self, x, treatment, outcome, weight, new_x, seed):
        return [np.full(len(new_x), outcome[treatment == arm].mean()) for arm in (0, 1)]


@pytest.mark.filterwarnings("ignore::cre_bayes.DataWarning")
def test_a_trial_in_which_the_sicker_leave_is_right_with_no_outcome_model():
    rng = np.random.default_rng(1)
    sick, z = rng.integers(0, 2, (2, 4_000))
    died = np.where(rng.random(4_000) < 0.1 + 0.6 * sick, "yes", "no")
    table = pd.DataFrame({"sick": sick, "z": z, "y": died})
    table["y"] = table["y"].mask(rng.random(4_000) < 0.7 * sick * z)
    kept, dropped = (fit(table, Means(), propensity=0.5, drop_missing=k) for k in ("adjust", True))
    assert near(kept.summary().loc["ATE"], 0, within=0.056)
    assert not near(dropped.summary().loc["ATE"], 0, within=0.057)


def test_with_nothing_missing_it_changes_nothing():
    whole = DRAWN.table.dropna().head(600)
    pd.testing.assert_frame_equal(fit(whole, **ADJUST).summary(), fit(whole).summary())


def test_a_dose_and_a_learner_alone():
    table = DRAWN.table.head(1_000)
    assert quick_bcf().estimate(table, **ROLES, **ADJUST).cate.mean() == pytest.approx(1.5, abs=0.3)
    assert near(fit(table, continuous=True, **ADJUST).summary().loc["ATE"], 1.5, within=0.28)


def test_a_group_that_is_never_seen_is_named():
    table = DRAWN.table.assign(y=DRAWN.table["y"].mask(DRAWN.table.eval("x2 == 1 and z == 1")))
    assert "no row with x2 = 1" in " ".join(str(fit(table, **ADJUST)).split())


def test_the_error_names_both_choices_and_each_has_a_flag(tmp_path, capsys):
    with pytest.raises(cb.DataError, match=r"drop_missing=True.*drop_missing='adjust'"):
        fit(DRAWN.table)
    DRAWN.table.head(400).to_csv(path := tmp_path / "t.csv", index=False)
    flags = ["--outcome", "y", "--treatment", "z", "--learner", "t", "--max-depth", "1"]
    assert main(["fit", "--drop-missing", str(path), *flags]) == 0
    assert "were dropped" in capsys.readouterr().out
    assert main(["fit", str(path), *flags, "--drop-missing", "adjust"]) == 0
    assert "Missing outcomes" in capsys.readouterr().out
