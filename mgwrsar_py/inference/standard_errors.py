"""The standard errors of a fit's coefficients, and their correction for the bias of smoothing.

The plain errors come from the estimator. `control["errors"]` may replace them by a sandwich estimate, and a
predictor that varies only by period or only by site then adds the noise that those rows share.
"""

import functools
import math
from dataclasses import replace

import numpy as np

from mgwrsar_py.arrays import Floats
from mgwrsar_py.core.estimate import Inference
from mgwrsar_py.engine.threads import serial_blas
from mgwrsar_py.errors import MgwrsarError, MissingFieldError, listing, warn
from mgwrsar_py.gp.model.layered import LayeredFit
from mgwrsar_py.inference.conventions import noise_factor
from mgwrsar_py.inference.correction import Correction, pilot_fit
from mgwrsar_py.inference.dependence import Shared, clusters_by_site, shared_predictors
from mgwrsar_py.inference.noise import Uncertainty, uncertainty
from mgwrsar_py.models.fitting import fit, is_linear
from mgwrsar_py.progress import progress
from mgwrsar_py.record import Record, kept_with_record


def _refitted_with_errors(record: Record) -> Inference:
    record.require_all_rows("A standard error from the sample", "Fit with control['SE'].")
    again = fit(record.problem.with_options(errors=True, hat_matrix=False), record.plan)
    return replace(record, estimate=again).inference


@kept_with_record
def _plain_inference(record: Record) -> Inference:
    """Return the inference with its standard errors, which are computed now if the fit left them out."""
    if record.inference.errors is not None:
        return record.inference
    if "SE" not in record.spec.takes:
        raise MissingFieldError(f"This needs standard errors, and Model {record.model!r} gives none.")
    with serial_blas(), progress("Inference"):
        found = _refitted_with_errors(record)
    warn_if_clustered(record)
    return found


@kept_with_record
def _working_inference(record: Record) -> Inference:
    """Return the inference of the working problem, whose errors take its residuals for plain noise."""
    return _plain_inference(record) if record.problem.is_plain else _refitted_with_errors(record.linearised)


@kept_with_record
def _shared(record: Record) -> Shared:
    return shared_predictors(record.problem, record.linearised.problem)


def _allowing_for_shared(record: Record, found: Uncertainty) -> Uncertainty:
    """Return the errors, widened for the predictors that vary only by period or only by site."""
    shared = _shared(record)
    if record.spec.models_noise:  # its layers may hold the shocks already
        errors = np.maximum(found.errors, shared.least_errors)
    else:
        errors = np.hypot(found.errors, np.sqrt(shared.shocks))
    return Uncertainty(errors, np.minimum(found.freedom, shared.freedom))


@kept_with_record
def uncertainty_of(record: Record) -> Uncertainty:
    """Return the standard errors that `control["errors"]` asks for, and their degrees of freedom."""
    options = record.problem.options
    plain = _plain_inference(record)
    linear = record.linearised
    assert plain.errors is not None
    freedom = np.full(plain.errors.shape[1], record.freedom)
    if options.noise == "global":
        found = Uncertainty(plain.errors * math.sqrt(noise_factor(record)), freedom)
        return _allowing_for_shared(record, found) if record.spec.models_noise else found
    with serial_blas(), progress("Standard errors"):
        working = _working_inference(record)
        found = uncertainty(linear.problem, record.plan, linear.estimate, working)
    errors = np.where(np.isnan(plain.errors), np.nan, found.errors)
    # Residuals understate the noise where effects or robust weights were fitted to them.
    if options.robust or (linear is not record and options.noise != "cluster"):
        errors *= record.working.error_factors(linear.estimate, working.trace, estimated=True)
    return _allowing_for_shared(record, Uncertainty(errors, np.minimum(found.freedom, freedom)))


def standard_errors(record: Record) -> Floats:
    """Return the standard error of every coefficient at every fitted row."""
    return uncertainty_of(record).errors


def has_places(record: Record) -> bool:
    """Say whether the rows have places. A fit with a matrix of distances may have none."""
    return record.context.placing.located or record.problem.kernel.distance is None


def can_be_corrected(record: Record) -> bool:
    """Say whether `correction_of` serves this fit."""
    return (
        is_linear(record.linearised.problem) and not record.problem.options.leave_out and has_places(record)
    )


@kept_with_record
def pilot_of(record: Record) -> LayeredFit:
    """Return the layered fit whose posterior gives the calibrated intervals."""
    if not has_places(record):
        raise MgwrsarError("Calibrated inference needs coords, beside the matrix in control['distance'].")
    return pilot_fit(record.linearised.problem, record.plan)


def error_growth(record: Record) -> float:
    """Return the typical ratio of the errors that `control["errors"]` asks for to the plain ones."""
    if record.problem.options.noise == "global":
        return 1.0
    plain = _plain_inference(record).errors
    assert plain is not None
    return float(np.nanmax(np.nanmedian(standard_errors(record) / plain, axis=0)))


@kept_with_record
def correction_of(record: Record) -> Correction:
    """Return the coefficients corrected for the bias of smoothing."""
    record.require_all_rows("The simultaneous test", "Use 'da_silva'.")
    if record.problem.options.leave_out:
        raise MgwrsarError("A correction for bias needs a model fitted without isgcv.")
    linear = record.linearised
    asked = uncertainty_of(record)
    # An automatic fit is its own pilot, so the errors that were asked for are all that it needs.
    plain = _plain_inference(record) if record.spec.scales == "layers" else _working_inference(record)
    with serial_blas(), progress("Bias correction"):
        pilot = functools.partial(pilot_of, record)
        return Correction(linear.problem, record.plan, linear.estimate, plain, asked, _shared(record), pilot)


def warn_if_clustered(record: Record) -> None:
    """Warn if the rows of a site or of a period are alike, since errors that take them as independent are
    then too small.
    """
    problem = record.problem
    if problem.options.noise == "cluster" or record.spec.models_noise or problem.options.leave_out:
        return
    if problem.options.noise == "global" and len(columns := _shared(record).misleading):
        warn(
            f"{listing(record.names(columns))} varies only by period, and the rows of a period share their "
            "noise. It has as many observations as there are periods, so its standard errors are too "
            "small. Set control['errors'] to 'robust' or 'cluster', which allow for that."
        )
    linear = record.linearised
    if "site" not in problem.options.effects and clusters_by_site(linear.problem, linear.estimate):
        remedy = "Judge it by cross_validate()."
        if "errors" in record.spec.takes:
            remedy = "Set control['errors'] to 'cluster'."
        warn(
            "The residuals cluster by site, so standard errors are too small, most of all for "
            f"predictors that hardly change within a site. {remedy}"
        )
