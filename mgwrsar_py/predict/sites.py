"""Which of the fitted sites and periods a new row belongs to."""

import numpy as np
import pandas as pd

from mgwrsar_py.arrays import Array, Floats, Ints
from mgwrsar_py.core.effects import effect_keys
from mgwrsar_py.errors import MgwrsarError
from mgwrsar_py.formula.column_type import ColumnType
from mgwrsar_py.formula.labels import Labels
from mgwrsar_py.inputs.table import Table
from mgwrsar_py.inputs.typed_columns import read_again
from mgwrsar_py.record import Record

# A place this near a site is that site. Single precision moves metres of UTM by 3e-5 of a city's width.
_ROUNDING_OF_SPACING = 0.02  # of the distance to the next site
_ROUNDING_OF_EXTENT = 1e-4  # of the data's width


def site_column(record: Record, table: Table) -> str | None:
    """Return the name of the column that gives the new rows' sites, if the fit had one and the table has it
    too.
    """
    sites = record.context.sites
    return sites.names[0] if sites and sites.names and sites.names[0] in table else None


def _labelled_sites(record: Record, table: Table) -> Ints | None:
    """Return each new row's site by its label, or −1 for an unknown one.

    Return None if the rows have no labels.
    """
    name = site_column(record, table)
    if name is None or record.context.sites is None:
        return None
    levels = record.context.sites.labels.levels
    labels = read_again(table.column(name), f"Column {name!r}", ColumnType("labels", levels=levels), True)[0]
    assert isinstance(labels, Labels)
    return labels.with_levels(levels).codes


def at_known_sites(record: Record, table: Table, places: Floats) -> Floats:
    """Return the places, with each row of a fitted site moved to that site's exact coordinates.

    This matters only if sites have effects of their own. A row is of a site if it has its label, or lies so
    near that only rounding can have moved it.
    """
    from scipy.spatial import KDTree

    problem = record.problem
    has_site_layer = any(
        layer.space == 0 or (layer.trend and layer.trend.by_site) for layer in record.plan.layers
    )
    if not (has_site_layer or "site" in problem.options.effects):
        return places
    out = places.copy()
    located = np.flatnonzero(~np.isnan(places[:, :2]).any(axis=1))
    spots = np.unique(problem.places[:, :2], axis=0)
    tree = KDTree(spots)
    distances, nearest = tree.query(places[located, :2])
    spacing = tree.query(spots[nearest], [2])[0][:, 0]
    tolerance = np.minimum(_ROUNDING_OF_SPACING * spacing, _ROUNDING_OF_EXTENT * np.ptp(spots, axis=0).max())
    rounded = distances <= tolerance
    out[located[rounded], :2] = spots[nearest[rounded]]
    if has_site_layer and (labelled := _labelled_sites(record, table)) is not None:
        by_site = pd.DataFrame(problem.places[:, :2]).groupby(problem.sites)
        homes = by_site.min().where(by_site.min() == by_site.max()).reindex(labelled).to_numpy()
        out[:, :2] = np.where(np.isnan(homes).any(axis=1, keepdims=True), out[:, :2], homes)
    return out


def _new_site_keys(record: Record, table: Table, places: Floats) -> Array:
    """Return each new row's site, by the fit's column of sites or else by its coordinates."""
    problem = record.problem
    sites = record.context.sites
    spots = places[:, 0] + 1j * places[:, 1]
    if sites is None or problem.sites is None:
        return spots
    if (labelled := _labelled_sites(record, table)) is not None:
        return labelled
    known = pd.Series(problem.sites).groupby([problem.places[:, 0], problem.places[:, 1]]).agg(["min", "max"])
    if not record.context.placing.located or (known["min"] != known["max"]).any():
        raise MgwrsarError(
            "The new rows' sites cannot be told from their coordinates. Give control['site'] as the name "
            "of a column, and have that column in newdata."
        )
    return known["min"].reindex(pd.MultiIndex.from_arrays(places[:, :2].T), fill_value=-1).to_numpy()


def new_levels(record: Record, table: Table, places: Floats) -> list[Ints]:
    """Return each new row's level for each kind of effect, or −1 where the fit did not see it."""
    kinds = record.problem.options.effects
    effects = record.working.effects
    assert effects is not None
    sites = _new_site_keys(record, table, places) if "site" in kinds else np.zeros(len(places))
    return effects.codes_of(effect_keys(kinds, sites, places[:, 2]))
