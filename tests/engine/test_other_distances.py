"""The exponential kernel, GWmodel's space-time distance, and distances that the user gives."""

import dense
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mgwrsar_py import MGWRSAR, MgwrsarError, auto_gtwr, load, multiscale_gwr, search_bandwidths

pytestmark = pytest.mark.filterwarnings("ignore::mgwrsar_py.MgwrsarWarning")
XY = ["x", "y"]


def table(size=150, seed=0):
    random = np.random.default_rng(seed)
    data = pd.DataFrame(random.uniform(0, 10, (size, 3)), columns=["x", "y", "t"]).assign(
        a=random.normal(size=size)
    )
    return data.assign(Y=1 + (data.x / 4 + data.t / 8) * data.a + random.normal(size=size) / 3)


def manhattan(targets, observations):
    return np.abs(targets[:, None] - observations).sum(axis=2)


def across_a_river(targets, observations):
    is_cut_off = (targets[:, None, 0] < 5) != (observations[:, 0] < 5)
    return np.where(is_cut_off, np.inf, dense.distances(targets, observations))


def dense_operator(data, kernel, size, control, targets=None):
    design = np.column_stack([np.ones(len(data)), data.a])
    weights = dense.weights(data[["x", "y", "t"]].to_numpy(), [kernel], [size], control, targets)
    return design, dense.operators(design, weights)[0]


TIMED = {"Type": "GDT", "Z": "t"}
CASES = [
    ("exponential", 1.5, {}),
    ("exponential", 12, {"adaptive": True}),
    ("exponential", 2, TIMED | {"tau": 0.5}),
    ("gauss", 3, TIMED | {"lamda": 0.3}),
    ("bisq", 40, TIMED | {"lamda": 0.7, "ksi": 2.5, "adaptive": True}),
    ("exponential", 2, TIMED | {"lamda": 0.5, "ksi": np.pi}),
    ("bisq", 30, {"distance": manhattan, "adaptive": True}),
    ("gauss", 2, {"distance": across_a_river}),
    ("gauss", 3, TIMED | {"distance": manhattan, "lamda": 0.4}),
]


@pytest.mark.parametrize("size", [150, 1100])
@pytest.mark.parametrize(("kernel", "bandwidth", "control"), CASES)
def test_fits_errors_and_predictions_are_the_dense_ones(kernel, bandwidth, control, size, tmp_path):
    data, new = table(size), table(10, 1)
    model = MGWRSAR("Y ~ a", data, XY, kernel, bandwidth, control | {"SE": True})
    design, operator = dense_operator(data, kernel, bandwidth, control)
    np.testing.assert_allclose(model.Betav, operator @ data.Y.to_numpy(), atol=1e-9)
    np.testing.assert_allclose(model.sev, dense.errors(design, operator, data.Y.to_numpy()), rtol=1e-8)
    model.save(tmp_path / "model.mgwr")
    again = load(
        tmp_path / "model.mgwr",
        functions={"distance": control["distance"]} if "distance" in control else None,
    )
    there = (
        dense_operator(data, kernel, bandwidth, control, new[["x", "y", "t"]].to_numpy())[1]
        @ data.Y.to_numpy()
    )
    np.testing.assert_allclose(again.predict(new), there[:, 0] + there[:, 1] * new.a, atol=1e-9)


@settings(max_examples=15, deadline=None, derandomize=True)
@given(st.floats(0.02, 1), st.floats(0, np.pi), st.integers(25, 90))
def test_any_share_and_angle_give_the_dense_fit(lamda, ksi, neighbours):
    data = table()
    control = TIMED | {"lamda": lamda, "ksi": ksi, "adaptive": True}
    operator = dense_operator(data, "tcub", neighbours, control)[1]
    model = MGWRSAR("Y ~ a", data, XY, "tcub", neighbours, control)
    np.testing.assert_allclose(model.Betav, operator @ data.Y.to_numpy(), atol=1e-7)
    assert model.lamda == pytest.approx(lamda)


def test_a_search_of_lamda_beats_every_share_that_it_could_have_been_given():
    found = search_bandwidths("Y ~ a", table(), XY, "gauss", TIMED | {"lamda": "auto"})
    for lamda in (0.05, 0.3, 0.6, 0.9):
        assert (
            found.objective
            <= search_bandwidths("Y ~ a", table(), XY, "gauss", TIMED | {"lamda": lamda}).objective + 0.01
        )


def test_a_matrix_of_straight_lines_changes_nothing():
    data = table()
    matrix = dense.distances(data[XY].to_numpy(), data[XY].to_numpy())
    plain = MGWRSAR("Y ~ a", data, XY, "bisq", control={"adaptive": True})
    without_coords = MGWRSAR("Y ~ a", data, None, "bisq", control={"adaptive": True, "distance": matrix})
    np.testing.assert_allclose(without_coords.Betav, plain.Betav, atol=1e-10)
    sizes = {"HF": [60, 30]}
    scales = multiscale_gwr("Y ~ a", data, XY, control={"distance": matrix}, control_mgwr=sizes)
    np.testing.assert_allclose(
        scales.Betav, multiscale_gwr("Y ~ a", data, XY, control_mgwr=sizes).Betav, atol=1e-7
    )
    held_out = MGWRSAR("Y ~ a", data, XY, H=2, control={"distance": matrix}).cross_predict("row")["fit"]
    np.testing.assert_allclose(
        held_out, MGWRSAR("Y ~ a", data, XY, H=2).cross_predict("row")["fit"], atol=1e-9
    )


def test_what_a_given_distance_cannot_serve_is_refused(tmp_path):
    data = table()
    matrix = manhattan(data[XY].to_numpy(), data[XY].to_numpy())

    def fitted(distance, rows=data):
        return MGWRSAR("Y ~ a", rows, XY, H=3, control={"distance": distance})

    fitted(manhattan).save(tmp_path / "model.mgwr")
    for call, words in [
        (lambda: fitted(matrix).predict(table(3, 1)), "as a function"),
        (lambda: fitted(matrix[1:]), "150 rows and columns"),
        (lambda: fitted(-matrix), "negative"),
        (lambda: fitted(np.exp(-matrix)), "matrix of weights"),
        (lambda: fitted(manhattan, table(10_001)), "at most 10,000"),
        (lambda: auto_gtwr("Y ~ a", data, XY, control={"distance": matrix}), "straight-line"),
        (lambda: load(tmp_path / "model.mgwr"), "functions="),
    ]:
        with pytest.raises(MgwrsarError, match=words):
            call()
