"""Where mgwrsar and this package knowingly differ, and whether a fit meets such a case.

Each was seen in version 1.3.1. `faults.py` finds out which of them another version has.
"""

import math
import re
from dataclasses import dataclass, replace

import numpy as np

from mgwrsar_py.arrays import Flags, Floats
from mgwrsar_py.engine.neighbourhood import Neighbourhood
from mgwrsar_py.engine.tiles.rows import aliased_columns
from mgwrsar_py.engine.weights.kernel import Bandwidth
from mgwrsar_py.engine.weights.points import embed, separations
from mgwrsar_py.engine.weights.ranks import nearness_scales
from mgwrsar_py.inputs.kernels import parse_kernel_name
from mgwrsar_py.record import Record

_SHEPARD_ROWS = 10  # the neighbours that mgwrsar looks up for Shepard's mean
_UNDERFLOW = 37  # bandwidths, beyond which a Gaussian weight is under the smallest ordinary double
TRACE = ("tS", "TS", "edf", "AIC", "AICc", "BIC", "R2_adj")
MISFIT = ("SSR", "RMSE", "CV", "R2", "loglik")
GLM_FIELDS = ("deviance", "deviance_explained", "dispersion", "theta")
EVERYTHING = (
    "Betav",
    "Betac",
    "sev",
    "se",
    "fit",
    "isolated_idx",
    "predicted",
    "enp",
    *TRACE,
    *MISFIT,
    *GLM_FIELDS,
)


@dataclass(frozen=True)
class Difference:
    """A known difference.

    Attributes:
        id: Its name in reports and in the manual.
        meaning: What R does, in a sentence or two.
        fields: The only fields that it can change.
        quirks: The fields of `Quirks` that copy it.
        largest: The largest gap that it can cause, relative to the field's largest value.
    """

    id: str
    meaning: str
    fields: tuple[str, ...] = EVERYTHING
    quirks: tuple[str, ...] = ()
    largest: float = math.inf

    @property
    def compat(self) -> bool:
        """Whether `control["compat"]` gives R's numbers."""
        return bool(self.quirks)


