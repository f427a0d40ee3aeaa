"""Every public method that returns an effect, against the truth, where features meet.

Each scale meets each level of each feature, and so does each pair of features.
"""

import re

import numpy as np
import pandas as pd
import pytest

import cre_bayes as cb
from benchmarks.designs.crossed import SCALES, Crossed
from tests.helpers import SHRUNK, fit, model, reloaded

# The sites are few, and hazards that mix are not proportional.
pytestmark = pytest.mark.filterwarnings("ignore::cre_bayes.DataWarning")

FEATURES = [(0, 0, 0), (0, 1, 1), (1, 0, 1), (1, 1, 0)]
STUDIES = [
    Crossed(scale, *(bool(each) != is_opposite for each in FEATURES[i % 4]))
    for i, scale in enumerate(SCALES)
    for is_opposite in (False, True)
]
# About four standard errors of a group that holds a third of the rows.
TOLERANCE = {"amount": 0.17, "ratio": 0.3, "odds": 0.35, "odds by then": 0.35, "hazard": 0.2}
CHECKS = {}

NO_EFFECT = {
    cb.Result: "rules discovered_rules candidates heterogeneity sampler settings checks "
    "diagnostics overlap balance baseline_table methods moran report export save",
    cb.RulePosterior: "probability prior_probability size variables plot",
}
# These are held against the truth in tests/designs, with the kind of study that has them.
OF_ANOTHER_KIND = {"event_study", "cohorts", "first_stage", "compliers"}


class Fit:
    def __init__(self, study, result):
        self.study = study
        self.result = result
        self.posterior = result.rule_posterior()
        self.data = study.data
        self.tolerance = TOLERANCE.get(study.scale, 0.07)

    def linear(self, shown):
        return np.log(np.asarray(shown, float)) if self.study.is_ratio else np.asarray(shown, float)

    def holds(self, shown, truth, times=1):
        np.testing.assert_allclose(self.linear(shown), truth, rtol=0, atol=times * self.tolerance)

    def row_holds(self, row, truth, times=1):
        """Both estimates are near the truth, and lie inside intervals of a sensible width."""
        for names in (["estimate", "lower", "upper"], SHRUNK):
            if names[0] in row:
                estimate, lower, upper = self.linear(row[names])
                self.holds(row[names[0]], truth, times)
                assert lower < estimate < upper < lower + 2 * times * self.tolerance

    def gap(self, inside, outside):
        return self.study.truth(inside) - self.study.truth(outside)

    def of_rules(self):
        """Return each row's true average effect among those for whom the same rules hold."""
        masks = pd.DataFrame({str(rule): rule.mask(self.data) for rule in self.result.rules})
        pattern = masks.groupby(list(masks)).ngroup()
        return pattern.map({k: self.study.truth(pattern == k) for k in set(pattern)}).to_numpy()


@pytest.fixture(scope="module", params=STUDIES, ids=str)
def fitted(request, tmp_path_factory):
    study = request.param
    result = fit(study.data, settings={"search": "all"}, **study.roles)
    return Fit(study, reloaded(result, tmp_path_factory.mktemp("saved")))


def of(owner, *names):
    def listed(check):
        CHECKS.update({(owner, name): check for name in names})
        return check

    return listed


@of(cb.Result, "summary", "idata", "scores")
def overall(f):
    row = f.result.summary().iloc[0]
    f.row_holds(row, f.study.truth(), 0.6)
    f.holds(f.result.idata["posterior"]["ate"].median(), f.study.truth(), 0.6)
    scores = f.result.scores()
    mean = scores["weighted_score"].sum() / scores["weight"].sum()
    assert mean == pytest.approx(f.linear(row["estimate"]), abs=f.tolerance / 10)


