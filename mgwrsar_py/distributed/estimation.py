"""Combine the local fits of all cells into a GWR, a mixed or a shrunk fit.

The formulas are those of `models/local/mixed.py`. S is the local smoother, and Q is what it leaves of the
shared columns. The shared coefficients are Ay, for a matrix A with one column for each row. Each cell sends
only a small triangular factor, so the caller never holds anything as long as the data.
"""

import math
from collections import defaultdict
from operator import getitem

import numpy as np

from mgwrsar_py.arrays import Floats, triangular_factor
from mgwrsar_py.caching import cached_property
from mgwrsar_py.core.criteria import Criteria, loglik_of_ssr
from mgwrsar_py.distributed import local
from mgwrsar_py.distributed.passes import LocalPass
from mgwrsar_py.distributed.reading import Partitioned
from mgwrsar_py.distributed.runner import Lazy, task
from mgwrsar_py.engine.weights.kernel import Bandwidth
from mgwrsar_py.models.local.mixed import second_stage
from mgwrsar_py.models.local.shrunk import centre_pull


def _rows(values: Floats, *, start: int, stop: int | None) -> Floats:
    """Return a copy of a run of rows, so that the rest of the array can be freed."""
    return values[start:stop].copy()


class PartitionedFit:
    """The model at one bandwidth. `shared` are the constant coefficients, or a shrunk fit's centre."""

    def __init__(self, data: Partitioned, bandwidth: Bandwidth, errors: bool = False) -> None:
        self.data = data
        self.bandwidth = bandwidth
        self.has_errors = errors
        self.local = LocalPass(data, bandwidth, errors)
        self._own = list(zip(data.cells, self.local.fits, strict=True))
        roots, traces = zip(
            *data.runner.fetch(task(local.reduced, *own, job=data.job) for own in self._own), strict=True
        )
        root = triangular_factor(np.vstack(roots))
        self._local_trace = math.fsum(traces)
        self._second_stage(root)
        self.ssr = float(((root @ np.append(1, -self.shared)) ** 2).sum())

    def _second_stage(self, root: Floats) -> None:
        """Estimate the shared coefficients from `root`, the triangular factor of (I − S)y beside Q."""
        data = self.data
        job = data.job
        width = len(data.context.names)
        pull = None
        if self.bandwidth.is_shrunk:
            units = data.units(list(range(width)))[job.varying]
            pull = math.sqrt(job.size * centre_pull(self.bandwidth)) * units
        stage = second_stage(root[:, 1:], np.linalg.norm(data.design_root[:, job.shared], axis=0), pull)
        self._whitener = np.linalg.inv(stage.upper)
        self._from_ols = np.zeros((len(job.shared), width))
        self._from_ols[:, job.shared] = stage.from_ols
        self.shared = stage.from_residuals @ root[:, 0] + self._from_ols @ data.ols

    def _from_isolated(self) -> tuple[Floats, Floats]:
        """Return the times of the unweighted fits, and what their isolated targets add to Aᵀ from each time
        on.
        """
        job = self.data.job
        fits = self.local.unweighted
        if fits is None:
            return np.empty(0), np.empty((0, len(job.varying), len(job.shared)))
        fixed = {"job": job, "fits": fits, "whitener": self._whitener}
        sent = fits.solvers.swapaxes(1, 2) @ self.local.total(
            [task(local.sent_by_isolated, *own, **fixed) for own in self._own]
        )
        return fits.times, sent[::-1].cumsum(axis=0)[::-1]

    @cached_property
    def _operators(self) -> list[Lazy]:
        """Each cell's rows of Aᵀ. Targets send their part back to the cells of their halo."""
        data = self.data
        kept = []
        received = defaultdict(list)
        fixed = {"job": data.job, "whitener": self._whitener}
        for home, (cell, fit) in enumerate(self._own):
            sent = task(
                local.sent_back, cell, self.local.pieces(home), fit, bandwidth=self.bandwidth, **fixed
            )
            start = -sum(size for *_, size in self.local.halos[home])
            kept.append(task(_rows, sent, start=0, stop=start or None))
            for other, all_leaves, slot, size in self.local.halos[home]:
                leaves = task(getitem, all_leaves, slot)
                received[other].append((task(_rows, sent, start=start, stop=(start + size) or None), leaves))
                start += size
        (times, from_isolated) = self._from_isolated()
        inverse = np.linalg.inv(data.design_root)
        fixed |= {
            "times": times,
            "from_isolated": from_isolated,
            "through_ols": (inverse, (self._from_ols @ inverse).T),
        }
        return data.runner.keep(
            task(
                local.constant_operator,
                cell,
                kept[k],
                *([pair[side] for pair in received[k]] for side in (0, 1)),
                **fixed,
            )
            for k, cell in enumerate(data.cells)
        )

    @cached_property
    def _operator_moments(self) -> tuple[Floats, float]:
        """The sums over all cells that give AAᵀ and tr QA."""
        pairs = zip(self._own, self._operators, strict=True)
        tasks = (task(local.operator_moments, *own, operator, job=self.data.job) for own, operator in pairs)
        grams, traces = zip(*self.data.runner.fetch(tasks), strict=True)
        return np.sum(grams, axis=0), math.fsum(traces)

    @property
    def trace(self) -> float:
        """The effective number of parameters, tS."""
        return self._local_trace + (
            self._operator_moments[1] if self.bandwidth.is_shrunk else len(self.shared)
        )

    @property
    def criteria(self) -> Criteria:
        """The information criteria."""
        size = self.data.job.size
        return Criteria(size, loglik_of_ssr(self.ssr, size), self.trace)

    @property
    def noise(self) -> float:
        """The estimate of the noise's variance, SSR/(n − tS)."""
        freedom = self.data.job.size - self.trace
        return self.ssr / freedom if freedom > 1e-8 else math.nan

    @property
    def shared_variances(self) -> Floats:
        """The variances of the coefficients that all rows share, by mgwrsar's convention."""
        if self.bandwidth.is_shrunk:
            return self.noise * np.diag(self._operator_moments[0])
        return np.asarray(
            self.ssr / (self.data.job.size - len(self.shared)) * (self._whitener**2).sum(axis=1)
        )

    @cached_property
    def fits(self) -> list[Lazy]:
        """The cells' local fits, with their whole variances at unit noise if those were asked for."""
        if not (self.has_errors and len(self.shared)):
            return self.local.fits
        data = self.data
        fits = self.local.unweighted
        operators = self._operators
        unweighted = fits and (fits, fits.solvers @ self.local.sums_until(fits.times, operators))
        fixed = {
            "job": data.job,
            "bandwidth": self.bandwidth,
            "gram": self._operator_moments[0],
            "unweighted": unweighted,
        }
        return data.runner.keep(
            task(
                local.with_second_stage,
                cell,
                self.local.pieces(k),
                [operators[k], *self.local.pieces(k, operators)],
                fit,
                **fixed,
            )
            for k, (cell, fit) in enumerate(self._own)
        )
