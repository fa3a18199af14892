"""One round of local fits over all cells, with the halos that they need."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from mgwrsar_py.arrays import Floats
from mgwrsar_py.distributed import cells, local
from mgwrsar_py.distributed.cells import DESIGN
from mgwrsar_py.distributed.local import Unweighted, sums_until
from mgwrsar_py.distributed.reading import Partitioned
from mgwrsar_py.distributed.runner import Lazy, task
from mgwrsar_py.engine.weights.kernel import Bandwidth
from mgwrsar_py.errors import MgwrsarError

_MOST_HALO_ROWS = 2**22  # four cells' worth, which one worker can still hold
_MOST_ISOLATED_TIMES = 10_000  # each has a fit of its own on the caller


def _field(value: Any, *, name: str) -> Any:
    """Return an attribute of a value that lies on a worker."""
    return getattr(value, name)


class Piece(NamedTuple):
    """The `size` rows that a halo takes from a `cell`. They lie in the tiles `leaves[slot]`."""

    cell: int
    leaves: Lazy
    slot: int
    size: int


class LocalPass:
    """The local fits at the rows of each cell, or at the `new` rows in each."""

    def __init__(
        self, data: Partitioned, bandwidth: Bandwidth, errors: bool = False, new: Sequence[Lazy] | None = None
    ) -> None:
        self.data = data
        self.bandwidth = bandwidth
        self._errors = errors
        count = len(data.cells)
        self._new = [None] * count if new is None else new
        self.halos: list[list[Piece]] = [[] for _ in range(count)]
        self.fits: list[Lazy] = [None] * count
        needs = self._fit(dict.fromkeys(range(count)))
        if deeper := [k for k, (looks_further, _) in needs.items() if looks_further]:
            needs |= self._fit({k: task(_field, self.fits[k], name="floors") for k in deeper})
        self.unweighted: Unweighted | None = None
        if len(times := np.unique(np.concatenate([times for _, times in needs.values()]))):
            self._mend(times)

    def pieces(self, cell: int, values: Sequence[Lazy] | None = None) -> list[Lazy]:
        """Return the pieces of a cell's halo: of the other cells' rows, or of `values` that go with them."""
        sources = values or self.data.cells
        return [task(cells.piece, sources[one.cell], one.leaves, slot=one.slot) for one in self.halos[cell]]

    def _find_halos(self, floors: dict[int, Lazy]) -> None:
        """Find the halo of each cell in `floors`, as wide as the floors of its targets call for."""
        data = self.data
        runner = self.data.runner
        fixed = {"job": data.job, "bandwidth": self.bandwidth, "boxes": data.boxes}
        demands = runner.keep(
            task(cells.demand, data.cells[k], self._new[k], floors[k], **fixed) for k in floors
        )
        reached = runner.fetch(task(_field, demand, name="cells") for demand in demands)
        wanted = dict(zip(floors, demands, strict=True))
        takers = defaultdict(list)
        for home, others in zip(floors, reached, strict=True):
            self.halos[home] = []
            for other in others[others != home].tolist():
                takers[other].append(home)
        givers = sorted(takers)
        leaves = runner.keep(
            task(cells.leaves_in_reach, data.cells[k], [wanted[home] for home in takers[k]]) for k in givers
        )
        sizes = runner.fetch(
            task(cells.piece_sizes, data.cells[k], own) for k, own in zip(givers, leaves, strict=True)
        )
        for k, own, counts in zip(givers, leaves, sizes, strict=True):
            for slot, home in enumerate(takers[k]):
                if counts[slot]:
                    self.halos[home].append(Piece(k, own, slot, counts[slot]))
        if (most := max(sum(size for *_, size in halo) for halo in self.halos)) > _MOST_HALO_ROWS:
            raise MgwrsarError(
                f"At this bandwidth, one partition would need {most:,} rows of the others; the "
                f"limit is {_MOST_HALO_ROWS:,}. Narrow H, or use a compact kernel such as 'bisq'."
            )

    def _fit(self, floors: dict[int, Lazy]) -> dict[int, tuple[bool, Floats]]:
        """Fit the cells in `floors`, and return what each of them still needs."""
        self._find_halos(floors)
        data = self.data
        fixed = {"job": self.data.job, "bandwidth": self.bandwidth, "errors": self._errors}
        fits = data.runner.keep(
            task(local.fit_locally, data.cells[k], self.pieces(k), self._new[k], **fixed) for k in floors
        )
        for k, fit in zip(floors, fits, strict=True):
            self.fits[k] = fit
        needs = (task(local.needs, data.cells[k], self._new[k], self.fits[k], job=data.job) for k in floors)
        return dict(zip(floors, data.runner.fetch(needs), strict=True))

    def sums_until(self, times: Floats, values: Sequence[Lazy] | None = None) -> Floats:
        """Return the total of `local.sums_until` over all cells."""
        data = self.data
        pairs = zip(data.cells, values or [None] * len(data.cells), strict=True)
        return self.total([task(sums_until, *pair, job=data.job, times=times) for pair in pairs])

    def total(self, arrays: list[Lazy]) -> Floats:
        """Return the sum of the arrays, which is taken on the workers."""
        while len(arrays) > 1:
            arrays = [task(sum, arrays[start : start + 8]) for start in range(0, len(arrays), 8)]
        return np.asarray(self.data.runner.fetch(arrays)[0])

    def _mend(self, times: Floats) -> None:
        """Give the isolated targets of every cell the unweighted fits at those `times`."""
        if len(times) > _MOST_ISOLATED_TIMES:
            raise MgwrsarError(
                f"Targets at {len(times):,} different times have too few observations in reach; a Dask "
                f"DataFrame allows {_MOST_ISOLATED_TIMES:,}. Widen H, or use an adaptive kernel."
            )
        data = self.data
        basis = data.job.basis(np.empty((0, DESIGN.start + len(data.context.names)))).shrunk(self.bandwidth)
        self.unweighted = Unweighted.of(times, self.sums_until(times), basis)
        fixed = {"job": data.job, "fits": self.unweighted, "freedom": basis.needed_rows - 1}
        self.fits = data.runner.keep(
            task(local.mended, *own, **fixed) for own in zip(data.cells, self._new, self.fits, strict=True)
        )
