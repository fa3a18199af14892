"""Ports of GWmodel and spgwr scripts, replayed from the logs of their runs.

To record a log again, delete it and run this file where R has the package.
"""

import copy
import json
import lzma
import math
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from r_compat import Port, distances
from r_compat.porting.proving import prove
from r_compat.porting.running import read_run, record_script

HERE = Path(__file__).with_name("packages")


def log_of(name):
    path = HERE / f"{name}.json.xz"
    if not path.exists():
        path.write_bytes(lzma.compress(json.dumps(record_script(HERE / f"{name}.R", HERE)).encode()))
    return json.loads(lzma.decompress(path.read_bytes()))


def ported(entries):
    run = read_run(entries)
    return Port(HERE / "study.R", run.error, run.versions, *prove(run))


def with_only(entries, *names):
    return copy.deepcopy([entry for entry in entries if "call" not in entry or entry["name"] in names])


def test_every_mirrored_call_of_gwmodel_is_proved():
    port = ported(log_of("gwmodel"))
    table = port.table.set_index("name")
    faulty = {
        "as_text": "time-as-text",
        "as_text_at": "time-as-text",
        "leaking": "future-weight",
        "by_hours": "unit-by-pair",
    }
    assert port.error is None
    assert len(table) == 38
    assert table.loc[list(faulty), "differences"].to_dict() == faulty
    assert set(table.loc[list(faulty), "verdict"]) == {"proved with compat"}
    assert table.loc["robust", "verdict"] == "not mirrored"
    assert set(table.drop([*faulty, "robust"])["verdict"]) == {"proved"}, port


def test_every_mirrored_call_of_spgwr_is_proved():
    port = ported(log_of("spgwr"))
    assert list(port.table["verdict"]) == ["proved"] * 11 + ["not mirrored"] * 2, port
    assert port.table["max_rel"].max() < 1e-9


@pytest.mark.parametrize(
    ("name", "column"),
    [
        ("searched", "a"),
        ("searched", "b_SE"),
        ("searched", "Local_R2"),
        ("predicted", "prediction_var"),
        ("as_text", "a"),
    ],
)
def test_a_perturbed_result_fails(name, column):
    entries = with_only(log_of("gwmodel"), name)
    call = next(entry for entry in entries if "call" in entry)
    call["result"]["fields"]["table"]["table"][column]["numbers"][3] *= 1.0001
    assert list(ported(entries).table["verdict"]) == ["FAILED"]


def test_what_is_written_calls_our_functions_and_passes_its_test(tmp_path):
    names = ("bw", "searched", "ellipsoid", "travel_to", "predicted", "as_text_at", "counts", "scales")
    script = ported(with_only(log_of("gwmodel"), *names)).write(tmp_path)
    code = script.read_text("utf-8")
    assert "H=bw.best_model.H" in code
    assert "distances.ellipsoid" in code
    assert "period 10 comes before period 2" in code
    command = [sys.executable, "-m", "pytest", "-q", "-p", "no:cacheprovider", str(tmp_path)]
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stdout
    assert "skipped" not in done.stdout


def test_the_ellipsoid_is_within_fifty_parts_in_a_million_of_the_geodesic():
    pyproj = pytest.importorskip("pyproj")
    places = np.random.default_rng(0).uniform([-60, -70], [60, 70], (30, 2))
    exact = [pyproj.Geod(ellps="WGS84").inv(*np.tile(one, (30, 1)).T, *places.T)[2] / 1000 for one in places]
    np.testing.assert_allclose(distances.ellipsoid(places, places), exact, rtol=5e-5)


@pytest.mark.parametrize(
    ("p", "theta", "expected"), [(1, 0, 7), (2, 0.3, 5), (math.inf, 0, 4), (1, math.atan2(3, 4), 5)]
)
def test_minkowski_distances(p, theta, expected):
    assert distances.minkowski(p, theta)(np.zeros((1, 2)), np.array([[3.0, 4.0]])) == pytest.approx(expected)
