"""A design, prepared once for any number of local fits.

The columns X are turned into well-conditioned ones, Z = X·T, so that their moments lose few digits. A local
linear fit also multiplies each column by the coordinates, and a shrunk fit adds rows of prior data.
"""

import copy

import numpy as np

from mgwrsar_py.arrays import Flags, Floats, require_room, row_products
from mgwrsar_py.caching import cached_property
from mgwrsar_py.engine.tiles.rows import aliased_columns
from mgwrsar_py.engine.weights.kernel import Bandwidth, Kernel


def require_local_room(size: int, width: int) -> None:
    """Refuse local fits whose moments, one square matrix a row, would pass the size limit."""
    advice = "Hold some terms constant with fixed_vars, or use fewer columns."
    require_room(f"Local fits of {width} columns at {size:,} rows", size * width**2, advice)


class Drift:
    """The centred coordinates along which a local linear fit lets each coefficient slope."""

    def __init__(self, places: Floats, kernel: Kernel) -> None:
        self._axes = kernel.coordinates
        self._wraps = kernel.greatcircle and bool(kernel.space)
        self._origin = np.median(places, axis=0)
        if self._wraps:
            self._origin[0] = np.degrees(np.angle(np.exp(1j * np.radians(places[:, 0])).sum()))
        self.observed = self.at(places)

    def at(self, places: Floats) -> Floats:
        """Return the row (1, u, v, t) of each place, without the axes that the kernel ignores."""
        offsets = places - self._origin
        if self._wraps:
            offsets[:, 0] = (offsets[:, 0] + 180) % 360 - 180
        return np.column_stack([np.ones(len(places)), offsets[:, self._axes]])


def _conditioner(design: Floats) -> Floats:
    """Return an upper triangular T for which design·T is well conditioned, with mean squares of 1.

    It keeps the left-to-right spans that decide aliasing. Columns with many zeros are only scaled:
    where such a column vanishes locally, it must stay exactly zero.
    """
    norms = np.sqrt(np.einsum("ik,ik->k", design, design) / len(design))
    transform = np.diag(1 / np.where(norms > 0, norms, 1))
    dense = np.flatnonzero(np.count_nonzero(design, axis=0) > 0.9 * len(design))
    if len(dense) > 1:
        upper = np.linalg.qr(design[:, dense] / norms[dense], mode="r") / np.sqrt(len(design))
        if upper.shape[0] == len(dense) and np.abs(np.diag(upper)).min() > 1e-9:
            transform[np.ix_(dense, dense)] = np.triu(np.linalg.inv(upper)) / norms[dense, None]
    return transform


class Basis:
    """The columns that the local fits use: the design, times (1, u, v, t) if local linear.

    Fits that may be shrunk need `units`: the matrix that takes the design's coefficients to those
    of its standardised columns, and which column is the intercept. A design that is only part
    of the rows takes the `transform` of the whole.
    """

    def __init__(
        self,
        design: Floats,
        drift: Drift | None = None,
        units: tuple[Floats, Flags] | None = None,
        transform: Floats | None = None,
    ) -> None:
        self.design = design
        self.drift = drift
        self._units = units
        self.prior: Floats | None = None
        require_local_room(len(design), design.shape[1] * (1 if drift is None else drift.observed.shape[1]))
        self.columns = np.array(design, order="C")
        if drift is not None:
            self.columns = row_products(drift.observed, design)
        if drift is not None and units is None:
            self.columns[:, aliased_columns(self.columns)] = 0
        self.live = np.asarray(self.columns.any(axis=0)) | (transform is not None)
        self.transform = _conditioner(self.columns) if transform is None else transform
        self.rebuild = np.abs(np.linalg.inv(self.transform))
        self.scaled = self.columns @ self.transform

    def with_design(self, design: Floats) -> "Basis":
        """Return the basis of other values for the same columns. Their prior keeps its units."""
        return self if np.array_equal(design, self.design) else Basis(design, self.drift, self._units)

    @cached_property
    def products(self) -> Floats:
        """The upper triangle of zzᵀ for each row z of the scaled columns."""
        left, right = np.triu_indices(self.scaled.shape[1])
        return np.ascontiguousarray(self.scaled[:, left] * self.scaled[:, right])

    def shrunk(self, bandwidth: Bandwidth) -> "Basis":
        """Return the basis with a prior: for each column, a row of data which says that its slope is 0."""
        if not bandwidth.is_shrunk:
            return self
        assert self._units is not None
        units, is_intercept = self._units
        rows = np.where(is_intercept, bandwidth.shrink_intercept, bandwidth.shrink_slopes)
        self.products  # noqa: B018  (cached before the copy, so that all copies share it)
        out = copy.copy(self)
        out.prior = np.sqrt(rows)[:, None] * units
        return out

    @property
    def needed_rows(self) -> int:
        """The number of positive weights under which a window is isolated.

        A prior stands in for the rows of its columns.
        """
        if self.prior is None:
            return int(self.live.sum()) + 1
        free = int((~self.prior.any(axis=1)).sum()) * self.columns.shape[1] // len(self.prior)
        return free + 1 if free else 0

    def prior_rows(self, places: Floats) -> Floats:
        """Return the rows of prior data, as targets × rows × columns.

        One target serves for all, unless the fit is local linear. Then the prior holds for the coefficient at
        the target, and for its change over one standard deviation of each coordinate.
        """
        assert self.prior is not None
        if self.drift is None:
            return self.prior[None]
        frames = np.tile(np.diag(self.drift.observed.std(axis=0)), (len(places), 1, 1))
        frames[:, 0] = self.drift.at(places)
        return np.kron(frames, self.prior[None])

    def prior_moments(self, places: Floats) -> Floats:
        """Return what the prior adds to each target's sums of `products`."""
        rows = self.prior_rows(places) @ self.transform
        left, right = np.triu_indices(rows.shape[2])
        return (rows.swapaxes(1, 2) @ rows)[:, left, right]

    def read_out(self, values: Floats, places: Floats) -> Floats:
        """Turn the solved columns into coefficients at `places`.

        `values` is targets × columns × anything, and the result is targets × coefficients × anything.
        """
        if self.drift is None:
            return values
        offsets = self.drift.at(places)
        shape = (len(values), offsets.shape[1], self.design.shape[1], values.shape[2])
        return np.einsum("id,idkm->ikm", offsets, values.reshape(shape))
