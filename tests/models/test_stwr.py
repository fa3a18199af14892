import dense
import numpy as np
import pandas as pd
import pytest
from expected_warnings import INTERPOLATES, OTHER_STAGE, WILD, allows
from helpers import FORMULA, XY, assert_close, design, in_stages, outside_table, places, scatter

from mgwrsar_py import MGWRSAR, STWR, MgwrsarError

SETTINGS = {"Z": "time", "stages": 3, "alpha": 0.3, "theta": 0.03}


@pytest.fixture
def staged():
    data = in_stages(scatter(320))
    data.loc[::15, "Y"] = 0
    return data


@pytest.mark.parametrize(
    ("size", "stages", "published"), [(43, 1, (33043.9, 11.858, 0.688)), (16, 2, (25118.1, 15.330, 0.763))]
)
def test_the_published_precipitation_figures(size, stages, published):
    control = {"Z": "timestamp", "stages": stages, "alpha": 0, "theta": 0, "distance": "greatcircle"}
    model = STWR(
        "d2h ~ Elevation + ppt + tmean",
        pd.read_csv(outside_table("precipitation_d2h")),
        ["Longitude", "Latitude"],
        "bisq",
        size,
        control,
    )
    assert (round(model.SSR, 1), round(model.tS, 3), round(model.R2, 3), len(model.fit)) == (*published, 73)


@pytest.mark.parametrize("theta", [0.03, -0.05, 0.2])
@pytest.mark.parametrize("kernel", ["bisq", "gauss"])
@allows(OTHER_STAGE)
def test_fit_leave_one_out_and_prediction_match_the_dense_twin(kernel, theta, staged):
    control, new = SETTINGS | {"theta": theta, "SE": True}, scatter(25, 1)
    columns, response, latest = design(staged), staged["Y"].to_numpy(), (staged["time"] == 3).to_numpy()

    def twin(**more):
        return dense.operators(
            columns, dense.stwr_weights(places(staged), response, 3, 20, 0.3, theta, kernel, **more)
        )[0]

    model, operator = STWR(FORMULA, staged, XY, kernel, 20, control), twin()
    trace = np.trace(dense.hat(columns[latest], operator)[:, latest])
    assert model.Betav.index.equals(staged.index[latest])
    assert_close(model.Betav, operator @ response)
    assert_close(model.tS, trace)
    assert_close(model.sev, np.sqrt(model.SSR / (latest.sum() - trace) * (operator**2).sum(axis=2)))
    assert_close(
        STWR(FORMULA, staged, XY, kernel, 20, control | {"isgcv": True}).Betav,
        twin(leave_out=True) @ response,
    )
    assert_close(model.predict(new), dense.hat(design(new), twin(targets=places(new))) @ response)


def test_leave_one_out_never_sees_the_rows_own_response(staged):
    row, control = staged.index[staged["time"] == 3][5], SETTINGS | {"isgcv": True}
    before = STWR(FORMULA, staged, XY, "bisq", 20, control).fit[row]
    staged.loc[row, "Y"] += 50
    assert_close(STWR(FORMULA, staged, XY, "bisq", 20, control).fit[row], before)


@pytest.mark.parametrize(("size", "adaptive", "same"), [(30, True, 28), (0.5, False, 0.5)])
@allows(OTHER_STAGE)
def test_one_stage_is_a_gwr(size, adaptive, same, staged, new):
    only = staged[staged["time"] == 1]
    expected = MGWRSAR(FORMULA, only, XY, "bisq", same, {"adaptive": adaptive, "SE": True})
    for data, more in ((only, {}), (staged, {"stage": 1, "stages": 1})):
        model = STWR(FORMULA, data, XY, "bisq", size, {"Z": "time", "adaptive": adaptive, "SE": True} | more)
        pd.testing.assert_frame_equal(model.Betav, expected.Betav, rtol=1e-8)
        assert_close(model.local_diagnostics(), expected.local_diagnostics())
        assert_close(model.predict(new, interval="prediction"), expected.predict(new, interval="prediction"))


@allows(INTERPOLATES, WILD)
def test_a_narrow_reach_is_widened(staged):
    model = STWR(FORMULA, staged, XY, "bisq", 0.001, SETTINGS | {"adaptive": False, "SE": True})
    assert np.isfinite(model.sev).all(axis=None)


def test_the_search_chooses_only_what_is_left_out(staged):
    control = {"Z": "time", "isgcv": True}
    free = STWR(FORMULA, staged, XY, control=control)
    for size, alpha, stages in ((15, 0, 2), (25, 0.3, 3), (40, 0, 1), (12, 0.1, 4)):
        assert (
            free.CV
            <= STWR(
                FORMULA, staged, XY, "bisq", size, control | {"alpha": alpha, "stages": stages, "theta": 0}
            ).CV
        )
    held = STWR(FORMULA, staged, XY, "bisq", 30, control | {"stages": 2, "theta": 0.01})
    assert (held.H, held.stages, held.theta) == (30, 2, 0.01)
    assert held.cross_validate("site")["n"]["all"] == len(held.fit)


def test_stages_may_be_dates(staged):
    dated = staged.assign(time=pd.Timestamp("2020-01-01") + pd.to_timedelta(staged["time"], "D"))
    model = STWR(FORMULA, dated, XY, "bisq", 20, SETTINGS | {"stage": "2020-01-03"})
    assert_close(model.Betav, STWR(FORMULA, staged, XY, "bisq", 20, SETTINGS | {"stage": 2}).Betav)


def test_continuous_time_is_told_how_to_bin(points):
    with pytest.raises(MgwrsarError, match="Bin the time"):
        STWR(FORMULA, points, XY, control={"Z": "time"})
