"""What maps draw: polygons, panels, masks, diagnostics, surfaces and what lies underneath."""

import geopandas
import matplotlib
import numpy as np
import pytest
import rasterio
import shapely
from browser import needs_chromium, slide_to_the_end
from helpers import FORMULA, GDT, XY, assert_close, repeated_sites, scatter
from matplotlib import pyplot
from matplotlib.collections import LineCollection

from mgwrsar_py import MGWRSAR, MgwrsarError, datasets, load

matplotlib.use("agg")
SIDE = 8


@pytest.fixture(autouse=True)
def close_figures():
    yield
    pyplot.close("all")


@pytest.fixture(scope="module")
def squares():
    """A panel of eight years on a lattice of square kilometres. The first square has a hole."""
    data = repeated_sites(SIDE**2, 8)
    east, north = np.divmod(data["site"].to_numpy(), SIDE)
    shapes = shapely.box(1e3 * east, 1e3 * north, 1e3 * east + 1e3, 1e3 * north + 1e3)
    shapes[data["site"] == 0] = shapes[0].difference(shapely.box(200, 200, 800, 800))
    data["Y"] += (east / 4 - 2) * data["X1"] + (data["time"] - 2003) * data["X3"] / 5
    return geopandas.GeoDataFrame(data.drop(columns=XY), geometry=shapes, crs=3857)


@pytest.fixture(scope="module")
def panel(squares):
    return MGWRSAR(FORMULA, squares, None, "gauss", [1500, 1.5], GDT | {"SE": True})


@pytest.fixture(scope="module")
def section(squares):
    return MGWRSAR(FORMULA, squares.query("time == 2000"), H=2000, control={"SE": True})


def coloured(ax):
    return next(drawn for drawn in ax.collections if drawn.get_array() is not None)


def colour_at(ax, x, y):
    ax.figure.canvas.draw()
    image, (column, row) = np.asarray(ax.figure.canvas.buffer_rgba()), ax.transData.transform((x, y))
    return image[len(image) - int(row), int(column)] / 255


def test_each_polygon_is_filled_with_its_own_value_and_a_hole_is_not(section, squares):
    ax, values = section.plot("coef", "X1", mask=False, opacity=1, cmap="magma"), section.Betav["X1"]
    drawn = coloured(ax)
    assert drawn.cmap.name == "magma"
    for row in (5, 20, 63):
        centre = squares.geometry[row].centroid
        np.testing.assert_allclose(colour_at(ax, centre.x, centre.y), drawn.to_rgba(values[row]), atol=0.01)
    assert_close(colour_at(ax, 500, 500), [1, 1, 1, 1])


def test_a_saved_model_still_draws_polygons(section, tmp_path):
    section.save(tmp_path / "model")
    assert len(coloured(load(tmp_path / "model").plot(mask=False)).get_paths()) == SIDE**2


@pytest.mark.parametrize("mask", [True, "BH", "uncorrected"])
def test_the_frame_and_the_map_agree_on_significance(section, mask):
    frame = section.to_frame(significant=mask, alpha=0.01)
    chosen = {"BH": {"method": "BH"}, "uncorrected": {"corrected": False}}.get(mask, {})
    assert_close(frame.filter(like="significant_"), section.significant(0.01, **chosen))
    assert 0 < frame["significant_X3"].mean() < 1
    shown = coloured(section.plot("coef", "X3", mask=mask, mask_alpha=0.01)).get_array()
    assert_close(shown, frame["X3"][frame["significant_X3"]])


def test_what_is_not_significant_keeps_its_colour_under_hatching(section):
    ax = section.plot("coef", "X1", mask_alpha=1e-200, opacity=1)
    assert "not significant anywhere" in ax.figure.legends[0].get_texts()[0].get_text()
    np.testing.assert_allclose(ax.collections[0].get_facecolors(), coloured(ax).to_rgba(section.Betav["X1"]))
    assert sum(len(drawn.get_paths()) for drawn in ax.collections if drawn.get_hatch()) == SIDE**2


def test_a_stray_value_of_the_other_sign_does_not_halve_the_colours():
    data = scatter(600).assign(Y=lambda rows: 5 + rows["x"] - 20 * (rows.index == 0))
    model = MGWRSAR("X1 ~ offset(Y) - 1 + X2", data, XY, Model="OLS")
    assert model.fit.min() < 0 < coloured(model.plot("fitted")).get_clim()[0]


def test_every_local_diagnostic_is_mapped_and_goes_into_a_geopackage(section, tmp_path):
    section.to_frame(significant=True, diagnostics=True).to_file(tmp_path / "fit.gpkg")
    written = geopandas.read_file(tmp_path / "fit.gpkg")
    assert written.crs == 3857
    assert (written.geom_type == "Polygon").all()
    for name, values in section.local_diagnostics().items():
        assert_close(coloured(section.plot(name)).get_array(), values, label=name)
        assert_close(written[name], values, label=name)