@of(cb.Result, "subgroups", "modifiers")
def reported(f):
    assert "frail" in f.result.rules[0].variables
    for rule, (_, row) in zip(f.result.rules, f.result.subgroups().iterrows(), strict=True):
        mask = rule.mask(f.data)
        f.row_holds(row, f.study.truth(mask), np.sqrt(0.4 / mask.mean()).clip(1))
        f.holds(row["outside"], f.study.truth(~mask))
    leader = f.result.modifiers().iloc[0]
    frail = f.data.frail == int("= 1" in leader["rule"])
    frail |= f.data.frail.isna() & ("missing" in leader["rule"])
    assert leader.name == "frail"
    f.row_holds(leader, f.gap(frail, ~frail), 1.5)


@of(cb.Result, "prespecified", "subgroup_table", "measure")
def named(f):
    old = f.data.age > 0.5
    row = f.result.prespecified().loc["age > 0.5"]
    f.row_holds(row, f.gap(old, ~old), 1.3)
    table = f.result.subgroup_table()
    f.row_holds(table.loc["age > 0.5", "Yes"], f.study.truth(old))
    f.row_holds(table.loc["age > 0.5", "No"], f.study.truth(~old))
    f.row_holds(table.loc["sex", "1"], f.study.truth(f.data.sex == 1))
    later = f.result.measure(f.data, ["frail = 1"]).iloc[0]
    f.holds(later[["inside", "outside"]], [f.study.truth(f.data.frail == k) for k in (1, 0)])
    f.row_holds(later, f.gap(f.data.frail == 1, f.data.frail == 0), 1.3)


@of(cb.Result, "curve", "linear_projection")
def along_frailty(f):
    truth = [f.study.truth(f.data.frail == level) for level in (0, 1)]
    f.holds(f.result.curve("frail")["estimate"].iloc[:2], truth)
    projection = f.result.linear_projection(f.data, ["frail"])["estimate"]
    f.holds(projection[["intercept", "frail"]], [truth[0], truth[1] - truth[0]], 1.3)


@of(cb.Result, "predict", "predict_interval")
def by_the_rules(f):
    rows = f.result.predict_interval(f.data)
    assert np.abs(f.linear(rows["estimate"]) - f.of_rules()).mean() < f.tolerance * 0.7
    np.testing.assert_array_equal(f.result.predict(f.data), rows["estimate"])


@of(cb.Result, "by_risk")
def by_risk(f):
    if f.study.scale == "amount":
        return
    table = f.result.by_risk()
    horizon = float(str(table.columns.name or 0).split()[-1])
    assert table["estimate"].mean() == pytest.approx(f.study.risk_difference(horizon), abs=0.035)
    assert list(table["nnt_for"].iloc[[0, -1]]) == ["benefit", "harm"]


@of(cb.Result, "sites", "site_spread")
@of(cb.RulePosterior, "site_spread")
def sites(f):
    if not f.study.has_sites:
        return
    table = f.result.sites()
    truth = np.array([f.study.truth(f.data.site == site) for site in table.index])
    assert abs(np.mean(f.linear(table["estimate"]) - truth)) < f.tolerance * 0.7
    assert np.abs(f.linear(table["shrunk"]) - truth).mean() < f.tolerance * 0.7
    lower, upper = f.linear(f.result.site_spread[["new_lower", "new_upper"]])
    assert lower - f.tolerance / 2 < truth.mean() < upper + f.tolerance / 2
    pd.testing.assert_series_equal(f.posterior.site_spread, f.result.site_spread)
    at_new = f.posterior.average(f.data.drop(columns="site"))["estimate"]
    f.holds(at_new, (lower + upper) / 2, 0.4)


@of(cb.Result, "sensitivity")
def hidden_confounding(f):
    if f.study.scale in ("odds", "odds by then", "hazard"):
        with pytest.raises(ValueError, match="sensitivity"):
            f.result.sensitivity()
        return
    bounds = f.result.sensitivity([1]).table.iloc[0]
    f.holds(bounds[["least", "most"]], [f.study.truth()] * 2, 0.6)


