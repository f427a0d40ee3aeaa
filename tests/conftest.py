import gc
import shutil
from pathlib import Path

import matplotlib
import pandas as pd
import pytest
from hypothesis import settings
from threadpoolctl import threadpool_limits

import cre_bayes as cb
from tests.helpers import SPLIT, fit, quick_bcf
from tests.sharing import FITTERS

matplotlib.use("Agg")
settings.register_profile("seeded", derandomize=True, max_examples=40, deadline=None, database=None)
settings.load_profile("seeded")

SHARED = Path(__file__).parents[2] / "shared" / "data"


@pytest.fixture(scope="session", autouse=True)
def lean_process():
    """Spare the time of idle threads that spin, and of searching the libraries for garbage."""
    gc.freeze()
    gc.set_threshold(50_000)
    with threadpool_limits(1):
        yield


@pytest.fixture(scope="session", autouse=True)
def shared_models():
    with pytest.MonkeyPatch.context() as patch:
        for module, name, _, sharing in FITTERS:
            patch.setattr(module, name, sharing)
        yield


@pytest.fixture
def unshared(monkeypatch):
    for module, name, own, _ in FITTERS:
        monkeypatch.setattr(module, name, own)


@pytest.fixture(scope="session")
def study():
    return cb.datasets.simulate(effect=5, random_state=1)


@pytest.fixture(scope="session")
def result(study):
    return fit(study.data, quick_bcf(), SPLIT)


@pytest.fixture(scope="session")
def no_rules():
    return fit(
        cb.datasets.simulate(effect=0, baseline=1, rows=600, random_state=2).data,
        quick_bcf(),
        SPLIT,
    )


@pytest.fixture
def shared():
    if not SHARED.is_dir():
        pytest.skip("the folder of real studies, ../shared/data, is absent")
    return lambda name: pd.read_csv(SHARED / f"{name}.csv.gz")


@pytest.fixture
def no_sampling(monkeypatch):
    for step in ("plan.weigh", "several_arms._probabilities", "scoring.Scorer.score"):
        monkeypatch.setattr(
            f"cre_bayes.scores.{step}", lambda *_: pytest.fail("the analysis began")
        )


@pytest.fixture(autouse=True)
def close_figures():
    yield
    import matplotlib.pyplot as plt

    plt.close("all")


@pytest.fixture
def browser():
    playwright = pytest.importorskip("playwright.sync_api")
    if not (chromium := shutil.which("chromium") or shutil.which("chromium-browser")):
        pytest.skip("Chromium is not on the PATH")
    with playwright.sync_playwright() as driver:
        yield driver.chromium.launch(executable_path=chromium).new_page()
