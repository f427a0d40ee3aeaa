"""Models of scikit-learn inside a learner."""

import numpy as np
import pytest
from sklearn.ensemble import StackingRegressor
from sklearn.linear_model import Ridge
from sklearn.model_selection import GridSearchCV
from sklearn.neighbors import KNeighborsRegressor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import cre_bayes as cb
from tests.helpers import QUIET, ROLES


@pytest.mark.parametrize(
    "model",
    [
        GridSearchCV(make_pipeline(StandardScaler(), Ridge()), {"ridge__alpha": [1]}, cv=2),
        make_pipeline(StandardScaler(), GridSearchCV(Ridge(), {"alpha": [1]}, cv=2)),
        StackingRegressor([("ridge", Ridge())], Ridge(), cv=2),
    ],
    ids=["search", "pipeline", "stack"],
)
def test_wrapped_models_get_the_weights(study, model):
    heavy = np.arange(400) % 2
    data = study.data.head(400).assign(w=1 + 99.0 * heavy, y=lambda t: 10.0 * t["z"] * heavy)
    roles = ROLES | QUIET | {"weights": "w", "propensity": 0.5}
    assert cb.TLearner(model).estimate(data, **roles).cate.mean() == pytest.approx(9.9, abs=0.3)
    unweighted = GridSearchCV(KNeighborsRegressor(), {"n_neighbors": [3]})
    with pytest.raises(ValueError, match="KNeighborsRegressor takes no sample_weight"):
        cb.TLearner(unweighted).estimate(data, **roles)
