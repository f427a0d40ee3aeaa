"""Every public function and method has a numpydoc docstring that agrees with its signature."""

import inspect

import pytest
from numpydoc.docscrape import NumpyDocString

import cre_bayes as cb

# Users get these from a fit, and do not make them.
RETURNED = {
    *("Result", "GroupResults", "Policy", "RulePosterior", "Estimate", "Rule", "Repeats", "Moran"),
    *("Targeting", "Sensitivity", "Heterogeneity", "Simulation", "SyntheticAirPollution"),
    *("PseudoOutcomes", "Candidates", "Selection"),
}


def public_callables():
    objects = [getattr(cb, name) for name in cb.__all__ if name != "datasets"]
    objects += [getattr(cb.datasets, name) for name in cb.datasets.__all__]
    found = {}
    for each in objects:
        is_error = inspect.isclass(each) and issubclass(each, Exception)
        if each.__name__ not in RETURNED and not is_error:
            found[each.__name__] = each
        for name, method in inspect.getmembers(each, inspect.isfunction):
            if not name.startswith("_") and method.__module__.startswith("cre_bayes"):
                found[method.__qualname__] = method
    return found


PUBLIC = public_callables()


@pytest.mark.parametrize("name", PUBLIC)
def test_a_docstring_gives_types_defaults_and_what_is_returned(name):
    target = PUBLIC[name]
    doc = NumpyDocString(inspect.getdoc(target))
    assert " ".join(doc["Summary"]).endswith(".")

    signature = inspect.signature(target.__init__ if inspect.isclass(target) else target)
    if inspect.isclass(target) and target.__init__ is object.__init__:
        signature = inspect.Signature()
    parameters = {key: each for key, each in signature.parameters.items() if key != "self"}
    described = {
        key.strip("* "): entry for entry in doc["Parameters"] for key in entry.name.split(",")
    }
    assert set(described) == set(parameters)
    for key, parameter in parameters.items():
        assert described[key].type and described[key].desc, key
        if parameter.default in (None, ()):
            assert described[key].type.endswith("optional"), key
        elif parameter.default is not parameter.empty:
            assert described[key].type.endswith(f"default {parameter.default!r}".replace("'", '"'))
    if not inspect.isclass(target):
        assert bool(doc["Returns"]) == (signature.return_annotation is not None)
