"""A coefficient on a grid, drawn only where there are data."""

from typing import Any

import numpy as np

from mgwrsar_py.arrays import Flags, Floats
from mgwrsar_py.extras import optional
from mgwrsar_py.fields.directions import directions_of
from mgwrsar_py.inference.slopes import curved_columns, shown_values
from mgwrsar_py.plots import atlas
from mgwrsar_py.plots.canvas import Style
from mgwrsar_py.plots.colours import add_colour_bar, colour_options
from mgwrsar_py.plots.furniture import add_labels
from mgwrsar_py.plots.ground import Ground
from mgwrsar_py.plots.periods import Period, marks_of, periods_of, span_label
from mgwrsar_py.plots.quantities import Quantity, column_of
from mgwrsar_py.predict.surface import local_fits
from mgwrsar_py.record import Record

_RANK = 4  # a place vouches for the ground as far as its third neighbour


def _near(points: Floats, cells: Floats, step: float) -> Flags:
    """Mark the cells that lie within the local spacing of a place.

    A remote place reaches no further than most.
    """
    from scipy.spatial import KDTree

    tree = KDTree(np.unique(points, axis=0))
    spacing = tree.query(tree.data, [min(_RANK, tree.n)])[0][:, 0]
    least = max(1.5 * step, float(np.median(spacing)))
    reach = np.clip(spacing, least, max(2 * least, float(np.quantile(spacing, 0.95))))
    distances, nearest = tree.query(cells)
    return distances <= reach[nearest]


def _inside(ground: Ground, areas: Any, cells: Floats) -> Flags:
    """Mark the cells that lie in any of the polygons."""
    shapely = optional("shapely", "geo")
    inside = np.zeros(len(cells), bool)
    tree = shapely.STRtree(shapely.transform(areas, ground.unbroken))
    inside[tree.query(shapely.points(cells), predicate="intersects")[0]] = True
    return inside


def _covered(ground: Ground, period: Period, cells: Floats, step: float, style: Style) -> Flags:
    """Mark the cells to draw: those within the period's polygons, or near its points and within
    the boundary.
    """
    if ground.polygons is not None:
        first = np.unique(ground.points[period.rows], axis=0, return_index=True)[1]
        return _inside(ground, ground.polygons[period.rows][first], cells)
    stretch = np.array([1, ground.aspect])
    covered = _near(ground.points[period.rows] * stretch, cells * stretch, step)
    if style.boundary is not None and len(areas := ground.areas(style.boundary)):
        covered &= _inside(ground, areas, cells)
    return covered


def _moments(record: Record, own: Quantity, count: int, style: Style) -> list[tuple[Period, float]]:
    """Return, for each surface, the period whose rows say where there are data, and the time at
    which to fit.
    """
    times = record.places[:, 2]
    if not record.problem.kernel.timed or not (style.periods or (own.directions and own.directions.time)):
        return [(Period("", np.ones(len(times), bool)), float(times[0]))]
    if style.periods:
        return [
            (Period(span_label(record, np.array([t])), np.ones(len(times), bool)), t) for t in style.periods
        ]
    runs = [period.rows for period in periods_of(record, [own], count, ())]
    middles = [np.quantile(times[rows], [0.5], method="lower") for rows in runs]
    return [(Period(span_label(record, t), rows), float(t[0])) for rows, t in zip(runs, middles, strict=True)]


def plot_surface(record: Record, var: str | None, given: Any, style: Style) -> Any:
    """Draw a coefficient by fitting it at each cell of a grid, on the colour scale of its own map."""
    ground = Ground(record, style.crs, in_shapes=False)
    ours = given is None
    column = column_of(record, var)
    values = record.estimate.coefficients[:, column]
    label = f"Coefficient of {record.context.names[column]}"

    # A cell has no value of the predictor, so the slope of a curve is averaged over the rows.
    if column in curved_columns(record):
        label = f"Mean slope of {record.context.names[column]}, with its curve"
    curve_slope = float((shown_values(record)[:, column] - values).mean())
    own = Quantity(
        label, values + curve_slope, np.zeros(len(values), bool), directions=directions_of(record, column)
    )
    moments = _moments(record, own, style.n_time_steps if ours else np.size(given), style)
    axes = atlas.panels(ground, style, len(moments)) if ours else atlas.given_axes(given, len(moments))
    (low, high) = ground.extent
    stretch = np.array([1, ground.aspect])
    margin = 0.02 * (((high - low) * stretch).max() or 1) / stretch
    low, high = low - margin, high + margin
    step = ((high - low) * stretch).max() / style.resolution
    counts = np.maximum(np.round((high - low) * stretch / step), 1).astype(int)
    x, y = (low[k] + (np.arange(counts[k]) + 0.5) * (high[k] - low[k]) / counts[k] for k in range(2))
    cells = np.stack(np.meshgrid(x, y), axis=-1).reshape(-1, 2)
    colours = colour_options(own, style, own.values)
    for ax, (period, time) in zip(axes, moments, strict=False):
        covered = _covered(ground, period, cells, step, style)
        surface = np.full(len(cells), np.nan)
        found, isolated = local_fits(record, _as_places(record, ground.as_in_the_data(cells[covered]), time))
        surface[covered] = np.where(isolated, np.nan, found[:, column] + curve_slope)
        image = ax.imshow(
            np.ma.masked_invalid(surface.reshape(len(y), len(x))),
            origin="lower",
            extent=(low[0], high[0], low[1], high[1]),
            interpolation="nearest",
            alpha=style.opacity,
            zorder=1,
            **colours,
        )
    atlas.frame(axes[: len(moments)], ground, style)
    atlas.add_titles(axes, [period.label for period, _ in moments], style.title or own.label, ours)
    if style.show_legend:
        add_colour_bar(
            image, axes, own, own.label if style.title else "", atlas.has_bar_below(ground, len(moments))
        )
    if style.labels is not None:
        add_labels(axes[0], record, ground, marks_of(record, own, moments[0][0]).rows, style.labels)
    return atlas.returned(axes)


def _as_places(record: Record, cells: Floats, time: float) -> Floats:
    """Return cells, in the data's CRS, as places of the fit at the given time."""
    places = np.column_stack([cells * record.context.placing.degrees, np.full(len(cells), time)])
    if (
        not record.problem.kernel.greatcircle
        and record.context.placing.geographic
        and record.places[:, 0].min() < 0
    ):
        places[:, 0] -= 360 * (places[:, 0] > 180)
    return places
