"""The warnings that a finished fit gives, when some of its numbers are doubtful.

Each function here makes one check. Its warning names the cause and the rows or terms at fault, and offers a
remedy from `advice.py`. The fit keeps its numbers.
"""

import numpy as np
import pandas as pd

from mgwrsar_py import advice
from mgwrsar_py.core.criteria import is_binary, pearson_residuals
from mgwrsar_py.core.estimate import rows_before
from mgwrsar_py.core.families import FAMILIES, Binomial
from mgwrsar_py.core.plausibility import implausible_rows, wildest_column
from mgwrsar_py.errors import listing, warn
from mgwrsar_py.fields.effects import NOUNS, effect_values
from mgwrsar_py.inference.groups import times_of
from mgwrsar_py.inference.standard_errors import warn_if_clustered
from mgwrsar_py.inputs.kernels import warn_if_distance
from mgwrsar_py.record import Record
from mgwrsar_py.search.multiscale.origins import hurt_by_origin

_MOST_DISPERSION = 1.2  # standard errors are then a tenth too small
_CLEARLY_WORSE = 1.05  # times the held-out error of the global model; smaller gaps come by chance
_FEW = 5  # rows of a period, or cases in it, which can all be 0 by chance
_CHANCE = 1e-3  # of a false warning

# A fit on a Dask DataFrame gives these warnings too.
ISOLATED = "{rows} are isolated: they have too few observations in reach, and take the unweighted fit"
ALIASED = "{columns} are aliased at {rows}, being constant or collinear nearby. Their coefficient is 0 there."
WILD = (
    "The local coefficients are wild at {rows}: their windows hold too little variation of the predictors, "
    "and predictions nearby can be far off."
)
INTERPOLATES = "tS is about {trace:.1f}, over half of the {size} rows: the fit nearly interpolates."


def _sparse_windows(record: Record) -> None:
    """Warn of targets that have too few rows in reach, and of columns that do not vary within a window."""
    problem = record.problem
    estimate = record.estimate
    size = len(estimate.rows)
    isolated = estimate.isolated
    aliased = estimate.aliased & ~estimate.isolated[:, None]
    if problem.kernel.past:  # the very first rows lack a past at any bandwidth
        isolated = isolated & (rows_before(problem, record.places[:, 2]) > len(problem.varying) + 1)
    if isolated.any():
        found = ISOLATED.format(rows=f"{estimate.isolated.sum()} of {size} targets")
        warn(f"{found}; see isolated_idx. {advice.either('use an adaptive kernel', record.spec.widen)}")
    if aliased.any():
        names = listing(record.names(np.flatnonzero(aliased.any(axis=0))), 10)
        rows = f"{aliased.any(axis=1).sum()} of {size} targets"
        found = ALIASED.format(columns=f"The columns {names}", rows=rows)
        warn(f"{found} {advice.either(advice.hold_constant(record.spec), record.spec.widen)}")


def _implausible_coefficients(record: Record) -> None:
    """Warn of local coefficients that would predict far outside the range of the response."""
    estimate = record.estimate
    implausible = implausible_rows(record.within, estimate)
    if estimate.separated is not None:  # those have their own warning
        implausible &= ~estimate.separated
    if implausible.any():
        first = listing(record.index[implausible][:5])
        rows = f"{implausible.sum()} of {len(implausible)} rows, first those labelled {first}"
        wildest = record.context.names[wildest_column(record.within, estimate, implausible)]
        warn(f"{WILD.format(rows=rows)} The wildest is that of {wildest!r}. {advice.stabilise(record)}")


def _confounded_constants(record: Record) -> None:
    """Warn of constant terms whose columns the varying terms nearly reproduce."""
    confounded = record.estimate.confounded
    if confounded is not None and confounded.any():
        axes = " and ".join(record.problem.kernel.axes)
        names = record.names(np.flatnonzero(confounded))
        warn(
            f"The constant coefficients of {listing(names)} are confounded "
            f"with the terms that vary in {axes}, such as the intercept: the local fits nearly reproduce "
            "their columns, so their values say little. Drop them, add 'Intercept' to fixed_vars, or widen H."
        )


