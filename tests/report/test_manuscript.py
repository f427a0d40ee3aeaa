"""What goes into a paper as it is: the figure, the tables and the paragraph."""

import re
import zipfile
from itertools import pairwise
from pathlib import Path

import docx
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from statsmodels.duration.survfunc import SurvfuncRight

import cre_bayes as cb
from cre_bayes._utils import style
from cre_bayes.diagnostics import e_values
from cre_bayes.report.references import WORKS
from tests.helpers import FIXTURES, covariates, quick_fit, reloaded, widths_that_cut_off

pytestmark = pytest.mark.filterwarnings(
    "ignore::cre_bayes.DataWarning", "ignore::cre_bayes.OverlapWarning"
)
X, RNG = covariates(800)
X = X.assign(lab=RNG.lognormal(3, 1, 800).round(), stage=RNG.integers(1, 4, 800))
X["lab"] = X.lab.mask(X.index % 20 == 0)
TRIAL = X.assign(z=RNG.integers(0, 2, 800), end=RNG.uniform(50, 400, 800).round())
TIME = np.ceil(RNG.exponential(100 * np.exp(1.5 * TRIAL.z * X.a)))
TRIAL = TRIAL.assign(y=np.minimum(TIME, TRIAL.end), died=TRIAL.end >= TIME).drop(columns="end")
COHORT = X.assign(z=RNG.binomial(1, 1 / (1 + np.exp(-4.5 * X.u))))
COHORT["y"] = RNG.binomial(1, 0.3 + 0.1 * X.u + 0.25 * COHORT.z)
HOSTILE = r"<b>50% & \x{}|*_$"
LABELS = {"rows": "patients", "b": HOSTILE, ("b", 1): "-1 rows", "z": "Aspirin"}


@pytest.fixture(scope="module")
def trial(tmp_path_factory):
    roles = {"event": "died", "scale": "hazard", "propensity": 0.5, "maximize": False}
    result = quick_fit(TRIAL, **roles, subgroups={"b": None, "u": [-0.3, 0.3]})
    return reloaded(result, tmp_path_factory.mktemp("trial"))


@pytest.fixture(scope="module")
def cohort():
    return quick_fit(COHORT, settings={"clip": 0.1}, scale="odds", subgroups=["b"])


def word_table(path):
    return [[cell.text for cell in row.cells] for row in docx.Document(path).tables[0].rows]


def test_curves_medians_and_numbers_at_risk_are_kaplan_and_meiers(trial):
    table = trial.survival_table()
    for level, panel in enumerate(trial.plot("survival", variable="b")):
        at_risk = []
        for (arm, name), line in zip(
            {1: "treated", 0: "control"}.items(), panel.lines, strict=True
        ):
            own = TRIAL[(TRIAL.b == level) & (TRIAL.z == arm)]
            theirs = SurvfuncRight(own.y, own.died)
            times, curve = line.get_data()
            steps = np.r_[1, theirs.surv_prob][np.searchsorted(theirs.surv_times, times, "right")]
            seen = times <= own.y.max()
            np.testing.assert_allclose(curve[seen], steps[seen], atol=1e-12)
            ours = table.loc[("b", str(level)), [name, f"{name}_lower", f"{name}_upper"]]
            assert ours.tolist() == [theirs.quantile(0.5), *theirs.quantile_ci(0.5)]
            at_risk += [str((own.y >= mark).sum()) for mark in panel.get_xticks()]
        assert [each.get_text() for each in panel.texts if each.get_text().isdigit()] == at_risk
    with pytest.raises(ValueError, match="Fit again with 'v' among them"):
        trial.plot("survival", variable="v")


def test_a_shared_file_holds_no_ones_time_or_value(trial, tmp_path):
    trial.save(tmp_path / "shared.cre", rows=False)
    shared = cb.load(tmp_path / "shared.cre")
    assert b'medians":' not in zipfile.ZipFile(tmp_path / "shared.cre").read("result.json")
    assert "median (IQR)" not in shared.baseline_table().loc["lab"].index
    with pytest.raises(ValueError, match="rows=False"):
        shared.survival_table()
    panel = shared.plot("survival", variable="b")[0]
    assert "No numbers at risk" in panel.texts[0].get_text()
    assert panel.get_ylabel() == trial.plot("survival", variable="b")[0].get_ylabel()
    assert panel.get_ylabel().startswith("Survival")


