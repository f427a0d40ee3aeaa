"""A finished fit frees what sampling needed."""

import gc
import weakref

from tests.helpers import SPLIT, fit, quick_bcf


def test_a_fit_holds_on_to_no_model_or_chain(study, monkeypatch):
    from cre_bayes.scores.bart import model, run

    built = []

    def watching(function):
        def watched(*given):
            found = function(*given)
            built.append(weakref.ref(found[0] if isinstance(found, tuple) else found))
            return found

        return watched

    monkeypatch.setattr(model, "build_model", watching(model.build_model))
    monkeypatch.setattr(run, "_extend", watching(run._extend))
    fit(study.data.head(300), quick_bcf(draws=10), SPLIT)
    gc.collect()
    assert [each() for each in built] == [None] * 6  # in each half, a model and two chains