@of(cb.Result, "e_values")
def strength_of_a_confounder(f):
    if not f.study.is_ratio:
        with pytest.raises(ValueError, match="no E-value"):
            f.result.e_values()
        return
    row = f.result.e_values(rare=True).loc["sex", "1"]
    f.holds(row["estimate"], f.study.truth(f.data.sex == 1))
    # A confounder of that strength, on both sides, gives just this bias.
    bias = row["e_value"] ** 2 / (2 * row["e_value"] - 1)
    assert np.log(bias) == pytest.approx(abs(np.log(row["estimate"])))


@of(cb.Result, "survival_table")
def medians(f):
    if "event" not in f.study.roles:
        with pytest.raises(ValueError, match="is for censored times"):
            f.result.survival_table()
        return
    table = f.result.survival_table().loc["sex"]
    for (_, row), panel in zip(
        table.iterrows(), f.result.plot("survival", variable="sex"), strict=True
    ):
        for arm, line in zip(("treated", "control"), panel.lines, strict=True):
            times, curve = line.get_data()
            drawn = times[curve <= 0.5].min(initial=np.inf)
            assert row[arm] == pytest.approx(drawn, abs=times[1])
            assert row[f"{arm}_lower"] <= row[arm] <= row[f"{arm}_upper"]


@of(cb.Result, "plot")
def words_and_figure(f):
    def near(text, value):
        return abs(float(text) - value) <= 0.51 * 10.0 ** -len(text.partition(".")[2])

    printout = " ".join(str(f.result).split())
    table = f.result.subgroup_table()
    said = re.search(r"is (\S+) \(95% interval (\S+) to (\S+)\)", printout).groups()
    assert all(map(near, said, table.iloc[0][["estimate", "lower", "upper"]]))
    rule = str(f.result.rules[0])
    sides = re.search(rf"Where {re.escape(rule)} \(.*? is (\S+) .*?Elsewhere it is (\S+)", printout)
    assert all(map(near, sides.groups(), table.loc[rule, "estimate"]))
    assert "Effects vary" in printout
    assert "No rule was found" not in printout
    differs = table.loc["age > 0.5", "p_interaction"].iloc[0] < 0.05
    assert ("differs with age > 0.5, which was named in advance" in printout) == differs

    texts = [each.get_text().replace("−", "-") for each in f.result.plot().texts]
    cells = (re.fullmatch(r"(\S+) \((\S+)(?: to |–)(\S+)\)", each) for each in texts)
    drawn = next(filter(None, cells))
    assert all(map(near, drawn.groups(), table.iloc[0][["estimate", "lower", "upper"]]))
    assert ("Favours z →" if f.study.roles["maximize"] else "← Favours z") in texts


@of(cb.Result, "explained")
def share_explained(f):
    estimate, lower, upper = f.result.explained
    assert 0 < lower < estimate < upper <= 1
    assert estimate > 0.5  # frailty is the only modifier
    assert f"for {estimate:.0%} ({lower:.0%} to {upper:.0%}) of" in " ".join(str(f.result).split())


@of(cb.Result, "rule_posterior")
@of(cb.RulePosterior, "predict", "draws", "benefits")
def by_row(f):
    rows = f.data.head(400)
    truth = f.study.by_row()[:400]
    known = rows.frail.notna().to_numpy()
    predicted = f.posterior.predict(rows)
    estimate, lower, upper = f.linear(predicted[["estimate", "lower", "upper"]]).T
    assert np.abs(estimate - truth)[known].mean() < f.tolerance * 0.7
    assert np.mean((lower - f.tolerance / 2 < truth) & (truth < upper + f.tolerance / 2)) > 0.85
    drawn = f.linear(f.posterior.draws(rows)).mean(axis=(0, 1))
    np.testing.assert_allclose(drawn, estimate, atol=1e-6)

    answers = f.posterior.benefits(rows)
    assert set(answers[rows.frail == 1]) <= {"does not", "unsure"}
    assert set(answers[rows.frail == 0]) <= {"benefits", "unsure"}
    assert (answers[known] != "unsure").mean() > 0.3
    assert (answers[~known] == "unsure").all()
    assert (f.posterior.benefits(rows.assign(frail=np.nan)) == "unsure").all()


