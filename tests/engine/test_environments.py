"""The package on a machine where things have gone wrong: its cache, its memory, its workers."""

import re
import shutil
import sys
import threading
import time
from pathlib import Path

import pytest
from helpers import FORMULA, XY, run

import mgwrsar_py as gw
from mgwrsar_py.engine.simd import compiling
from mgwrsar_py.engine.threads import map_threads, meanwhile

PACKAGE = Path(gw.__file__).parent


@pytest.mark.slow
def test_the_cache_follows_every_source_and_survives_damage(tmp_path):
    copy = shutil.copytree(PACKAGE, tmp_path / "mgwrsar_py", ignore=shutil.ignore_patterns("__pycache__"))
    (copy / "engine" / "inner.py").write_text(
        "from mgwrsar_py.engine.simd.compiling import helper\n@helper\ndef value(): return 1\n"
    )
    (copy / "engine" / "outer.py").write_text(
        "from mgwrsar_py.engine.simd.compiling import compiled\nfrom mgwrsar_py.engine.inner import value\n"
        "@compiled\ndef answer(): return value()\n"
    )

    def answer(first=""):
        done = run(f"{first}\nfrom mgwrsar_py.engine.outer import answer; print(answer())", tmp_path)
        return done.stdout.strip(), "compiling" in done.stderr

    assert [answer(), answer()] == [("1", True), ("1", False)]
    (copy / "engine" / "inner.py").write_text(
        "from mgwrsar_py.engine.simd.compiling import helper\n@helper\ndef value(): return 22\n"
    )
    assert answer("import os\ndef full(*_): raise OSError(28, 'no space')\nos.replace = full") == ("22", True)
    for index in copy.rglob("*.nbi"):
        index.write_bytes(b"")
    assert [answer(), answer()] == [("22", True), ("22", False)]


def test_all_compiled_code_is_among_the_sources_of_the_cache():
    decorated = [
        path
        for path in PACKAGE.rglob("*.py")
        if re.search(r"^@(compiled|helper|reduction|intrinsic)", path.read_text("utf-8"), re.M)
    ]
    sources = {PACKAGE / name for name in compiling.COMPILED_SOURCES}
    assert [path for path in decorated if not {path, *path.parents} & sources] == []


def test_a_disabled_compiler_is_explained():
    done = run("import mgwrsar_py as g; g.simu_multiscale(9)", NUMBA_DISABLE_JIT="1")
    assert "MgwrsarError: NUMBA_DISABLE_JIT is set" in done.stderr


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="it limits the address space as Linux does")
def test_a_limit_is_met_before_its_memory_is_taken():
    script = """
import resource, numpy as np, pandas as pd, mgwrsar_py as g
resource.setrlimit(resource.RLIMIT_AS, (2_500_000 * 1024,) * 2)
mixed = {"Model": "MGWR", "fixed_vars": "x3"}
for rows, columns, more in ((200_000, 42, {"control": {"degree": 1}}), (40_000, 404, mixed)):
    data = pd.DataFrame(np.random.default_rng(0).random((rows, columns))).add_prefix("x")
    try: g.MGWRSAR("x2 ~ .", data, ["x0", "x1"], H=0.1, **more)
    except g.MgwrsarError as error: print(error)
data = pd.DataFrame({"x": np.arange(400_000.0)}).eval("y = x % 7\\nk = x % 400")
try: g.MGWRSAR("y ~ x + factor(k)", data, ["x", "y"], H=1, Model="MGWR", fixed_vars="x")
except g.MgwrsarError as error: print(error)
"""
    done = run(script, OPENBLAS_NUM_THREADS="1")
    assert done.stdout.count("over the limit of 4 GiB") == 3, done.stderr


@pytest.mark.slow
def test_a_fit_outlives_the_main_script():
    script = """
import threading, mgwrsar_py as g
def late():
    threading.main_thread().join()
    data = g.simu_multiscale(900).mydata
    model = g.MGWRSAR("Y ~ X1", data, ["x", "y"], control={"ncore": 2})
    print(model.t_values.shape, g.auto_gtwr("Y ~ X1", data[:99], ["x", "y"]).Model)
threading.Thread(target=late).start()
"""
    done = run(script)
    assert done.stdout == "(900, 2) auto_gtwr\n", done.stderr


@pytest.mark.slow
def test_a_worker_of_another_version_is_refused(points):
    from distributed import Client

    with Client(n_workers=1, threads_per_worker=1, dashboard_address=None) as client:
        client.run(lambda: setattr(__import__("mgwrsar_py"), "__version__", "0.0.1"))
        with pytest.raises(gw.MgwrsarError, match=r"A worker has mgwrsar_py version 0\.0\.1"):
            gw.MGWRSAR(FORMULA, points, XY, H=0.3, control={"executor": client})


def test_no_bar_is_drawn_into_a_file(points, capsys, monkeypatch):
    monkeypatch.setattr("mgwrsar_py.progress._DELAY", 0)
    gw.multiscale_gwr(FORMULA, points, XY)
    assert "%" not in capsys.readouterr().err
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    gw.multiscale_gwr(FORMULA, points, XY)
    assert "%" in capsys.readouterr().err


@pytest.mark.parametrize("in_background", [False, True])
def test_work_done_meanwhile_gives_its_outcome_or_its_error(in_background):
    with meanwhile(lambda: map_threads(abs, [-1, -2], 2), in_background) as outcome:
        assert outcome() == [1, 2]
    with pytest.raises(ZeroDivisionError), meanwhile(lambda: 1 / 0, in_background) as outcome:
        outcome()


def test_work_done_meanwhile_ends_when_the_caller_is_interrupted():
    started, done = threading.Event(), []

    def step(item):
        started.set()
        time.sleep(0.01)
        done.append(item)

    def interrupted():
        with meanwhile(lambda: map_threads(step, range(5000), 2), True):
            started.wait()
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        interrupted()
    assert 0 < len(done) < 5000