def test_the_figure_leaves_out_what_it_is_told_to_and_keeps_a_third_for_the_plot(trial):
    whole, bare = trial.plot(labels=LABELS), trial.plot(labels=LABELS, shrunk=False, rules=False)
    for ax in (whole, bare):
        ax.figure.canvas.draw()
        assert ax.get_position().width >= 1 / 3
    words = " ".join(each.get_text() for each in bare.texts)
    assert str(trial.rules[0]) in {each.get_text() for each in whole.texts}
    assert not re.search(rf"{trial.rules[0]}|[Ss]hrunk|[Rr]ule", words)
    assert "All patients" in words and re.findall(r"\S* ?rows", words) == ["-1 rows"]
    drawn = [line.get_xdata()[0] for line in bare.lines if line.get_marker() != "None"]
    np.testing.assert_allclose(drawn, trial.subgroup_table().drop(str(trial.rules[0])).estimate)
    faces = {line.get_marker(): line.get_markerfacecolor() for line in whole.lines}
    assert faces["d"] == "white" != faces["s"]  # so they differ in greyscale


@pytest.mark.parametrize(
    ("low", "high", "ticks"),
    [
        (0.85, 1.25, [0.9, 1, 1.1, 1.2]),
        (0.45, 1.6, [0.5, 0.7, 1, 1.5]),
        (0.2, 4.5, [0.25, 0.5, 1, 2, 4]),
        (0.08, 6, [0.1, 0.2, 0.5, 1, 2, 5]),
        (0.005, 200, [0.01, 0.1, 1, 10, 100]),
    ],
)
def test_ratios_have_the_ticks_of_a_journal(low, high, ticks):
    ax = plt.figure(figsize=(3.6, 1)).subplots()
    style.effect_axis(ax, ratio=True)
    ax.set_xlim(low, high)
    assert list(ax.get_xticks()) == ticks


@pytest.mark.parametrize("name", ["levels", "arms"])
def test_long_ticks_of_several_results_do_not_collide(name):
    ax = np.ravel(cb.load(FIXTURES / "version-5" / f"{name}.cre").plot())[0]
    for reach in (0.00016, 0.002, 0.04, 200_000):
        ax.set_xlim(-reach, 0.9 * reach)
        ax.figure.draw_without_rendering()
        boxes = [each.get_window_extent().padded(1) for each in ax.get_xticklabels()]
        assert len(boxes) >= 3
        assert not any(a.overlaps(b) for a, b in pairwise(boxes))


def test_every_format_holds_the_journals_cells_and_the_users_text(trial, tmp_path):
    row = trial.subgroup_table().loc["b", "1"]
    own = TRIAL.died[(TRIAL.b == 1) & (TRIAL.z == 1)]
    counts = f"{own.sum()}/{len(own)} ({100 * own.mean():.1f})"
    effect = f"{row.estimate:.2f} ({row.lower:.2f}–{row.upper:.2f})"
    options = {"table": "subgroup_table", "labels": LABELS, "shrunk": False, "rules": False}
    for suffix in ("docx", "html", "md", "tex", "csv"):
        trial.export(tmp_path / f"t.{suffix}", **options)

    cells = word_table(tmp_path / "t.docx")
    assert cells[0][1:4:2] == ["Aspirin\nevents/patients (%)", "Hazard ratio\n(95% CI)"]
    assert [cells[2][0], cells[4][0], *cells[4][1:4:2]] == [HOSTILE, "-1 rows", counts, effect]
    assert cells[5][-1] == f"{trial.subgroup_table().loc['u', 'p_trend'].iloc[0]:.3f}"
    page = pd.read_html(tmp_path / "t.html", keep_default_na=False, converters={4: str, 5: str})[0]
    assert page.to_numpy().tolist() == cells[1:]
    assert f"| {counts} |" in (tmp_path / "t.md").read_text("utf-8")
    latex = (tmp_path / "t.tex").read_text("utf-8")
    assert latex.isascii() and effect.replace("–", "--") in latex
    assert r"\textless{}b\textgreater{}50\% \& \textbackslash{}x\{\}\textbar{}{*}\_\$" in latex
    numbers = pd.read_csv(tmp_path / "t.csv")
    assert numbers.estimate[2] == pytest.approx(row.estimate) and "shrunk" not in numbers