def _arbitrary_origins(record: Record) -> None:
    """Warn of multiscale terms that depend on where their predictor's zero or reference level lies.

    A term that is fitted on its own is a line through its origin.
    """
    problem = record.problem
    if record.spec.scales != "terms" or not record.context.coding.intercept:
        return
    doubtful = np.zeros(problem.design.shape[1], bool)
    if not problem.options.centred:
        doubtful = hurt_by_origin(record.linearised.problem, record.plan, record.linearised.estimate)
    for term in problem.terms:
        if term.is_factor and (term.marginal or not problem.options.centred):
            doubtful[list(term.columns)] = True
    doubtful[[0, *problem.constant]] = False
    if names := list(record.names(np.flatnonzero(doubtful))):
        warn(
            f"A multiscale fit depends on the origin or reference level of {listing(names)}: "
            "such a column acts as a second intercept, and its coefficient can be far off. "
            + advice.either(advice.centre(record), "use auto_gtwr")
        )


def _counts_like_distances(record: Record) -> None:
    """Warn of an adaptive bandwidth that looks as if it was meant as a distance."""
    for name, axis in record.problem.kernel.axes.items():
        sizes = [size for bandwidth in record.plan.finest if (size := getattr(bandwidth, name)) < np.inf]
        if axis.adaptive and sizes and not axis.continuous:
            warn_if_distance(max(sizes), record.problem.size)


def _overdispersion(record: Record) -> None:
    """Warn if counts vary more than their family allows.

    The rough trace of a multiscale fit suffices for this.
    """
    from scipy.special import chdtri

    problem = record.problem
    estimate = record.estimate
    family = FAMILIES[problem.options.family]
    if family.scaled or family.fits_theta or is_binary(problem) or record.spec.models_noise:
        return
    freedom = record.counted - estimate.trace
    total = (pearson_residuals(problem, estimate) ** 2).sum()
    if freedom >= 1 and total > max(_MOST_DISPERSION * freedom, chdtri(freedom, _CHANCE)):
        others = "'quasibinomial'" if isinstance(family, Binomial) else "'quasipoisson' or 'negbin'"
        warn(
            f"The response is overdispersed, with a dispersion of about {total / freedom:.3g} where "
            f"{problem.options.family!r} takes 1. So standard errors are too small, and a search finds "
            f"variation that is not there. Use the family {others}."
        )


def _interpolation(record: Record) -> None:
    """Warn if the fit has more effective parameters than half of its rows."""
    if record.spec.regularised or not len(record.problem.varying):
        return
    size = len(record.estimate.rows)
    trace = record.estimate.trace
    absorbed = record.working.problem.absorbed if record.problem.options.effects else 0
    if trace - absorbed > (size - absorbed) / 2:
        warn(
            f"{INTERPOLATES.format(trace=trace, size=size)} "
            f"Judge it by cross_validate() rather than by its residuals, or {record.spec.widen}."
        )


def _unstable_lag(record: Record) -> None:
    """Warn of rows at which the spatial lag's λ is 1 or more in size."""
    if record.problem.lag is None:
        return
    explosive = np.abs(record.estimate.coefficients[:, -1]) >= 1
    if explosive.any():
        warn(
            f"|lambda| is 1 or more at {explosive.sum()} of {len(explosive)} rows: "
            "the lag process is unstable there."
        )


def _separation(record: Record) -> None:
    """Warn of windows in which a GLM's likelihood has no finite maximum."""
    separated = record.estimate.separated
    if separated is not None and separated.any():
        warn(
            f"{separated.sum()} of {len(separated)} windows show separation or all-zero counts, so their "
            "coefficients have no finite estimate. See separated_idx. " + advice.either(record.spec.widen)
        )


def _infinite_effects(record: Record) -> None:
    """Warn of sites or periods whose responses all lie at a limit of the family, so that their effect is
    infinite.
    """
    problem = record.problem
    if not problem.options.effects or record.working.effects is None:
        return
    counted = problem.row_weights > 0
    for kind, codes in zip(problem.options.effects, record.working.effects.codes, strict=True):
        responses = pd.Series(problem.response[counted]).groupby(codes[counted])
        lowest, highest = FAMILIES[problem.options.family].limits
        at_limit = ((responses.max() == lowest) | (responses.min() == highest)).to_numpy()
        if at_limit.any():
            what = "zero counts" if highest == np.inf else "zeros, or only ones"
            labels = effect_values(record, kind).index[at_limit]
            warn(
                f"{at_limit.sum()} {NOUNS[kind]} have only {what}, first {listing(labels, 3)}. Their effects "
                "have no finite estimate, and their rows say nothing of the slopes, yet count in edf, the "
                "dispersion and the criteria. Drop those rows."
            )