_KNOWN = (
    Difference(
        "past-kernel",
        "R ignores `_past`, so its fit uses later rows. Ours does not.",
        quirks=("sees_future",),
    ),
    Difference(
        "local-se",
        "R's local standard errors are too small in 1.3, and rest on each window's own variance in 1.4.",
        ("sev", "se"),
        ("local_errors", "window_errors"),
    ),
    Difference(
        "mixed-loo",
        "R ignores isgcv once a term is constant, so its CV is in-sample.",
        quirks=("mixed_keeps_own",),
    ),
    Difference(
        "local-lambda", "R leaves Wy uninstrumented here, which biases lambda upward.", quirks=("raw_lag",)
    ),
    Difference(
        "glm-weights",
        "R weighs a binomial fit by the kernel's square root: a wider kernel.",
        quirks=("root_weights",),
    ),
    Difference(
        "search-grid",
        "R's grids score a plain GWR, and their largest value as infinite.",
        (),
        ("plain_grid",),
    ),
    Difference(
        "search-result", "R's search can end at other bandwidths than ours. The refit is at ours.", ()
    ),
    Difference("glm-family", "R fits a Poisson model by least squares. Ours is the Poisson fit."),
    Difference("aliased-columns", "R also zeroes each column after a locally aliased one. We zero that one."),
    Difference(
        "aicc-pole",
        "R's AICc turns hugely negative once tS passes n − 1. Ours is infinite.",
        ("AICc", "R2_adj"),
    ),
    Difference(
        "isolated-trace",
        "R's criteria count isolated targets inconsistently. Use ours.",
        ("sev", "isolated_idx", *TRACE),
    ),
    Difference(
        "loo-trace", "Under isgcv or kdist, R's tS sums a neighbour's hat values.", ("sev", "se", *TRACE)
    ),
    Difference(
        "mixed-predict",
        "R's mixed predictions use the wrong coefficients. Use ours.",
        ("predicted",),
        ("constants_last",),
    ),
    Difference("mixed-refit", "R's TP prediction estimates the constant coefficients anew.", ("predicted",)),
    Difference("lag-instruments", "The instruments are collinear, and R's projection on them is then off."),
    Difference(
        "edge-count",
        "Rounding lets R count neighbours on a kernel's edge, which changes its errors.",
        ("sev",),
    ),
    Difference(
        "predict-origin",
        "R measures from the nearest training point, not the new one.",
        ("predicted",),
        ("nearest_origin",),
    ),
    Difference("predict-control", "R's TP prediction forgets `adaptive` if control is written inline.", ()),
    Difference("cycle-name", "R drops the cycle of a name such as gauss_365. We keep it."),
    Difference("one-column-weights", "R's one-column fits can pair weights with the wrong neighbours."),
    Difference("isolated-fit", "Outside a plain GWR, R gives isolated targets zeros. We give them OLS."),
    Difference(
        "jitter", "R moves repeated coordinates and times apart by about 1e-15 of their size.", largest=1e-5
    ),
    Difference("rounding", "R loses digits in windows that are nearly singular.", ("Betav",), largest=1e-4),
    Difference("tied-neighbours", "R breaks ties among neighbours by jitter and row order. We keep all."),
    Difference(
        "glm-criteria",
        "R's GLM hat values, criteria and errors are not the GLM's own.",
        ("sev", *TRACE, *MISFIT),
    ),
    Difference("boost-trace", "R sets tS to 1 for boosting, which has no hat matrix. Ours is NaN.", TRACE),
    Difference(
        "target-trace",
        "With TP, R takes OLS hat values for other rows and inflates tS.",
        ("sev", "CV", *TRACE),
    ),
    Difference("target-lambda", "With TP, R clamps a local lambda to ±0.99. We only warn."),
    Difference("cycle-neighbours", "With Type T, R's NN looks only one cycle each way."),
    Difference("adaptive-cycle", "With a cycle, R can take an adaptive H from unsorted distances."),
    Difference("glm-separation", "Some windows have no finite estimate, so any two fits differ there."),
    Difference("sar-se", "R's SAR errors are not the two-stage ones. Ours are.", ("se",)),
    Difference(
        "lag-predict",
        "With a varying lambda, R's BPN does not use the precision AᵀA.",
        ("predicted",),
        ("row_precision",),
    ),
    Difference("predict-ties", "R breaks ties among a new row's neighbours by jitter.", ("predicted",)),
    Difference("predict-method", "R lacks this prediction, or quietly switches method.", ("predicted",)),
)
DIFFERENCES = {difference.id: difference for difference in _KNOWN}


def tied_rows(record: Record) -> Flags:
    """Mark the rows whose count of neighbours ends inside a group at one distance, where that matters."""
    problem = record.problem
    bandwidth = record.plan.bandwidth
    neighbourhood = problem.neighbourhood()
    tied = np.zeros(problem.size, bool)
    for name, axis in problem.kernel.axes.items():
        if axis.adaptive and (size := getattr(bandwidth, name)) < problem.size:
            edge, beyond = (neighbourhood.distance_to(name, axis.rank(size) + extra) for extra in (0, 1))
            tied |= edge == 0
            if axis.profile == "rectangle" or record.spec.twin == "boosted":
                tied |= np.isclose(edge, beyond, 1e-9, 0)
    if (limit := problem.kernel.neighbours) is not None and limit < problem.size:
        flat = neighbourhood.weights(Bandwidth())
        tied[flat.targets] |= flat.totals() > limit + 0.5
    return tied


def _has_rows_on_the_edge(record: Record) -> bool:
    """Say whether a compact adaptive kernel has other rows on its edge than the one that sets its width."""
    problem = record.problem
    bandwidth = record.plan.bandwidth
    ending = [name for name, axis in problem.kernel.axes.items() if axis.profile != "gauss"]
    if not ending:
        return False
    neighbourhood = problem.neighbourhood()
    for name in ending:
        axis = problem.kernel.axes[name]
        size = getattr(bandwidth, name)
        if axis.adaptive and size < problem.size:
            within, edge, beyond = (
                neighbourhood.distance_to(name, max(axis.rank(size) + k, 1)) for k in (-1, 0, 1)
            )
            if (np.isclose(edge, within, 1e-9, 0) | np.isclose(edge, beyond, 1e-9, 0)).any():
                return True
    return False