def test_the_baseline_table_is_that_of_pandas_and_of_the_balance(cohort, tmp_path):
    table, treated = cohort.baseline_table(), COHORT[COHORT.z == 1]
    low, median, high = treated.lab.quantile([0.25, 0.5, 0.75])
    shown = re.fullmatch(r"(.+) \((.+)–(.+)\)", table["treated"]["lab", "median (IQR)"]).groups()
    assert list(map(float, shown)) == pytest.approx([median, low, high], abs=0.05)
    assert "median (IQR)" not in table.loc["u"].index
    assert table["treated"]["stage", "2"].startswith(f"{(treated.stage == 2).sum()} (")
    arms = COHORT.groupby("z").u
    before = arms.mean().diff()[1] / np.sqrt(arms.var(ddof=0).mean())
    smd = table.loc[("u", "mean (SD)"), ["smd_before", "smd_after"]].tolist()
    assert smd == pytest.approx([before, cohort.balance().loc["u", "after"]])

    cohort.export(tmp_path / "b.docx", table="baseline_table", labels={"u": "Age"})
    cells = {row[0]: row[1:] for row in word_table(tmp_path / "b.docx")}
    assert cells["Age, mean (SD)"][2:] == [f"{each:.2f}".replace("-", "−") for each in smd]
    assert cells["lab, median (IQR)"][0] == table["treated"]["lab", "median (IQR)"]
    assert (
        cells["(missing)"][0]
        == f"{treated.lab.isna().sum()} ({100 * treated.lab.isna().mean():.1f})"
    )
    assert cells["a"][0].startswith(f"{treated.a.sum()} (")


def test_e_values_are_vanderweele_and_dings(cohort, trial):
    # Their example of breastfeeding, and the same ratio turned over.
    assert e_values.e_values(3.9, 1.8, 8.7).round(1).tolist() == [7.3, 3.0]
    assert e_values.e_values(1 / 3.9, 1 / 8.7, 1 / 1.8).round(1).tolist() == [7.3, 3.0]
    assert e_values.e_values(1.2, 0.9, 1.6)[1] == 1

    def by_hand(ratio):
        return ratio + (ratio * (ratio - 1)) ** 0.5

    common, rare = (cohort.e_values(rare=each).iloc[0] for each in (None, True))
    assert common.e_value == pytest.approx(by_hand(common.estimate**0.5))
    assert rare.e_value_limit == pytest.approx(by_hand(rare.lower))
    row = trial.e_values().iloc[0]
    inverse = (1 - 0.5 ** (row.upper**-0.5)) / (1 - 0.5 ** (row.upper**0.5))
    assert row.e_value_limit == pytest.approx(by_hand(inverse))


def test_the_paragraph_says_what_this_fit_did(cohort, trial):
    said, works = cohort.methods(labels={"rows": "patients"}).split("\n\n")
    overlap = cohort.overlap()
    assert f"clipped at 0.100 and 0.900, which affected {overlap.clipped.sum()} patients" in said
    assert (
        f"from {overlap.lowest['treated']:.3f} to {overlap.highest['treated']:.3f} in the treated"
        in said
    )
    assert f"was {cohort.e_values().e_value.iloc[0]:.2f} for the overall" in said
    flagged = cohort.checks().query("status == 'attention'").check.str.lower()
    assert len(flagged) and all(name in said.split("asked for attention:")[1] for name in flagged)
    assert f"cre_bayes {cb.__version__}" in said and not re.search(r"\b[Rr]ows?\b|randomised", said)
    assert len(re.findall(r"\b(?:19|20)\d\d\b", said)) == len(works.splitlines())

    said, works = trial.methods(shrunk=False, rules=False).split("\n\n")
    assert "was randomised" in said and "for u a Wald test for linear trend" in said
    assert not re.search("clipped|E-value|Shrunk|Bonferroni", said)
    assert len(re.findall(r"\b(?:19|20)\d\d\b", said)) == len(works.splitlines())


