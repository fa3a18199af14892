"""Classes, scale bars, projections, labels, areas without data, and the picture that suits each term."""

import geopandas
import mapclassify
import matplotlib
import numpy as np
import pyproj
import pytest
from helpers import assert_close
from matplotlib import pyplot

from mgwrsar_py import MGWRSAR, MgwrsarError, datasets, multiscale_gwr

matplotlib.use("agg")
pytestmark = pytest.mark.filterwarnings("ignore::mgwrsar_py.MgwrsarWarning")


@pytest.fixture(autouse=True)
def close_figures():
    yield
    pyplot.close("all")


@pytest.fixture(scope="module")
def georgia():
    return datasets.us_homicides(geometry=True).query("STATE_NAME == 'Georgia'")


@pytest.fixture(scope="module")
def section(georgia):
    return MGWRSAR("HR ~ RD + PS + UE", georgia.query("year == 1990"), H=7e4)


def coloured(ax):
    return next(drawn for drawn in ax.collections if drawn.get_array() is not None)


def with_gid(artists, name):
    return [artist for artist in artists if artist.get_gid() == name]


@pytest.mark.parametrize("scheme", ["quantiles", "equal_interval", "fisher_jenks"])
def test_each_area_is_in_the_class_that_mapclassify_gives_it(section, scheme):
    drawn = coloured(section.plot("coef", "RD", scheme=scheme, k=4))
    assert list(drawn.norm(drawn.get_array())) == list(
        mapclassify.classify(section.Betav["RD"], scheme, k=4).yb
    )


def test_natural_breaks_repeat_and_leave_the_global_generator_alone(section):
    np.random.seed(5)
    first, second = (coloured(section.plot(scheme="natural_breaks")).norm.boundaries for _ in range(2))
    assert_close(first, second)
    assert np.random.random() == np.random.RandomState(5).random()


@pytest.mark.parametrize("crs", [None, 3857, 4326, 2240])  # the last is in feet
def test_the_scale_bar_is_as_long_on_the_ground_as_it_says(section, georgia, crs):
    ax = section.plot(crs=crs)
    west, south, east, north = georgia.to_crs(crs or 5070).total_bounds
    assert ax.get_xlim()[0] < west < east < ax.get_xlim()[1] < east + (east - west) / 10
    ends = geopandas.points_from_xy(
        with_gid(ax.lines, "scale bar")[0].get_xdata(), [(south + north) / 2] * 2, crs=crs or 5070
    )
    metres = pyproj.Geod(ellps="WGS84").line_length(ends.to_crs(4326).x, ends.to_crs(4326).y)
    label = next(text.get_text() for text in ax.texts if text.get_text().endswith(" km"))
    assert metres / 1000 == pytest.approx(float(label.split()[0]), rel=0.01)
    assert not ax.axison
    assert ax.figure.get_figwidth() == 3.5


def test_furniture_can_be_left_out_and_places_named(section, georgia):
    assert not section.plot(scalebar=False, north_arrow=False).texts
    texts = section.plot(labels="NAME", scalebar=False, north_arrow=False).texts
    assert {text.get_text() for text in texts} == set(georgia["NAME"])
    boxes = [text.get_window_extent() for text in texts if text.get_visible()]
    assert len(boxes) > 20
    assert all(box.count_overlaps(boxes) == 1 for box in boxes)
    with pytest.raises(MgwrsarError, match="not known"):
        section.plot(crs="nowhere")


def test_areas_without_data_are_drawn_as_such(georgia):
    data = georgia.query("not (NAME == 'Fulton' and year == 1960)")
    data = data.assign(RD=data["RD"].where(data["NAME"] != "Cobb"))
    axes = MGWRSAR("HR ~ RD", data, None, "gauss", [9e4, 8], {"Type": "GDT", "Z": "year"}).plot()
    assert [len(with_gid(ax.collections, "no data")[0].get_paths()) for ax in axes] == [2, 1, 1, 1]
    assert "no data" in [text.get_text() for text in axes.figure.legends[0].get_texts()]


def test_each_term_gets_the_picture_that_suits_it(georgia):
    sizes = {"HF": [1e5, np.inf, 1e5, np.inf], "Ht": [8, 8, np.inf, np.inf]}
    control = {"Type": "GDT", "Z": "year", "adaptive": False}
    model = multiscale_gwr("HR ~ RD + PS + UE", georgia, None, "gauss", control, control_mgwr=sizes)
    line = model.plot("coef", "RD")
    assert_close(line.lines[0].get_ydata(), model.Betav["RD"].groupby(georgia["year"]).mean())
    assert line.collections[0].get_paths()[0].vertices[:, 1].max() == pytest.approx(
        model.conf_int()[1]["RD"].max()
    )
    assert (np.size(model.plot("coef", "PS")), np.size(model.plot("coef", "Intercept"))) == (1, 4)
    assert len(model.plot("coef", "RD", periods=[1960, 1990])) == 2
    assert len(model.plot("all")) == 4 + 1 + 1


def test_the_dominant_predictor_has_the_largest_standardised_coefficient(section, georgia):
    names = ["RD", "PS", "UE"]
    expected = (section.Betav[names].abs() * section.X[names].std()).to_numpy().argmax(axis=1)
    rescaled = MGWRSAR("HR ~ RD + PS + UE", georgia.query("year == 1990").eval("PS = 50 + 1000 * PS"), H=7e4)
    for model in (section, rescaled):
        assert list(coloured(model.plot("dominant")).get_array()) == list(expected)
