"""What a worker computes on one cell and its halo.

Z holds the scaled varying columns, and S is their local smoother. Q is what S leaves of the shared columns,
and the shared coefficients are Ay. A target with too few rows in reach is isolated, and takes an unweighted
fit of all rows, or under a `_past` kernel of all rows up to its time.
"""

from dataclasses import dataclass, replace

import numpy as np

from mgwrsar_py.arrays import Flags, Floats, Ints, combine, row_products, triangular_factor
from mgwrsar_py.distributed.cells import DESIGN, FIRST_MISSED, PLACES, WHEN, Cell, Job, rows_in
from mgwrsar_py.engine.neighbourhood import Neighbourhood
from mgwrsar_py.engine.solves.basis import Basis
from mgwrsar_py.engine.solves.parts import MomentPart
from mgwrsar_py.engine.solves.smoother import Smoother
from mgwrsar_py.engine.tiles.rows import whole_row
from mgwrsar_py.engine.weights.kernel import UNBOUNDED_PROFILES, Bandwidth
from mgwrsar_py.engine.weights.pairs import FLOOR
from mgwrsar_py.models.local.mixed import varying_covariance

_ROUNDING = 1e-13  # of the largest eigenvalue of the moments
_TOLERANCE = 1e-9  # on the weight outside the halo, as on the tiles


def totals_by(slots: Ints, values: Floats, count: int) -> Floats:
    """Return the total of the rows in each slot. Slots from `count` on are left out."""
    return np.column_stack([np.bincount(slots, column, count + 1)[:count] for column in values.T])


def sums_until(cell: Cell, values: Floats | None, *, job: Job, times: Floats) -> Floats:
    """Return Zᵀ·values over the cell's rows up to each of the `times`, as times × columns × values.

    By default the values are Z and then the responses, which is all that an unweighted fit needs.
    """
    scaled = job.local_columns(cell.table) @ job.transform
    values = np.hstack([scaled, job.responses(cell.table)]) if values is None else values
    totals = totals_by(np.searchsorted(times, cell.table[:, WHEN]), row_products(scaled, values), len(times))
    return totals.cumsum(axis=0).reshape(len(times), scaled.shape[1], -1)


def _solver(moments: Floats, transform: Floats) -> Floats:
    """Return the matrix that takes Zᵀy to the coefficients. A column that `lm` would drop gets 0."""
    values, vectors = np.linalg.eigh(moments)
    roots = np.sqrt(np.where(values > _ROUNDING * values[-1], values, 0))
    stand_in = (roots * vectors).T * (np.diag(moments) > 0) @ np.linalg.inv(transform)
    return whole_row(len(roots)).solve(stand_in)[0] @ (vectors / np.where(roots > 0, roots, np.inf)).T


@dataclass(frozen=True)
class Unweighted:
    """The unweighted fits that isolated targets take, one of the rows up to each of the `times`.

    Without a `_past` kernel there is a single fit, whose time is infinite. `solvers` take Zᵀy to the
    coefficients, and `variances` are those of the coefficients under noise of variance 1.
    """

    times: Floats
    solvers: Floats
    coefficients: Floats
    variances: Floats

    @classmethod
    def of(cls, times: Floats, sums: Floats, basis: Basis) -> "Unweighted":
        """Return the unweighted fits up to each time, from the total of `sums_until` over all cells.

        A time before all rows gets NaN.
        """
        width = sums.shape[1]
        moments = sums[:, :, :width]
        prior = np.zeros((1, width)) if basis.prior is None else basis.prior
        prior = prior @ basis.transform
        solvers = np.array([_solver(own + prior.T @ prior, basis.transform) for own in moments])
        solvers[~moments.any(axis=(1, 2))] = np.nan
        variances = np.einsum("tkj,tjm,tkm->tk", solvers, moments, solvers)
        return cls(times, solvers, solvers @ sums[:, :, width:], variances)

    def slots(self, table: Floats) -> Ints:
        """Return, for each row, the number of the first fit whose time is not earlier than the row's."""
        return np.searchsorted(self.times, table[:, WHEN])