def _underflows(record: Record) -> bool:
    """Say whether a fixed Gaussian kernel's weights become too small for a double within the extent of the
    data.
    """
    axes = record.problem.kernel.axes
    extents = dict(zip(("space", "time"), record.problem.neighbourhood().extent, strict=True))
    fixed_gaussians = [name for name, axis in axes.items() if axis.profile == "gauss" and not axis.adaptive]
    return any(extents[name] > _UNDERFLOW * getattr(record.plan.bandwidth, name) for name in fixed_gaussians)


def _has_collinear_instruments(record: Record) -> bool:
    """Say whether the instruments of a lag model, which are X, WX, W²X and W³X, are collinear."""
    problem = record.problem
    lag = record.problem.lag
    assert lag is not None

    # R puts the constant columns first, and does not lag the first column.
    columns = [k for k in (*problem.constant, *problem.varying) if k < problem.design.shape[1]]
    lagged = problem.design[:, columns[1:]]
    instruments = [problem.design]
    for _ in range(3):
        lagged = lag @ lagged
        instruments.append(lagged)
    return bool(aliased_columns(np.hstack(instruments)).any())


def _looks_sorted(record: Record) -> bool:
    """Say whether R would skip sorting the distances of an adaptive kernel with a cycle.

    R sorts them only if those of the first row are out of order, though those of other rows may be.
    """
    kernel = record.problem.kernel
    if not (kernel.space and kernel.space.adaptive and kernel.time and kernel.cycle < np.inf):
        return False
    points = embed(record.problem.places, kernel)
    (distances, gaps) = separations(points, points[:, :1], kernel)
    (space, time) = nearness_scales(points, kernel)
    order = np.argsort(space * distances**2 + time * (2 * np.sin(np.pi * gaps / kernel.cycle)) ** 2)
    return bool((np.diff(distances[order][: kernel.neighbours]) >= 0).all())


def _is_plain(record: Record) -> bool:
    """Say whether the model is a GWR or a mixed GWR that is fitted at every row, with no lag
    and no family.
    """
    spec = record.spec
    local_least_squares = spec.twin == "mixed" and spec.is_local
    return local_least_squares and not (spec.lag or spec.gaussian_form) and record.problem.target_rows is None


def _isolation(record: Record) -> dict[str, bool]:
    """Say which differences the fit's isolated targets meet.

    R gives them OLS only in a plain GWR of several columns.
    """
    problem = record.problem
    isolated = bool(record.estimate.isolated.any()) and not record.is_multiscale
    replaced = _is_plain(record) and not len(problem.constant) and len(problem.varying) > 1
    return {"isolated-trace": isolated, "isolated-fit": isolated and not replaced}


def fit_differences(record: Record) -> list[Difference]:
    """Return the known differences from mgwrsar that this fit can meet."""
    problem = record.problem
    options = record.problem.options
    spec = record.spec
    local = len(problem.varying) > 0
    timed = record.context.kind != "GD"
    name = record.context.kernels[-1]
    targeted = problem.target_rows is not None
    single = local and not record.is_multiscale and not spec.staged
    limited = (problem.kernel.neighbours or problem.size) < problem.size
    has_one_column = single and len(problem.varying) == 1 and not len(problem.constant)
    is_cyclic_in_time_alone = record.context.kind == "T" and problem.kernel.cycle < np.inf
    has_large_lambda = problem.lag is not None and (np.abs(record.estimate.coefficients[:, -1]) > 1).any()

    met = {
        "past-kernel": local and timed and parse_kernel_name(name)[1],
        "local-se": single and options.errors and options.family == "gaussian",
        "mixed-loo": options.leave_out and len(problem.constant),
        "local-lambda": spec.lag == "varying" and len(problem.constant),
        "glm-weights": "binomial" in options.family,
        "search-grid": record.plan.from_grids,
        "search-result": record.plan.searched or record.plan.from_grids,
        "lag-instruments": problem.lag is not None and _has_collinear_instruments(record),
        "edge-count": single and options.errors and (_has_rows_on_the_edge(record) or _underflows(record)),
        "glm-family": options.family == "poisson",
        "aliased-columns": (record.estimate.aliased & ~record.estimate.isolated[:, None]).any(),
        "aicc-pole": single and record.freedom <= 1,
        "loo-trace": options.leave_out or (local and name == "kdist"),
        "cycle-name": local and timed and re.fullmatch(r"[a-z]+_[0-9.]+", name),
        "one-column-weights": has_one_column and (options.leave_out or record.context.kind == "GDT"),
        "tied-neighbours": single and tied_rows(record).any(),
        "glm-criteria": options.family != "gaussian",
        "boost-trace": spec.twin == "boosted",
        "cycle-neighbours": single and limited and is_cyclic_in_time_alone,
        "adaptive-cycle": single and _looks_sorted(record),
        "glm-separation": record.estimate.separated is not None and record.estimate.separated.any(),
        "sar-se": spec.lag and not local and options.errors,
        "target-trace": targeted,
        "target-lambda": targeted and has_large_lambda,
    } | _isolation(record)
    return [difference for difference in _KNOWN if met.get(difference.id)]


