"""A distance in space that the user gives, as a matrix or as a function.

Nothing is known of such a distance beyond its values, so no pair of rows can be skipped. The sums then visit
every pair, in blocks, and their time grows with the square of the number of rows.
"""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from mgwrsar_py.arrays import Floats, Ints
from mgwrsar_py.caching import cached_property
from mgwrsar_py.errors import MgwrsarError

MOST_ROWS = 10_000  # whose matrix takes 763 MiB, and whose search takes some minutes


def as_keys(places: Floats) -> "np.ndarray[tuple[int], np.dtype[np.void]]":
    """Return each row of places as one value, which can be sorted and compared."""
    rows = np.ascontiguousarray(places + 0.0)  # adding 0 turns −0 into 0
    return rows.view(np.dtype((np.void, rows.itemsize * rows.shape[1]))).ravel()


@dataclass(frozen=True, eq=False)
class GivenDistance:
    """The distance from a target to an observation. An infinite one is a barrier.

    Attributes:
        matrix: The distances from each of the `places` (rows) to each of them (columns).
        places: The distinct (x, y) that the matrix is of, or (x, y, time) if it depends on the time too.
        function: If there is no matrix: takes m × 2 targets and n × 2 observations to m × n distances.
    """

    matrix: Floats | None = None
    places: Floats | None = None
    function: Callable[[Floats, Floats], Floats] | None = field(default=None, metadata={"saved": False})

    @cached_property
    def _order(self) -> Ints:
        assert self.places is not None
        return np.argsort(as_keys(self.places))

    def numbers(self, places: Floats) -> Ints:
        """Return the row of the matrix for each (x, y, time); or 0 for all, if the distance is a function."""
        if self.places is None:
            return np.zeros(len(places), np.int64)
        known = as_keys(self.places)[self._order]
        keys = as_keys(places[:, : self.places.shape[1]])
        positions = np.searchsorted(known, keys).clip(max=len(known) - 1)
        if (known[positions] != keys).any():
            raise MgwrsarError(
                "control['distance'] is a matrix between the fitted rows, so it has no distance to another "
                "place. To predict there, give the distance as a function."
            )
        return self._order[positions]

    def __call__(self, targets: Floats, observations: Floats) -> Floats:
        """Return the distances as targets × observations.

        Each argument has the columns x, y and the number in the matrix.
        """
        if self.matrix is not None:
            return self.matrix[np.ix_(targets[:, 2].astype(int), observations[:, 2].astype(int))]
        assert self.function is not None
        distances = np.asarray(self.function(targets[:, :2].copy(), observations[:, :2].copy()), float)
        if distances.shape != (len(targets), len(observations)):
            raise MgwrsarError(
                f"control['distance'] was given {len(targets)} and {len(observations)} places, and must "
                f"return the distance for each pair; it returned the shape {distances.shape}."
            )
        if not (distances >= 0).all():
            raise MgwrsarError(
                "control['distance'] returned a negative or missing distance. A barrier is inf."
            )
        return distances