@dataclass(frozen=True)
class LocalFit:
    """The local fits of one cell, with a row for each target.

    Attributes:
        coefficients: Targets × varying columns × the job's responses.
        leverage: The diagonal of the smoother S.
        variances: The variances of the coefficients, under noise of variance 1.
        isolated: The targets that have too few rows in reach.
        aliased: The columns that are constant or collinear around each target.
        floors: The faintest weight that could still move each target's fit.
    """

    coefficients: Floats
    leverage: Floats
    variances: Floats
    isolated: Flags
    aliased: Flags
    floors: Floats

    def __sizeof__(self) -> int:
        return sum(values.nbytes for values in vars(self).values())


def _smoother(
    home: Cell,
    pieces: list[Floats],
    new: Floats | None,
    responses: Floats | None,
    job: Job,
    bandwidth: Bandwidth,
) -> Smoother:
    """Return the smoother of a cell and the `pieces` of its halo, at the cell's own rows or at the `new`
    ones.
    """
    table = np.vstack([home.table, *pieces])
    rows, at = (np.arange(len(home.table)), None) if new is None else (None, new[:, PLACES])
    neighbourhood = Neighbourhood(job.kernel, table[:, PLACES], job.workers, rows=rows, at=at)
    return Smoother(
        job.basis(table), neighbourhood, bandwidth, job.responses(table) if responses is None else responses
    )


def _floors(smoother: Smoother, job: Job) -> Floats:
    """Return, for each target, a weight so small that all rows below it could not move the fit."""
    floors = np.ones(len(smoother.isolated))
    if all(axis.profile not in UNBOUNDED_PROFILES for axis in job.kernel.axes.values()):
        return floors
    for part in smoother.parts:
        if isinstance(part, MomentPart):
            traces = np.einsum("jk,ikj->i", np.linalg.inv(job.transform), part.solvers)
            floors[part.weights.targets] = _TOLERANCE / job.size / np.maximum(traces, 1e-300)
        else:
            floors[part.weights.targets] = part.weights.table[:, FLOOR]
    return np.where(smoother.isolated | smoother.aliased.any(axis=1), 0, floors)


def fit_locally(
    home: Cell, pieces: list[Floats], new: Floats | None, *, job: Job, bandwidth: Bandwidth, errors: bool
) -> LocalFit:
    """Return the local fits at the cell's own rows, or at the `new` ones.

    `mended` later fills the isolated ones.
    """
    shape = (len(home.table if new is None else new), len(job.varying))
    if not shape[0]:
        flags = (np.zeros(0, bool), np.zeros(shape, bool))
        return LocalFit(
            np.empty((*shape, 1 + len(job.shared))), np.empty(0), np.empty(shape), *flags, np.empty(0)
        )
    smoother = _smoother(home, pieces, new, None, job, bandwidth)
    leverage = smoother.leverage if new is None else np.zeros(shape[0])
    variances = np.einsum("ikk->ik", smoother.covariance()).copy() if errors else np.zeros(shape)
    return LocalFit(
        smoother.coefficients,
        leverage,
        variances,
        smoother.isolated,
        smoother.aliased,
        _floors(smoother, job),
    )


def needs(home: Cell, new: Floats | None, fit: LocalFit, *, job: Job) -> tuple[bool, Floats]:
    """Say whether any target needs a wider halo, and return the times of the unweighted fits it needs."""
    looks_further = bool((fit.floors < FIRST_MISSED / job.size).any())
    times = (home.table if new is None else new)[fit.isolated, WHEN]
    return looks_further, np.unique(times if job.kernel.past else times + np.inf)


def mended(
    home: Cell, new: Floats | None, fit: LocalFit, *, job: Job, fits: Unweighted, freedom: int
) -> LocalFit:
    """Return the local fits with each isolated target given its unweighted fit, which has `freedom`
    parameters.
    """
    rows = np.flatnonzero(fit.isolated)
    fit = replace(fit, **{k: v.copy() for k, v in vars(fit).items()})
    table = (home.table if new is None else new)[rows]
    slots = fits.slots(table)
    design = job.local_columns(table)
    fit.coefficients[rows] = fits.coefficients[slots]
    fit.variances[rows] = fits.variances[slots]
    fit.aliased[rows] = ~fits.solvers[slots].any(axis=2)
    own = np.einsum("ik,ikj,ij->i", design, fits.solvers[slots], design @ job.transform)
    fit.leverage[rows] = own if job.kernel.past else freedom / job.size
    return fit


