import numpy as np
import pytest
import statsmodels.api as sm

import cre_bayes as cb
from cre_bayes.data.variables import Variable
from cre_bayes.datasets.simulation import ROWS
from cre_bayes.rules.rule import Condition, rule_of


@pytest.mark.parametrize("design", ROWS)
@pytest.mark.parametrize("binary", [False, True])
def test_the_stated_truth_is_what_weighting_recovers(design, binary):
    options = {"effect": 2, "baseline": 1, "binary_outcome": binary, "continuous": binary}
    study = cb.datasets.simulate(design, rows=60_000, random_state=0, **options)
    (z, y), e = study.data[["z", "y"]].to_numpy().T, study.propensity
    design = np.column_stack([np.ones(len(z)), *(rule.mask(study.data) for rule in study.rules)])
    found = sm.OLS((y * (z - e) / (e * (1 - e))).to_numpy(), design).fit(cov_type="HC0")
    truth = cb.datasets.project_effects(study.effect, study.rules, study.data).iloc[1:]
    assert (np.abs(found.params - truth) < 4 * found.bse).all()
    assert binary or truth.tolist() == pytest.approx([1, *study.alphas])


def test_covariates_can_be_correlated():
    data = cb.datasets.simulate("thresholds", correlation=0.6, random_state=0).data
    assert data["x1"].corr(data["x9"]) == pytest.approx(0.6, abs=0.05)


def test_rules_match_by_their_rows_or_their_complement():
    study = cb.datasets.simulate("thresholds", random_state=0)
    x1 = Variable("x1", "number")
    found = [rule_of([Condition(x1, high=0.37)]), rule_of([Condition(x1, low=0.4)])]
    assert (
        cb.datasets.score_rules(found, study.rules, study.data, agreement=0.95).tolist()
        == [0.5] * 3
    )
    assert cb.datasets.score_rules(found[1:], study.rules, study.data)["f1"] == 0
    assert cb.datasets.score_rules([], study.rules, study.data)["f1"] == 0
    assert cb.datasets.score_modifiers(found, study.rules).tolist() == pytest.approx(
        [1, 1 / 3, 0.5]
    )


def test_the_synthetic_study_has_the_papers_shape(tmp_path):
    study = cb.datasets.synthetic_air_pollution(100_000, random_state=0)
    assert study.data.shape == (100_000, 22)
    assert study.data.groupby("zip")["exposed"].nunique().max() == 1
    assert study.data["exposed"].mean() == pytest.approx(0.1, abs=0.015)
    assert (study.adjacency != study.adjacency.T).nnz == 0
    (tmp_path / "mine").touch()
    with pytest.raises(FileExistsError):
        cb.datasets.synthetic_air_pollution(100, folder=tmp_path)
