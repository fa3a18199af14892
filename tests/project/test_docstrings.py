"""`help()` of each public function gives its types, what it returns, and an example that runs."""

import doctest
import inspect
import re

import matplotlib
import pytest
from r_support import needs_mgwrsar, needs_r

import mgwrsar_py
import r_compat
from mgwrsar_py import MGWRSAR, Result, datasets
from mgwrsar_py.inputs.control import HONOURED
from mgwrsar_py.models.catalogue import MODELS

matplotlib.use("agg")
FUNCTIONS = [
    *(found for name in mgwrsar_py.__all__ if inspect.isfunction(found := getattr(mgwrsar_py, name))),
    *(datasets.lucas_county, datasets.us_homicides),
    *(
        pytest.param(found, marks=needs_mgwrsar if name == "dataset" else needs_r)
        for name in r_compat.__all__
        if inspect.isfunction(found := getattr(r_compat, name))
    ),
]


METHODS = [
    method
    for kind in (Result, mgwrsar_py.ModelReport)
    for name, method in inspect.getmembers(kind, inspect.isfunction)
    if not name.startswith("_")
]


@pytest.mark.parametrize("function", FUNCTIONS + METHODS)
def test_a_function_has_types_returns_and_an_example_that_holds(function, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    parameters = inspect.signature(function).parameters.values()
    assert [p.name for p in parameters if p.annotation == "Any" and p.kind is not p.VAR_KEYWORD] == []
    assert function in METHODS or "Returns:" in function.__doc__
    example = doctest.DocTestParser().get_doctest(function.__doc__, {}, function.__name__, None, 0)
    failed, tried = doctest.DocTestRunner().run(example)
    assert tried
    assert not failed


def test_help_lists_every_control_key():
    assert sorted(set(HONOURED) - set(re.findall(r"`(\w+)`", MGWRSAR.__doc__))) == []


@pytest.mark.parametrize("function", FUNCTIONS)
def test_a_function_explains_every_argument(function):
    explained = re.findall(r"^ +(\w+):|`(\w+)`", function.__doc__, re.MULTILINE)
    assert set(inspect.signature(function).parameters) <= {name for pair in explained for name in pair}


def test_help_explains_every_model():
    own = [name for name, spec in MODELS.items() if spec.function == "MGWRSAR"]
    assert len(own) == 12
    assert [name for name in own if not re.search(rf"- `{name}`.*: ", MGWRSAR.__doc__)] == []
