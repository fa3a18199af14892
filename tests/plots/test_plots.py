import matplotlib
import numpy as np
import pytest
from browser import needs_chromium, slide_to_the_end
from entry_points import MODELS
from expected_warnings import EARLIER_STAGES, ON_BOUND, UNCENTRED, allows
from helpers import FORMULA, GDT, XY, assert_close
from matplotlib import pyplot

from mgwrsar_py import MGWRSAR, MgwrsarError, multiscale_gwr, plot_effect, search_bandwidths

matplotlib.use("agg")
HOSTILE = "<script>alert($1^$)</script>"


@pytest.fixture(autouse=True)
def close_figures():
    yield
    pyplot.close("all")


@pytest.fixture
def model(points):
    control = GDT | {"SE": True, "alpha": 0.8, "mix": "raw"}
    return MGWRSAR(FORMULA, points, XY, ["gauss", "gauss_past_365"], [0.3, 60], control)


@pytest.mark.slow
@pytest.mark.parametrize("name", MODELS)
@allows(EARLIER_STAGES, ON_BOUND, UNCENTRED)
def test_every_model_draws(name):
    model = MODELS[name]()
    for kind in ["coef", "residuals", "effect"] + (
        ["kernel"] if len(model.global_terms) < model.X.shape[1] else []
    ):
        ax = pyplot.subplots()[1]
        assert model.plot(kind, ax=ax) is ax
        assert ax.has_data()
    assert model._repr_html_().count("<table") >= 1


def test_panels_share_one_scale_and_mute_what_is_not_significant(points):
    model = MGWRSAR("I(Y - 1.5 * X3) ~ X1 + X2 + X3", points, XY, "gauss", [0.2, 300], GDT | {"SE": True})
    axes = model.plot("coef", "X3")
    grey, coloured = zip(*(ax.collections for ax in axes), strict=True)
    assert len(axes) == 4
    assert {ax.get_aspect() for ax in axes} == {1}
    ((low, high),) = {points.get_clim() for points in coloured}
    assert low == -high
    significant = model.significant()["X3"]
    assert_close(
        np.sort(np.concatenate([points.get_array() for points in coloured])),
        np.sort(model.Betav["X3"][significant]),
    )
    assert sum(len(points.get_offsets()) for points in grey) == (~significant).sum()


def test_a_coefficient_of_one_sign_is_not_centred_on_zero(points):
    model = MGWRSAR(FORMULA, points, XY, H=0.5)
    assert_close(model.plot("coef", "X1").collections[0].get_clim(), model.Betav["X1"].agg(["min", "max"]))
    assert_close(model.plot("fitted").collections[0].get_array(), model.fit)
    for kind, message in (
        ("time", "needs control"),
        ("bandwidths", "multiscale"),
        ("coeff", "Did you mean"),
    ):
        with pytest.raises(MgwrsarError, match=message):
            model.plot(kind)


def test_the_kernel_picture_shows_the_past_the_cycle_and_the_mix(model):
    image = model.plot("kernel").images[0]
    weights, (first, last, _, reach) = image.get_array(), image.get_extent()
    offsets, distances = (
        np.linspace(first, last, weights.shape[1]),
        np.linspace(0, reach, len(weights))[:, None],
    )
    space, time = (
        np.exp(-((distances / 0.3) ** 2) / 2),
        np.exp(-((np.minimum(-offsets % 365, offsets % 365) / 60) ** 2) / 2),
    )
    assert_close(weights, (0.8 * space * time + 0.2 * (space + time)) / 1.2 * (offsets <= 0))


def test_curves_and_bars_show_the_models_numbers(model, points):
    assert_close(
        model.plot("cycle", "X1").collections[0].get_offsets(),
        np.column_stack([points["time"] % 365, model.Betav["X1"]]),
    )
    assert_close(model.plot("time", "X1").collections[0].get_offsets()[:, 0], points["time"])
    assert {label.get_text() for label in plot_effect(model).get_yticklabels()} == set(model.X.columns)
    bars = multiscale_gwr(FORMULA, points, XY, control_mgwr={"HF": [20, 30, np.inf, 50]}).plot("bandwidths")
    assert {text.get_text() for text in bars.texts} >= {"20", "30", "50", "global"}
    for control in ({}, GDT):
        found = search_bandwidths(FORMULA, points, XY, control=control)
        assert found.plot().lines[-1].get_xdata() == [np.ravel(found.minimum)[0]]


def test_a_hostile_name_stays_text(points):
    model = MGWRSAR(f"Y ~ `{HOSTILE}`", points.rename(columns={"X1": HOSTILE}), XY, H=0.3)
    assert "<script>" not in model._repr_html_()
    for kind in ("coef", "effect"):
        model.plot(kind).figure.canvas.draw()


@pytest.mark.slow
@needs_chromium
def test_the_interactive_map_slides_and_hovers_in_a_browser(points, tmp_path):
    data = points.rename(columns={"X1": HOSTILE}).set_axis([f"<b>{k}" for k in range(120)])
    model = MGWRSAR(f"Y ~ `{HOSTILE}`", data, XY, "gauss", [0.3, 300], GDT)
    hover = """
    const shown = plot.data.flatMap((trace, k) => trace.visible ? [k] : []);
    Plotly.Fx.hover(plot, [{curveNumber: shown[1], pointNumber: 0}]);
    return {shown, hover: plot.querySelector('.hovertext').textContent};"""
    seen = slide_to_the_end(
        model.plot(interactive=True, n_time_steps=3), ".scatterlayer .point", hover, tmp_path
    )
    late = model.Betav[data["time"].rank() > 80].iloc[:, 1]
    assert (seen["first"], seen["last"], seen["shown"]) == (40, 40, [4, 5])
    assert seen["hover"] == f"row {late.index[0]}Coefficient of {HOSTILE}: {late.iloc[0]:.4g}"


@pytest.mark.parametrize("control", [{}, GDT])
def test_every_map_has_a_figure_to_save(control, points, tmp_path):
    MGWRSAR(FORMULA, points, XY, control=control).plot().figure.savefig(tmp_path / "map.png")
    assert (tmp_path / "map.png").stat().st_size