def test_every_cited_work_is_in_the_manual():
    manual = (Path(__file__).parents[2] / "docs" / "references.md").read_text("utf-8")
    manual = " ".join(manual.replace("*", "").split())
    assert [work for work in WORKS if work.partition("). ")[2] not in manual] == []


def test_the_report_takes_the_same_options_and_no_table_is_cut_off(trial, tmp_path, browser):
    trial.report(path := tmp_path / "report.html", labels=LABELS)
    browser.goto(path.as_uri())
    assert widths_that_cut_off(browser) == []
    assert set(re.findall(r"\S*\s?\b[Rr]ows?\b", browser.inner_text("body"))) == {"-1 rows"}

    trial.report(path, shrunk=False, rules=False)
    browser.goto(path.as_uri())
    assert not re.search(rf"{trial.rules[0]}|[Ss]hrunk", browser.inner_text("body"))


def test_a_weighted_curve_is_that_of_statsmodels():
    data = TRIAL.head(300).assign(w=lambda rows: 1 + 3 * rows.a, died=True)
    result = quick_fit(data, event="died", scale="hazard", propensity=0.5, weights="w")
    table = result.survival_table()
    for arm, name in enumerate(("control", "treated")):
        own = data[data.z == arm]
        theirs = SurvfuncRight(own.y, own.died, freq_weights=own.w)
        assert table[name].iloc[0] == theirs.quantile(0.5) != own.y.median()
    assert table.columns.name == "weighted Kaplan–Meier medians"


def exported(result, path, table, **options):
    result.export(path, table=table, **options)
    return path.read_text("utf-8")


def test_a_censoring_flag_is_not_called_the_event_and_clusters_are_noted(tmp_path):
    data = TRIAL.head(300).assign(CNSR=lambda rows: 1 - rows.died, pair=np.arange(300) // 2)
    roles = {"event": "CNSR", "event_value": 0, "scale": "hazard", "propensity": 0.5}
    result = quick_fit(data.drop(columns="died"), **roles, cluster="pair")
    assert "on y (event: CNSR = 0) in" in result.methods()
    assert "(event: status = dead)" in result.methods(
        labels={"CNSR": "status", ("CNSR", 0): "dead"}
    )
    assert "allow for clustering by pair" in exported(result, tmp_path / "t.md", "survival_table")


def test_time_at_risk_weights_and_ranks_are_spoken_of(tmp_path):
    rng = np.random.default_rng(0)
    data = TRIAL.head(300)[["u", "z"]].assign(
        grade=pd.Categorical(rng.choice(list("ABC"), 300), ordered=True),
        years=rng.uniform(1, 2, 300),
        w=rng.uniform(1, 3, 300),
        y=rng.poisson(2, 300),
    )
    result = quick_fit(data, exposure="years", weights="w", scale="ratio", subgroups=["u <= 0"])
    said = result.methods()
    assert "time at risk (years)" in said and "defined by u ≤ 0. There was one test" in said
    table = exported(result, tmp_path / "t.md", "subgroup_table")
    assert all(each in table for each in ("| u ≤ 0 |", "weighted by w", "time at risk (years)"))
    assert "u ≤ 0 †" in {each.get_text() for each in result.plot().texts}
    assert "levels' ranks" in exported(result, tmp_path / "t.md", "baseline_table")


def test_each_ratio_and_difference_is_called_what_it_is(cohort, tmp_path):
    path = tmp_path / "t.md"
    assert "| Odds ratio (95% CI) | As a risk ratio |" in exported(cohort, path, "e_values")
    headings = "| Risk without treatment | Risk difference (90% CI) | Risk ratio (90% CI) |"
    assert headings in exported(cohort, path, "by_risk", level=0.9)
    assert f"a risk ratio of {cohort.e_values().risk_ratio.iloc[0]:.2f}." in cohort.methods()


def test_greek_letters_need_no_latex_package(trial, tmp_path):
    latex = exported(trial, tmp_path / "t.tex", "baseline_table", labels={"b": "β-blocker, Δ"})
    assert latex.isascii() and r"$\beta$-blocker, $\Delta$" in latex
