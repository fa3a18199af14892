"""Moran's I of a fit's response and residuals, with its moments as in Cliff and Ord (1981)."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from mgwrsar_py.arrays import Floats, Ints
from mgwrsar_py.engine.matrices import neighbour_matrix, restricted
from mgwrsar_py.errors import MgwrsarError
from mgwrsar_py.inputs.lag_weights import as_sparse, read_lag_weights
from mgwrsar_py.inputs.times import as_dates
from mgwrsar_py.record import Record

if TYPE_CHECKING:
    from scipy.sparse import csr_array

_FEWEST_SITES = 4  # the variance of I needs them


def moran(values: Floats, weights: "csr_array") -> dict[str, float]:
    """Return Moran's I, its expectation, its z score and p value under randomisation, and its z score under
    normality.

    I = n/S₀ · zᵀWz/zᵀz, with z the centred values and S₀ the sum of the weights.
    """
    from scipy.special import ndtr

    n = np.float64(len(values))
    centred = values - values.mean()
    symmetric = weights + weights.T
    s0 = weights.sum()
    s1 = symmetric.multiply(symmetric).sum() / 2
    s2 = (np.asarray(symmetric.sum(axis=1)) ** 2).sum()
    with np.errstate(divide="ignore", invalid="ignore"):
        statistic = n / s0 * (centred @ (weights @ centred)) / (centred @ centred)
        expected = -1 / (n - 1)
        kurtosis = n * (centred**4).sum() / (centred @ centred) ** 2
        # E[I²] under normality, and under randomisation.
        normal = (n * n * s1 - n * s2 + 3 * s0**2) / ((n * n - 1) * s0**2)
        random = n * ((n * n - 3 * n + 3) * s1 - n * s2 + 3 * s0**2)
        random -= kurtosis * ((n * n - n) * s1 - 2 * n * s2 + 6 * s0**2)
        random /= (n - 1) * (n - 2) * (n - 3) * s0**2
        z, z_normal = (statistic - expected) / np.sqrt(np.array([random, normal]) - expected**2)
    found = {"I": statistic, "expected": expected, "z": z, "p_value": 2 * ndtr(-abs(z)), "z_normal": z_normal}
    return {name: float(value) for name, value in found.items()}


def _table(values: Floats, weights: "csr_array") -> pd.DataFrame:
    """Return Moran's I of the two columns of `values`: the response and the residuals."""
    return pd.DataFrame([moran(column, weights) for column in values.T], ["response", "residuals"])


def _between_sites(
    record: Record, values: Floats, rows: Ints, neighbours: int, given: "csr_array | None"
) -> pd.DataFrame | None:
    """Return I of each site's mean over those rows: a site's own rows are not its neighbours.

    `given` are the user's weights between all sites, in the order in which they first appear.
    """
    numbers = pd.factorize(record.problem.site_numbers()[record.estimate.rows])[0]
    present, sites = np.unique(numbers[rows], return_inverse=True)
    counts = np.bincount(sites)
    if len(counts) < _FEWEST_SITES:
        return None
    means = np.column_stack([np.bincount(sites, column) / counts for column in values[rows].T])
    if given is not None:
        return _table(means, given if len(present) == given.shape[0] else restricted(given, present))
    places = record.places[rows][np.unique(sites, return_index=True)[1]]
    if record.problem.sites is not None and not record.problem.kernel.greatcircle:
        places = np.column_stack([np.bincount(sites, column) / counts for column in record.places[rows].T])
    return _table(means, neighbour_matrix(places, neighbours, greatcircle=record.problem.kernel.greatcircle))


def _site_labels(record: Record) -> "pd.Index[Any]":
    """Return the sites in the order in which they first appear: by name if they have names, or by number."""
    numbers = pd.unique(record.problem.site_numbers()[record.estimate.rows])
    if record.context.sites is None or record.problem.sites is None:
        return pd.RangeIndex(len(numbers))
    return pd.Index(record.context.sites.labels.levels)[np.unique(record.problem.sites)[numbers]]


def moran_table(record: Record, given: Any, neighbours: int, by_period: bool) -> pd.DataFrame:
    """Return Moran's I of the response and the residuals, over all rows or for each period that has enough
    sites.

    The weights are the user's (`given`), or a lag model's own, or else equal ones on the nearest
    `neighbours`.
    """
    weights = record.problem.lag
    clock = record.context.placing.clock
    between_sites = None
    sites = _site_labels(record)
    is_panel = len(sites) < len(record.index)
    if given is not None and as_sparse(given, "W").shape[0] == len(sites) and is_panel:
        weights = None
        between_sites = read_lag_weights(given, sites, np.ones(len(sites), bool), "W")
    elif given is not None:
        weights = read_lag_weights(given, record.index, np.ones(len(record.index), bool), "W")
    elif weights is None and not record.context.placing.located:
        raise MgwrsarError("Moran's I needs neighbours, and the model has no coords. Pass W.")
    if by_period and clock is None:
        raise MgwrsarError("by='period' needs a model that was given a time, in control['Z'].")
    values = np.column_stack([record.response, record.residuals])
    periods = record.places[:, 2] if by_period else np.zeros(len(values))
    tables = {}
    for period, rows in pd.Series(periods).groupby(periods).indices.items():
        rows = rows[record.weights[rows] > 0]
        if weights is None:
            tables[period] = _between_sites(record, values, rows, neighbours, between_sites)
        elif len(rows) >= _FEWEST_SITES:
            among_rows = weights if len(rows) == len(values) else restricted(weights, rows)
            tables[period] = _table(values[rows], among_rows)
    found = {period: table for period, table in tables.items() if table is not None}
    if not found:
        raise MgwrsarError(f"Moran's I needs {_FEWEST_SITES} sites{' in some period' if by_period else ''}.")
    if not by_period:
        return found[0]
    labels = as_dates(np.array(list(found)), clock) if clock and clock.kind == "dates" else list(found)
    return pd.concat(list(found.values()), keys=labels, names=["period", None])
