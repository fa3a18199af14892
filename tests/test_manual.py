"""Every example in the README and the docs, runs."""

import re
from pathlib import Path

import matplotlib
import pytest
from r_support import needs_r

import mgwrsar_py
from mgwrsar_py.inputs import control
from r_compat.differences import DIFFERENCES

ROOT = Path(__file__).parents[1]
matplotlib.use("agg")


def examples(page):
    return re.findall(r"^```python\n(.*?)^```", page.read_text(encoding="utf-8"), re.DOTALL | re.MULTILINE)


def cases(paths):
    with_r = {path: "import r_compat" in path.read_text(encoding="utf-8") for path in paths}
    return [pytest.param(path, id=path.name, marks=[needs_r] if r else []) for path, r in with_r.items()]


@pytest.mark.parametrize(
    "page", cases(page for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))] if examples(page))
)
def test_the_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    scope = {"__name__": "example"}
    for source in examples(page):
        exec(compile(source, page.name, "exec"), scope)
    assert any(isinstance(value, mgwrsar_py.Result) for value in scope.values())


def test_the_manual_lists_every_name_key_and_difference():
    api, for_r = ((ROOT / "docs" / name).read_text(encoding="utf-8") for name in ("api.md", "r-users.md"))
    assert [name for name in mgwrsar_py.__all__ if f"mgwrsar_py.{name}" not in api] == []
    wanted = [*control.HONOURED, *control.INERT, *control.ONLY_AT_DEFAULT, *DIFFERENCES]
    assert [name for name in wanted if f"`{name}`" not in for_r] == []