@pytest.mark.parametrize("as_points", [False, True])
def test_a_panels_map_has_one_value_a_site_and_period(squares, as_points):
    data = squares.set_geometry(squares.centroid) if as_points else squares
    model = MGWRSAR(FORMULA, data, None, "gauss", [1500, 1.5], GDT)
    for style, years in [({}, [2000, 2002, 2005, 2007]), ({"periods": [2006, 2001]}, [2006, 2001])]:
        for ax, year in zip(model.plot("coef", "X3", **style), years, strict=True):
            assert ax.get_title() == f"time {year}"
            assert_close(coloured(ax).get_array(), model.Betav["X3"][data["time"] == year])


def test_rows_that_must_share_a_place_are_averaged_and_the_bar_says_so(squares):
    model = MGWRSAR(FORMULA, squares, H=2000)
    ax = model.plot("residuals")
    assert_close(coloured(ax).get_array(), model.residuals.groupby(squares["site"]).mean())
    assert "mean by place" in ax.figure.axes[-1].get_ylabel()


def test_one_figure_has_every_term(section, panel):
    axes = section.plot("all", mask=False, figsize=(9, 7))
    assert list(axes.figure.get_size_inches()) == [9, 7]
    assert [ax.get_title() for ax in axes] == list(section.params)
    assert_close(np.transpose([coloured(ax).get_array() for ax in axes]), section.params)
    assert len(panel.plot("all", periods=[2000, 2007])) == 8


def test_a_surface_is_the_coefficient_where_there_are_data_and_blank_elsewhere():
    data = scatter(900).query("x < 0.5 or y < 0.5")
    model = MGWRSAR(FORMULA, data, XY, H=0.15)
    image = model.plot("surface", "X1", resolution=40).images[0]
    values, (west, east, south, north) = image.get_array(), image.get_extent()
    rows, columns = np.indices(values.shape) + 0.5
    x, y = west + columns * (east - west) / values.shape[1], south + rows * (north - south) / len(values)
    assert values.mask[(x > 0.62) & (y > 0.62)].all()
    assert values.mask[(x < 0.5) | (y < 0.5)].mean() < 0.1
    seen = ~values.mask
    assert_close(values[seen], model.coefficients_at(np.column_stack([x[seen], y[seen]]))["X1"])


def test_a_boundary_is_brought_into_the_maps_projection(section, squares):
    outline = geopandas.GeoSeries([shapely.box(0, 0, 8000, 8000)], crs=3857).to_crs(4326)
    lines = next(c for c in section.plot(boundary=outline).collections if isinstance(c, LineCollection))
    assert_close(lines.get_segments()[0].max(axis=0), [8000, 8000])


def test_a_basemap_lies_under_the_dots(squares, tmp_path):
    frame = {"crs": "EPSG:3857", "transform": rasterio.Affine(500, 0, -1000, 0, -500, 9000)}
    with rasterio.open(tmp_path / "green.tif", "w", "GTiff", 20, 20, 3, dtype="uint8", **frame) as raster:
        raster.write(np.ones((3, 20, 20), "uint8") * np.array([0, 255, 0], "uint8")[:, None, None])
    model = MGWRSAR(FORMULA, squares.set_geometry(squares.centroid), H=2000)
    ax = model.plot(basemap=str(tmp_path / "green.tif"), opacity=1)
    assert_close(colour_at(ax, 4000, 4000), [0, 1, 0, 1])
    assert colour_at(ax, 4500, 4500)[0] > 0


@pytest.mark.parametrize(
    ("style", "cause"),
    [
        ({"periods": 1999}, "No row has the period"),
        ({"cmap": "nope"}, "colormap"),
        ({"vmin": 2, "vmax": 1}, "vmin must be under"),
        ({"figsize": 3}, "width and the height"),
        ({"mask": "bonferroni"}, "simultaneous"),
        ({"boundary": shapely.box(1e6, 1e6, 2e6, 2e6)}, "lies away"),
        ({"boundary": "states.shp"}, "GeoDataFrame"),
    ],
)
def test_a_bad_style_is_explained(panel, style, cause):
    with pytest.raises(MgwrsarError, match=cause):
        panel.plot(**style)


@pytest.mark.slow
@needs_chromium
def test_interactive_polygons_draw_and_slide_without_a_network(panel, squares, tmp_path):
    figure = panel.plot("coef", "X3", interactive=True)
    seen = slide_to_the_end(figure, ".choroplethlocation[d]", "return {z: plot.data[2].z};", tmp_path)
    assert seen["first"] == seen["last"] == SIDE**2
    assert_close(seen["z"], panel.Betav["X3"][(squares["time"] == 2007) & panel.significant()["X3"]])


def test_the_counties_outlines_lie_at_their_coordinates():
    counties = datasets.us_homicides(geometry=True).query("year == 1990")
    gaps = counties.centroid.distance(geopandas.GeoSeries.from_xy(counties["x"], counties["y"], crs=5070))
    assert counties.is_valid.all()
    assert (gaps < 0.5 * np.sqrt(counties.area) + 5000).all()