def _unabsorbed(home: Cell, fit: LocalFit, job: Job) -> Floats:
    """Return what the local fits leave of the response and of the shared columns: (I − S)y, and then Q."""
    return job.responses(home.table) - combine(job.local_columns(home.table), fit.coefficients)


def reduced(home: Cell, fit: LocalFit, *, job: Job) -> tuple[Floats, float]:
    """Return the triangular factor of (I − S)y beside Q, and the cell's part of the trace of S."""
    return triangular_factor(_unabsorbed(home, fit, job)), float(fit.leverage.sum())


def sent_back(
    home: Cell, pieces: list[Floats], fit: LocalFit, *, job: Job, bandwidth: Bandwidth, whitener: Floats
) -> Floats:
    """Return what the cell's targets add to (I − S)ᵀQ·`whitener`, at its own rows and then at its halo's."""
    columns = _unabsorbed(home, fit, job)[:, 1:] @ whitener
    nothing = np.zeros((len(home.table) + sum(map(len, pieces)), 1))
    sent = (job.local_columns(home.table) * ~fit.isolated[:, None])[:, :, None] * columns[:, None, :]
    out = -_smoother(home, pieces, None, nothing, job, bandwidth).transposed(sent)
    out[: len(columns)] += columns
    return out


def sent_by_isolated(home: Cell, fit: LocalFit, *, job: Job, fits: Unweighted, whitener: Floats) -> Floats:
    """Return what a cell's isolated targets send back: the total of x·qᵀ for each unweighted fit."""
    table = home.table[fit.isolated]
    columns = _unabsorbed(home, fit, job)[fit.isolated, 1:] @ whitener
    totals = totals_by(fits.slots(table), row_products(job.local_columns(table), columns), len(fits.times))
    return totals.reshape(len(fits.times), len(job.varying), -1)


def constant_operator(
    home: Cell,
    own: Floats,
    received: list[Floats],
    leaves: list[Flags],
    *,
    job: Job,
    times: Floats,
    from_isolated: Floats,
    whitener: Floats,
    through_ols: tuple[Floats, Floats],
) -> Floats:
    """Return the cell's rows of Aᵀ, by adding up what all targets sent to them.

    `own` comes from the cell's own targets, and `received` from other cells, for the tiles that `leaves`
    marks. `from_isolated` comes from the unweighted fits, from each of the `times` on.
    """
    table = home.table
    out = own.copy()
    for values, where in zip(received, leaves, strict=True):
        out[rows_in(where, len(out))] += values
    scaled = job.local_columns(table) @ job.transform
    slots = np.searchsorted(times, table[:, WHEN])
    seen = slots < len(times)
    out[seen] -= np.einsum("ik,ikm->im", scaled[seen], from_isolated[slots[seen]])
    return out @ whitener.T + table[:, DESIGN] @ through_ols[0] @ through_ols[1]


def operator_moments(home: Cell, fit: LocalFit, operator: Floats, *, job: Job) -> tuple[Floats, float]:
    """Return the cell's part of AAᵀ, and its part of the trace of QA."""
    return operator.T @ operator, float((_unabsorbed(home, fit, job)[:, 1:] * operator).sum())


def with_second_stage(
    home: Cell,
    pieces: list[Floats],
    operators: list[Floats],
    fit: LocalFit,
    *,
    job: Job,
    bandwidth: Bandwidth,
    gram: Floats,
    unweighted: tuple[Unweighted, Floats] | None,
) -> LocalFit:
    """Return the local fits with what the shared coefficients add to their variances. `gram` is AAᵀ."""
    direct = _smoother(home, pieces, None, np.vstack(operators), job, bandwidth).coefficients
    if unweighted is not None:
        direct[fit.isolated] = unweighted[1][unweighted[0].slots(home.table[fit.isolated])]
    added, cross = varying_covariance(fit.coefficients[:, :, 1:], direct, gram)
    variances = fit.variances + np.einsum("ikk->ik", added)
    if bandwidth.is_shrunk:
        variances += 2 * np.einsum("ikk->ik", cross[:, :, job.varying]) + np.diag(gram)[job.varying]
    return replace(fit, variances=variances)
