"""Every example in the README and the docs runs, and prints what its page shows."""

import re

import matplotlib
import pytest
from r_support import needs_r

import mgwrsar_py
from docs.render import DOCS, EXAMPLE, PAGES, run_page
from mgwrsar_py.api import auto_gtwr, multiscale_gwr, tds_mgwr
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


def test_the_manual_lists_every_name_key_and_difference():
    assert [name for name in mgwrsar_py.__all__ if f"mgwrsar_py.{name}" not in read("api.md")] == []
    wanted = [*control.INERT, *control.ONLY_AT_DEFAULT, *DIFFERENCES]
    assert [name for name in wanted if f"`{name}`" not in read("r-users.md")] == []
    keys = {*control.HONOURED, *auto_gtwr._KEYS, *multiscale_gwr._KEYS, *tds_mgwr._KEYS}
    pages = read("control.md") + read("r-users.md")
    assert [name for name in control.HONOURED if f"`{name}`" not in read("control.md")] == []
    assert [name for name in sorted(keys) if f"`{name}`" not in pages] == []


def test_the_reference_groups_the_result_as_the_source_does():
    sections = [re.findall(r"Result\.(\w+)", part) for part in read("result.md").split("\n## ")[1:]]
    groups = [[name for name in vars(kind) if name[0] != "_"] for kind in mgwrsar_py.Result.__mro__]
    assert sorted(sections) == sorted(filter(None, groups))
