"""Every example in the README and the docs runs, and prints what its page shows."""

import ast
import re
import shlex

import matplotlib
import numpy as np
import pytest
import rioxarray
import yaml
from r_support import needs_r

import mgwrsar_py
from docs import sample_files
from docs.render import DOCS, EXAMPLE, PAGES, run_page
from mgwrsar_py.api import auto_gtwr, multiscale_gwr, tds_mgwr
from mgwrsar_py.command.main import main
from mgwrsar_py.inputs import control
from r_compat.differences import DIFFERENCES

matplotlib.use("agg")
NUMBER = re.compile(r"(?<![\w.])-?\d[\d,]*(?:\.\d+)?(?:e[-+]\d+)?")


def read(name):
    return (DOCS / name).read_text(encoding="utf-8")


def numbers(text):
    return [float(found.replace(",", "")) for found in NUMBER.findall(text)]


@pytest.mark.slow
@pytest.mark.parametrize(
    "page",
    [
        pytest.param(page, id=page.name, marks=[needs_r] * ("import r_compat" in read(page)))
        for page in PAGES
        if EXAMPLE.search(read(page))
    ],
)
def test_the_examples_run_and_print_what_is_shown(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    renewed, scope = run_page(shown := read(page))
    assert any(isinstance(value, mgwrsar_py.Result) for value in scope.values())
    assert NUMBER.sub("", renewed).split() == NUMBER.sub("", shown).split()
    assert numbers(renewed) == pytest.approx(
        numbers(shown), rel=0.01, abs=1e-3
    )  # a last digit may round apart


def test_each_recipe_takes_at_most_eight_lines():
    bodies = [ast.parse(code).body for code, _ in EXAMPLE.findall(read("recipes.md"))]
    steps = [[step for step in body if not isinstance(step, ast.Import | ast.ImportFrom)] for body in bodies]
    assert [0 < sum(step.end_lineno - step.lineno + 1 for step in own) <= 8 for own in steps] == [True, True]


@pytest.mark.slow
def test_the_recipes_commands_run_and_their_intervals_cover(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    sample_files.write_stations()
    sample_files.write_land()
    sample_files.write_panel()
    commands = re.findall(r"^mgwrsar (.*)", read("recipes.md"), re.MULTILINE)
    assert [main(shlex.split(command)) for command in commands] == [0, 0, 0]
    with rioxarray.open_rasterio("air/no2.tif") as found:
        _, lower, upper, _ = found.to_numpy()
        truth = sample_files.mean_no2(found["x"].to_numpy()[None], found["y"].to_numpy()[:, None], 5)
    readings = truth + 5**0.5 * np.random.default_rng(0).normal(size=truth.shape)
    assert (np.isnan(lower) == np.isnan(truth)).all()
    assert 0.9 < ((lower < readings) & (readings < upper))[~np.isnan(truth)].mean() < 0.99


def test_the_citation_is_of_this_release():
    citation = yaml.safe_load((DOCS.parent / "CITATION.cff").read_text(encoding="utf-8"))
    assert citation["version"] == mgwrsar_py.__version__


def test_the_manual_lists_every_name_key_and_difference():
    assert [name for name in mgwrsar_py.__all__ if f"mgwrsar_py.{name}" not in read("api.md")] == []
    wanted = [*control.INERT, *control.ONLY_AT_DEFAULT, *DIFFERENCES]
    assert [name for name in wanted if f"`{name}`" not in read("r-users.md")] == []
    keys = {*control.HONOURED, *auto_gtwr._KEYS, *multiscale_gwr._KEYS, *tds_mgwr._KEYS}
    pages = read("control.md") + read("r-users.md")
    assert [name for name in control.HONOURED if f"`{name}`" not in read("control.md")] == []
    assert [name for name in sorted(keys) if f"`{name}`" not in pages] == []


def test_the_reference_lists_every_member_of_a_result_once():
    listed = re.findall(r"Result\.(\w+)", read("result.md"))
    assert sorted(listed) == [name for name in dir(mgwrsar_py.Result) if not name.startswith("_")]
