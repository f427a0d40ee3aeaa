"""Nothing guesses which way is good, and no sentence denies a number."""

import numpy as np
import pandas as pd
import pytest

from tests.helpers import covariates, quick_fit, quick_model, reloaded, trial


@pytest.fixture(scope="module")
def votes():
    x, rng = covariates(3_000)
    z = rng.integers(0, 2, len(x))
    return x.assign(z=z, y=rng.binomial(1, 0.45 + 0.15 * z))


@pytest.fixture(scope="module")
def unguided(votes):
    return quick_fit(votes, scale="odds")


def arrows(ax):
    """Map each label to the ratios that it lies under."""
    ax.figure.canvas.draw()
    to_data = ax.transData.inverted()
    labels = (each for each in ax.texts if "Favours" in each.get_text())
    return {each.get_text(): to_data.transform(each.get_window_extent())[:, 0] for each in labels}


def test_a_figure_favours_no_arm_until_it_is_told(unguided):
    assert not arrows(unguided.plot())
    told = arrows(unguided.plot(maximize=True))
    assert told["← Favours control"].max() < 1 < told["Favours z →"].min()


def test_benefits_asks_about_a_yes_or_no(votes, unguided):
    with pytest.raises(ValueError, match="Is more of 'y' better or worse"):
        unguided.rule_posterior().benefits(votes)
    assert set(unguided.by_risk()["nnt_for"]) == {"one event more"}
    assert set(unguided.by_risk(maximize=False)["nnt_for"]) == {"harm"}


def test_the_direction_is_saved_and_can_be_overridden(votes, tmp_path):
    result = reloaded(quick_fit(votes, scale="odds", maximize=True), tmp_path)
    assert "Favours z →" in arrows(result.plot())
    assert "← Favours z" in arrows(result.plot(maximize=False))
    assert result.rule_posterior().benefits(votes).mode().item() == "benefits"
    assert result.rule_posterior().benefits(votes, maximize=False).mode().item() == "does not"
    assert set(result.by_risk()["nnt_for"]) == {"benefit"}


@pytest.mark.parametrize(("scale", "horizon"), [("hazard", None), ("risk", 1), ("difference", 1)])
def test_a_raised_hazard_is_never_a_benefit(scale, horizon):
    x, rng = covariates(1_500)
    z = rng.integers(0, 2, len(x))
    time = rng.exponential(1 / np.where(x.a, 3, 1 / 3) ** z)
    data = x.assign(z=z, y=time.clip(max=2), died=1 * (time < 2))
    answers = (
        quick_fit(data, event="died", scale=scale, horizon=horizon).rule_posterior().benefits(data)
    )
    assert answers.groupby(x.a).agg(lambda each: each.mode()[0]).tolist() == [
        "benefits",
        "does not",
    ]
    assert "benefits" not in set(answers[x.a == 1])


def test_a_number_needed_to_treat_is_rounded_up(unguided, tmp_path):
    unguided.export(tmp_path / "risk.md", table="by_risk")
    lines = [line.split("|") for line in (tmp_path / "risk.md").read_text("utf-8").splitlines()]
    column = [cell.strip() for cell in lines[0]].index("NNT")
    assert [int(line[column]) for line in lines[2:]] == list(np.ceil(unguided.by_risk()["nnt"]))


def test_a_named_subgroup_that_differs_is_said_first():
    x, rng = covariates(1_000)
    x = x.join(pd.DataFrame(rng.normal(size=(len(x), 12))).add_prefix("lab"))
    # Scores whose difference has a t statistic of 2.6, which no search could confirm.
    noise = pd.Series(rng.normal(size=len(x)))
    noise = (noise - noise.groupby(x.a).transform("mean")) / noise.std()
    data = trial(x, 0).assign(y=noise + 2.6 * 2 / np.sqrt(len(x)) * x.a)
    result = quick_fit(data, pseudo_outcome="y", subgroups=["a = 1"])
    printout = " ".join(str(result).split())
    assert not result.rules
    assert result.prespecified()["p_value"].item() < 0.02
    assert printout.index("differs with a = 1") < printout.index("effects vary")
    assert "no subgroup differs" not in printout
    assert "There is no clear evidence" not in printout


def test_labels_that_would_merge_rows_are_refused(tmp_path):
    x, rng = covariates(400)
    data = trial(x.assign(region=rng.choice(["east", "north", "west"], len(x))), 1)
    result = quick_fit(data, subgroups=["region"])
    for labels in ({"east": "Coast", "west": "Coast"}, {"east": "west"}, {"a": "b"}):
        with pytest.raises(ValueError, match="the same word"):
            result.export(tmp_path / "table.csv", table="subgroup_table", labels=labels)
    by_region = quick_model().fit_by(data, outcome="y", treatment="z", by="region")
    with pytest.raises(ValueError, match="two levels of 'region' the same word"):
        by_region.plot(labels={"east": "Coast", "west": "Coast"})