def _has_ties_in_prediction(record: Record, method: str, at: Floats) -> bool:
    """Say whether a new row lies on an old one, which R then moves, or its count of neighbours
    ends in a tie.
    """
    problem = record.problem
    both = np.vstack([problem.places, at])
    if method != "TP" and len(np.unique(both[:, problem.kernel.coordinates], axis=0)) < len(both):
        return True
    limit = _SHEPARD_ROWS if method == "shepard" else problem.kernel.neighbours or problem.size
    kernel = replace(problem.kernel, neighbours=limit)
    if method == "tWtp_model":
        around = Neighbourhood(kernel, both, problem.workers, rows=np.arange(problem.size))
    else:
        around = Neighbourhood(kernel, problem.places, problem.workers, at=at)
    return bool((around.weights(Bandwidth()).totals() > limit + 0.5).any())


def prediction_differences(record: Record, method: str, at: Floats, isolated: Flags) -> list[Difference]:
    """Return the known differences that a prediction at the places `at` can meet.

    `isolated` marks the new rows that have too few fitted rows in reach.
    """
    problem = record.problem
    kind = record.context.kind
    local = len(problem.varying) > 0
    constant = problem.constant[problem.constant < problem.design.shape[1]]
    constants_last = np.array_equal(constant, np.arange(problem.design.shape[1])[-len(constant) :])
    refits = _is_plain(record) and kind == "GD"
    # R's averages stop with an error when there are fewer new rows than an adaptive kernel needs.
    axis = problem.kernel.axes["time" if kind == "T" else "space"]
    sparse = axis.adaptive and axis.profile != "gauss" and method == "model"
    too_few = sparse and len(isolated) < min(record.plan.bandwidth.space, record.plan.bandwidth.time) + 2
    tied = (
        method in ("tWtp_model", "shepard") and len(np.unique(problem.places[:, :2], axis=0)) < problem.size
    )
    missing = not refits if method == "TP" else kind == "T" and method != "model"
    is_adaptive = any(axis.adaptive for axis in problem.kernel.axes.values())

    met = {
        "lag-predict": record.spec.lag == "varying",
        "mixed-predict": local and len(constant) and not constants_last and not record.is_multiscale,
        "mixed-refit": local and len(constant) and method == "TP" and not record.is_multiscale,
        "predict-origin": local and kind == "GDT" and method in ("model", "tWtp_model"),
        "predict-control": local and method == "TP" and is_adaptive,
        "predict-method": isolated.any() or (local and (missing or too_few or tied)),
        "predict-ties": local and _has_ties_in_prediction(record, method, at),
    }
    return [difference for difference in _KNOWN if met.get(difference.id)]


def has_repeated_places(record: Record) -> bool:
    """Say whether two rows share their coordinates or their time, so that R jitters them."""
    problem = record.problem
    repeats_in_space = problem.kernel.space and len(np.unique(problem.places[:, :2], axis=0)) < problem.size
    repeats_in_time = problem.kernel.timed and len(np.unique(problem.places[:, 2])) < problem.size
    return bool(len(problem.varying) and (repeats_in_space or repeats_in_time))
