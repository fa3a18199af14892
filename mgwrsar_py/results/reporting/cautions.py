"""What the user must hear about a fit."""

import numpy as np

from mgwrsar_py.core.criteria import is_binary, pearson_residuals
from mgwrsar_py.core.estimate import rows_before
from mgwrsar_py.core.families import FAMILIES, Binomial
from mgwrsar_py.core.plausibility import wild_rows
from mgwrsar_py.errors import listing, warn
from mgwrsar_py.inputs.kernels import warn_if_distance
from mgwrsar_py.results.fields import advice
from mgwrsar_py.results.record import Record
from mgwrsar_py.selection.origins import hurt_by_origin

_MOST_DISPERSION, _CHANCE = 1.2, 1e-3


def _sparse_windows(record: Record) -> None:
    problem, estimate = record.problem, record.estimate
    size, isolated, aliased = (
        len(estimate.rows),
        estimate.isolated,
        estimate.aliased & ~estimate.isolated[:, None],
    )
    if problem.kernel.past:  # the very first rows lack a past at any bandwidth
        isolated = isolated & (rows_before(problem, record.places[:, 2]) > len(problem.varying) + 1)
    if isolated.any():
        warn(
            f"{estimate.isolated.sum()} of {size} targets are isolated: they have too few observations in "
            "reach, and take the unweighted fit; see isolated_idx. "
            + advice.either("use an adaptive kernel", advice.widen(record.spec))
        )
    if aliased.any():
        warn(
            f"The columns {listing(record.names(np.flatnonzero(aliased.any(axis=0))), 10)} are aliased at "
            f"{aliased.any(axis=1).sum()} of {size} targets, being constant or collinear nearby. Their "
            "coefficient is 0 there. "
            + advice.either(advice.hold_constant(record.spec), advice.widen(record.spec))
        )


def _wild_coefficients(record: Record) -> None:
    estimate = record.estimate
    wild = wild_rows(record.within, estimate)
    if estimate.separated is not None:  # those have their own warning
        wild &= ~estimate.separated
    if wild.any():
        warn(
            f"The local coefficients are wild at {wild.sum()} of {len(wild)} rows, first those labelled "
            f"{listing(record.index[wild][:5])}: their windows hold too little variation of the predictors, "
            f"and predictions nearby can be far off. {advice.stabilise(record)}"
        )


def _confounded_constants(record: Record) -> None:
    confounded = record.estimate.confounded
    if confounded is not None and confounded.any():
        axes, names = " and ".join(record.problem.kernel.axes), record.names(np.flatnonzero(confounded))
        warn(
            f"The constant coefficients of {listing(names)} are confounded "
            f"with the terms that vary in {axes}, such as the intercept: the local fits nearly reproduce "
            "their columns, so their values say little. Drop them, add 'Intercept' to fixed_vars, or widen H."
        )


def _arbitrary_origins(record: Record) -> None:
    """A term that is fitted on its own goes through its origin, and so depends on where that is."""
    problem = record.problem
    if not record.is_multiscale or record.spec.automatic or not record.context.coding.intercept:
        return
    doubtful = np.zeros(problem.design.shape[1], bool)
    if not problem.options.centred:
        doubtful = hurt_by_origin(record.linearised.problem, record.plan, record.linearised.estimate)
    for term in problem.terms:
        if term.is_factor and (term.marginal or not problem.options.centred):
            doubtful[list(term.columns)] = True
    doubtful[[0, *problem.constant]] = False
    if names := record.names(np.flatnonzero(doubtful)):
        warn(
            f"A multiscale fit depends on the origin or reference level of {listing(names)}: "
            "such a column acts as a second intercept, and its coefficient can be far off. "
            + advice.either(advice.centre(record), "use auto_gtwr")
        )


def _counts_like_distances(record: Record) -> None:
    for name, axis in record.problem.kernel.axes.items():
        sizes = [size for bandwidth in record.plan.finest if (size := getattr(bandwidth, name)) < np.inf]
        if axis.adaptive and sizes:
            warn_if_distance(max(sizes), record.problem.size)


def _overdispersion(record: Record) -> None:
    """Multiscale fits have only a rough trace at this point, which is enough to see it."""
    from scipy.special import chdtri

    problem, estimate = record.problem, record.estimate
    family = FAMILIES[problem.options.family]
    if family.scaled or family.fits_theta or is_binary(problem) or record.spec.automatic:
        return
    freedom = record.counted - estimate.trace
    if freedom >= 1 and (total := (pearson_residuals(problem, estimate) ** 2).sum()) > max(
        _MOST_DISPERSION * freedom, chdtri(freedom, _CHANCE)
    ):
        others = "'quasibinomial'" if isinstance(family, Binomial) else "'quasipoisson' or 'negbin'"
        warn(
            f"The response is overdispersed, with a dispersion of about {total / freedom:.3g} where "
            f"{problem.options.family!r} takes 1. So standard errors are too small, and a search finds "
            f"variation that is not there. Use the family {others}."
        )


def give_cautions(record: Record) -> None:
    """Warn of each thing that makes some of the numbers doubtful."""
    estimate, size = record.estimate, len(record.estimate.rows)
    for check in (
        _sparse_windows,
        _wild_coefficients,
        _confounded_constants,
        _arbitrary_origins,
        _overdispersion,
        _counts_like_distances,
    ):
        check(record)
    trace = estimate.trace
    absorbed = record.working.problem.absorbed if record.problem.options.effects else 0
    if trace - absorbed > (size - absorbed) / 2 and len(record.problem.varying) and not record.spec.automatic:
        warn(
            f"tS is about {trace:.1f}, over half of the {size} rows: the fit nearly interpolates. "
            f"Judge it by cross_validate() rather than by its residuals, or {advice.widen(record.spec)}."
        )
    if record.problem.lag is not None and (explosive := np.abs(estimate.coefficients[:, -1]) >= 1).any():
        warn(f"|lambda| is 1 or more at {explosive.sum()} of {size} rows: the lag process is unstable there.")
    if estimate.separated is not None and estimate.separated.any():
        warn(
            f"{estimate.separated.sum()} of {size} windows show separation or all-zero counts, so their "
            "coefficients have no finite estimate. See separated_idx. "
            + advice.either(advice.widen(record.spec))
        )
    if record.spec.staged and trace < record.problem.design.shape[1]:
        warn(
            f"tS is {trace:.2f}, under the number of coefficients: earlier stages carry nearly all the "
            "weight, so edf, AICc and corrected_alpha understate what was fitted. Lower control['alpha'], "
            "or use fewer stages."
        )
    if record.has_errors:
        record.warn_if_clustered()
    if not estimate.converged and record.problem.iterates:
        warn(
            "The reweighting, or the fit within it, did not converge. "
            + advice.either(advice.widen(record.spec), advice.centre(record))
        )
    elif not estimate.converged:
        warn(
            f"The fit did not converge in {len(estimate.history)} iterations; see its history. "
            + advice.either("allow more iterations", advice.centre(record))
        )