@of(cb.RulePosterior, "average", "subgroups", "idata", "sensitivity")
def averages(f):
    shrunk = f.result.summary()["shrunk"].iloc[0]
    f.holds(f.posterior.average(f.data)["estimate"], f.linear(shrunk), 0.02)
    f.holds(f.posterior.idata["posterior"]["overall"].median(), f.linear(shrunk), 0.05)
    f.holds(f.posterior.sensitivity()["overall"], [f.study.truth()] * 3, 0.6)
    elsewhere = (f.data.frail == 0) | (f.data.age > 0.5)
    f.row_holds(f.posterior.average(f.data[elsewhere]).iloc[0], f.study.truth(elsewhere))
    f.row_holds(f.posterior.subgroups().loc["age > 0.5"], f.study.truth(f.data.age > 0.5))


@of(cb.RulePosterior, "rules", "spread")
def variation(f):
    truth = f.study.by_row()
    frail = f.study.complete.frail == 1
    assert f.posterior.spread["estimate"] == pytest.approx(truth.std(), abs=f.tolerance * 0.7)
    leader = f.posterior.rules.query("rule.str.match(r'\\(?frail = .( or missing\\))?$')").iloc[0]
    gap = truth[frail].mean() - truth[~frail].mean()
    assert abs(f.linear(leader["estimate"])) == pytest.approx(abs(gap), abs=2 * f.tolerance)


@pytest.mark.parametrize("check", dict.fromkeys(CHECKS.values()), ids=lambda each: each.__name__)
def test_against_the_truth(fitted, check):
    check(fitted)


@of(cb.Result, "validate")
def test_a_second_study_with_every_feature():
    first, second = (Crossed("odds", True, True, True, seed, rows=5_000) for seed in (1, 2))
    result = fit(first.data, settings={"search": "all"}, **first.roles)
    reported(Fit(second, result.validate(second.data, progressbar=False)))


def test_levels_and_arms_with_every_feature():
    study = Crossed("odds", True, True, True, seed=3)
    roles = study.roles | {"outcome": "y", "subgroups": None}
    by_sex = model(search="all").fit_by(study.data, by="sex", treatment="z", **roles)
    for sex, result in by_sex.items():
        Fit(study, result).row_holds(result.summary().iloc[0], study.truth(study.data.sex == sex))
    data = study.data.eval("arm = z * (1 + sex)")
    roles["covariates"] = ["age", "frail"]
    for result in model(search="all").fit_arms(data, treatment="arm", control=0, **roles).values():
        Fit(study, result).row_holds(result.summary().iloc[0], study.truth())


def test_a_policy_with_every_feature_spares_the_harmed():
    study = Crossed("risk by then", True, True, True, seed=4)
    roles = study.roles | {"subgroups": None, "maximize": None}
    policy = model().fit_policy(study.data, outcome="y", treatment="z", **roles)
    treats = policy.predict(study.complete)
    assert (treats == (study.complete.frail == 0)).mean() > 0.9
    gain = -np.mean(study.by_row() * (treats & study.data.frail.notna()))
    assert policy.summary()["estimate"].iloc[0] == pytest.approx(gain, abs=0.025)


@pytest.mark.parametrize("owner", NO_EFFECT)
def test_every_public_method_is_listed(owner):
    public = {name for name in dir(owner) if not name.startswith("_")}
    checked = {name for own, name in CHECKS if own is owner}
    assert public - OF_ANOTHER_KIND == checked | set(NO_EFFECT[owner].split())