def _empty_periods(record: Record) -> None:
    """Warn of a period in which every count is suddenly 0, which may stand for missing values.

    An automatic fit can follow such a period only by making the level of every period erratic.
    """
    problem = record.problem
    if record.plan.validation is None or FAMILIES[problem.options.family].limits != (0, np.inf):
        return
    totals = (
        pd.Series(problem.response).groupby(times_of(record)).sum() if problem.kernel.timed else pd.Series()
    )
    beside = pd.concat([totals.shift(1), totals.shift(-1)], axis=1).min(axis=1)
    rows = problem.size / max(len(totals), 1)
    if rows > _FEW and (is_empty := (totals == 0) & (beside > max(rows, _FEW))).any():
        warn(
            f"Every count is 0 at the time {listing(totals.index[is_empty], 3)}, unlike at the times beside "
            "it. If those zeros stand for missing values, drop the rows: they distort the fit at all other "
            "times."
        )


def _worse_than_global(record: Record) -> None:
    """Warn if an automatic fit predicts its held-out rows clearly worse than the global model does."""
    if record.plan.validation is None:
        return
    (_, own), (name, simple), *_ = record.plan.validation.errors.items()
    rounding = 1e-8 * np.abs(record.response).max()
    if own > _CLEARLY_WORSE * simple + rounding:
        remedies = ["another purpose"] * (record.plan.validation.purpose == "explain")
        remedies += ["another family"] * record.problem.iterates
        warn(
            f"On {record.plan.validation.method}, this fit predicts worse than the global {name}: its error "
            f"is {own:.3g} against {simple:.3g}. To predict such rows, try "
            f"{' or '.join([*remedies, 'the global model'])}."
        )


def _weight_on_earlier_stages(record: Record) -> None:
    """Warn if an STWR gives the fitted stage so little weight that its trace understates the fit."""
    trace = record.estimate.trace
    if record.spec.staged and trace < record.problem.design.shape[1]:
        warn(
            f"tS is {trace:.2f}, under the number of coefficients: earlier stages carry nearly all the "
            "weight, so edf, AICc and corrected_alpha understate what was fitted. Lower control['alpha'], "
            "or use fewer stages."
        )


def _clustered_residuals(record: Record) -> None:
    """Warn if standard errors are shown, but a site's residuals are too alike for them to hold."""
    if record.has_errors:
        warn_if_clustered(record)


def _constant_response(record: Record) -> None:
    """Warn if the response is the same in every row."""
    response = record.response[record.weights > 0]
    if not np.ptp(response) and not np.ptp(record.problem.offset):
        warn(f"{record.response_name} is {response[0]:g} in every row, so there is nothing to explain.")


def _no_convergence(record: Record) -> None:
    """Warn if the iterations stopped before they met their rule."""
    if record.estimate.converged:
        return
    if record.problem.iterates:
        warn(
            "The reweighting, or the fit within it, did not converge. "
            + advice.either(record.spec.widen, advice.centre(record))
        )
    else:
        warn(
            f"The fit did not converge in {len(record.estimate.history)} iterations; see its history. "
            + advice.either("allow more iterations", advice.centre(record))
        )


def give_cautions(record: Record) -> None:
    """Warn of each thing that makes some of the numbers doubtful."""
    for check in (
        _constant_response,
        _sparse_windows,
        _implausible_coefficients,
        _confounded_constants,
        _arbitrary_origins,
        _overdispersion,
        _counts_like_distances,
        _interpolation,
        _unstable_lag,
        _separation,
        _infinite_effects,
        _empty_periods,
        _worse_than_global,
        _weight_on_earlier_stages,
        _clustered_residuals,
        _no_convergence,
    ):
        check(record)
