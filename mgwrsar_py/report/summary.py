"""The summary of a fit, laid out like R's, as text and as HTML."""

import html
import math
from functools import partial

import numpy as np
import pandas as pd

from mgwrsar_py.core.families import FAMILIES
from mgwrsar_py.core.problem import Quirks
from mgwrsar_py.fields import huang, measures, settings
from mgwrsar_py.fields.effects import NOUNS
from mgwrsar_py.inference.coefficients import pointwise_p_values, significance, t_statistics
from mgwrsar_py.inference.conventions import residual_freedom
from mgwrsar_py.inference.slopes import changing_columns, note_on_curves, shown_values
from mgwrsar_py.inference.standard_errors import standard_errors
from mgwrsar_py.inputs.times import as_dates
from mgwrsar_py.models.catalogue import CALIBRATED
from mgwrsar_py.models.fitting import is_linear
from mgwrsar_py.record import Record
from mgwrsar_py.report.choices import choice_lines
from mgwrsar_py.report.naming import short_name
from mgwrsar_py.report.units import distance, duration, metres_in_a_unit, time_unit

Section = tuple[str, list["str | pd.DataFrame"]]
_RULE = "-" * 54
_MOST_ROWS_FOR_ERRORS = 20_000  # beyond this, printing a model should not start its inference
_STATISTICS = ("Min.", "1st Qu.", "Median", "Mean", "3rd Qu.", "Max.")
_NOISES = {
    "global": "one noise variance, independent rows",
    "local": "a noise variance for each window",
    "robust": "robust to unequal variances",
    "cluster": "clustered by site",
}


class Summary(str):
    """Text that also shows as itself at a prompt."""

    __slots__ = ()

    def __repr__(self) -> str:
        return str(self)


def _size(value: float) -> str:
    """Write a bandwidth. An infinite one is called global."""
    return "global" if math.isinf(value) else f"{value:.6g}"


def _kernel_lines(record: Record) -> list["str | pd.DataFrame"]:
    """Return the lines that describe the kernels and the distance."""
    kernel = record.problem.kernel
    labels = {"space": "Space-Time Kernel" if kernel.joint else "Spatial Kernel ", "time": "Temporal Kernel"}
    lines: list[str | pd.DataFrame] = [
        f"{labels[axis]} : {name} {'(Adaptive / Neighbors)' if shape.adaptive else '(Fixed / Distance)'}"
        for (axis, shape), name in zip(kernel.axes.items(), record.context.kernels, strict=True)
    ]
    if kernel.greatcircle:
        lines.append("Distance: great circle, in km")
    if kernel.distance is not None:
        lines.append(f"Distance: as given by a {'function' if kernel.distance.matrix is None else 'matrix'}")
    if record.problem.options.degree:
        lines.append("Local fit: linear in the coordinates")
    return lines


def _stage_label(record: Record) -> str:
    """Return the time of the stage that an STWR fitted, as text."""
    clock = record.context.placing.clock
    time = record.places[:1, 2]
    return (
        str(as_dates(time, clock)[0]).removesuffix(" 00:00:00")
        if clock and clock.kind == "dates"
        else f"{time[0]:.10g}"
    )


def _inference_lines(record: Record) -> list["str | pd.DataFrame"]:
    """Return the lines that say what the standard errors are, and how far the methods built on them hold."""
    noise = noise_label(record)
    if record.spec.methods == CALIBRATED:
        return [
            f"Standard errors: posterior, with the bias of smoothing; {noise}",
            "Intervals, maps and tests: the calibrated ones",
        ]
    lines: list[str | pd.DataFrame] = [
        f"Standard errors: {noise}; without the bias of smoothing",
        "After a search, 95% intervals cover only 56 to 81% of a curved coefficient;",
        "   at 5%, a map flags noise in up to 56% of samples, and F3 errs in about 10%.",
    ]
    if is_linear(record.linearised.problem):
        lines += [
            "Calibrated: conf_int(bias_corrected=True), significant(method='simultaneous'),",
            "   nonstationarity_test(method='calibrated'), predict(interval='conformal')",
        ]
    else:
        lines.append("Calibrated: predict(interval='conformal')")
    return lines


def length_in_words(record: Record, name: str, size: float) -> str:
    """Return a fixed bandwidth in `space` or `time` with its unit, or nothing if that is not known."""
    kernel = record.problem.kernel
    if kernel.axes[name].adaptive or math.isinf(size) or kernel.ksi is not None:
        return ""
    if name == "space":
        return distance(record, size) if metres_in_a_unit(record) else ""
    return duration(record, size) if time_unit(record) else ""


def _size_with_unit(record: Record, name: str, size: float) -> str:
    """Write a bandwidth as the user would give it, with its length in a familiar unit if that is known."""
    words = length_in_words(record, name, size)
    if not words:
        return _size(size)
    number, unit = words.split()
    is_same_unit = math.isclose(float(number.replace(",", "")), size, rel_tol=0.01)
    return f"{_size(size)} {unit}" if is_same_unit else f"{_size(size)} ({words})"


def _settings_by_term(record: Record) -> pd.DataFrame:
    """Return a table of each multiscale term's bandwidths, its other settings, and its parameters."""
    kernel = record.problem.kernel
    table = pd.DataFrame()
    if kernel.space:
        table["Spatial_H"] = settings.spatial_bandwidth(record).map(partial(_size_with_unit, record, "space"))
    if (sites := settings.sites_in_reach(record)) is not None:
        table["about_sites"] = [f"{count:.0f}" if count < math.inf else "all" for count in sites]
    if kernel.time:
        in_time = settings.temporal_bandwidth(record)
        table["Temporal_Ht"] = in_time.map(partial(_size_with_unit, record, "time"))

    if kernel.ksi is not None:
        table["lamda"] = settings.share_of_space(record)
    elif kernel.joint:
        table["tau"] = settings.time_ratio(record)
    if (settings.mix(record) != 1).any():
        table["alpha"] = settings.mix(record)
    if record.problem.options.shrinks or record.spec.regularised:
        table["shrink"] = settings.shrinkage(record)

    if record.inference.term_traces is not None:
        table["ENP"] = measures.term_parameters(record).round(2)
    return table


def bandwidth_lines(record: Record) -> list["str | pd.DataFrame"]:
    """Return the lines that give the bandwidths, and the other settings that a search can choose."""
    if record.is_multiscale:
        return [_settings_by_term(record)]

    kernel = record.problem.kernel
    bandwidth = record.plan.bandwidth
    sites = settings.sites_in_reach(record)
    lines: list[str | pd.DataFrame] = []
    if kernel.space:
        in_sites = "" if sites is None or math.isinf(sites[0]) else f" rows, or about {sites[0]:.0f} sites"
        lines.append(
            f"Spatial Bandwidth (H){' ' if kernel.timed else ''}: "
            f"{_size_with_unit(record, 'space', bandwidth.space)}{in_sites}"
        )
    if kernel.time:
        lines.append(
            f"Temporal Bandwidth ({'Ht' if kernel.space else 'H'}): "
            f"{_size_with_unit(record, 'time', bandwidth.time)}"
        )
    if kernel.ksi is not None:
        lines.append(f"Space-time distance: lamda {bandwidth.lamda:.6g}, ksi {kernel.ksi:.6g}")
    elif kernel.joint:
        lines.append(f"Space-time ratio (tau): {bandwidth.tau:.6g}")
    if record.context.time_unit:
        size, ratio = huang.parameters(record)
        lines.append(f"Huang, Wu and Barry (2010): h_st {size:.6g}, tau {ratio:.6g}")
    if bandwidth.is_shrunk:
        lines.append(
            "Shrinkage, in rows: {:.4g} (intercept), {:.4g} (slopes)".format(*settings.shrinkage(record))
        )
    if record.plan.stages is not None:
        share = f"{len(record.estimate.rows)} of the {record.problem.size} rows"
        lines.append(f"Fitted stage: {_stage_label(record)}, with {share}")
        stages = record.plan.stages
        lines.append(f"Stages: {stages.count}, alpha: {bandwidth.alpha:.4g}, theta: {stages.theta:.4g}")
    elif bandwidth.alpha != 1:
        lines.append(f"Mix (alpha): {bandwidth.alpha:.8g}{' of the raw kernels' if kernel.raw_mix else ''}")
    return lines


def _effects(record: Record) -> str:
    """Return how many sites and periods have an effect of their own, in words."""
    kinds = record.problem.options.effects
    if not kinds or record.working.effects is None:
        return ""
    return " and ".join(
        f"{len(own):,} {NOUNS[kind]}" for kind, own in zip(kinds, record.working.effects.levels, strict=True)
    )


def noise_label(record: Record) -> str:
    """Return the words that say what the standard errors assume of the noise."""
    options = record.problem.options
    if options.noise == "global" and options.family != "gaussian":
        return "the family's variance, independent rows"
    if options.noise == "global" and record.problem.precision is not None:
        return "the fitted model of the noise"
    return _NOISES[options.noise]


def model_lines(record: Record) -> list[str]:
    """Return a line for each option that is set and that changes the model, such as a family or weights."""
    problem = record.problem
    estimate = record.estimate
    options = record.problem.options
    discounted = 0 if estimate.robust_weights is None else (estimate.robust_weights < 0.1).sum()
    weights = record.context.weights_name or ("given" if problem.trials is None else "the trials")
    version = "1.4" if options.quirks.window_errors else "1.3"
    method = "B2SLS" if options.best_instruments else "2SLS"
    optional = {
        f"Method for spatial autocorrelation: {method}": problem.lag is not None,
        f"Family: {options.family}": record.spec.gaussian_form or options.family != "gaussian",
        f"Weights: {weights}": problem.weights is not None,
        f"Effects: {_effects(record)}": options.effects,
        f"Robust: Tukey's biweight; {discounted} rows count under a tenth": options.robust,
        f"Compatibility: mgwrsar-{version}, with its faults": options.quirks != Quirks(),
        f"Compatibility: standard errors and criteria as in {options.convention}": options.convention,
    }
    return [line for line, shown in optional.items() if shown]


def _setting_lines(record: Record) -> list["str | pd.DataFrame"]:
    """Return the lines of R's section Model Settings, followed by any notes on how the fit went."""
    problem = record.problem
    estimate = record.estimate
    targets = problem.target_rows
    limit = problem.kernel.neighbours or problem.size
    separated = 0 if estimate.separated is None else estimate.separated.sum()
    has_kernel = record.spec.scales != "layers"
    probes = record.inference.probes if has_kernel else 0
    rough = f"YES ({limit} neighbors)" if limit < problem.size else "NO"
    converged = f"{'YES' if estimate.converged else 'NO'} ({len(estimate.history)} iterations)"
    optional = {
        f"Computation time: {record.seconds:.3f} sec": True,
        f"Use of Target Points: {'NO' if targets is None else f'YES ({len(targets)})'}": has_kernel,
        f"Use of rough kernel approximation: {rough}": has_kernel,
        f"Parallel computing: (ncore = {problem.workers.threads})": True,
        f"Number of data points: {len(estimate.rows)}": True,
        f"Isolated points: {estimate.isolated.sum()}": estimate.isolated.any(),
        f"Windows with separation: {separated}": separated,
        f"Converged: {converged}": record.spec.scales == "terms",
        f"Inference: estimated from {probes} random probes": probes,
    }
    return [*model_lines(record), *(line for line, shown in optional.items() if shown)]


def _coefficient_lines(record: Record) -> list["str | pd.DataFrame"]:
    """Return the constant coefficients with their tests, and then the spread of the others."""
    lines: list[str | pd.DataFrame] = []
    changing = changing_columns(record)
    constant = np.setdiff1d(np.arange(len(record.context.names)), changing)
    if len(constant):
        table = pd.DataFrame({"Estimate": record.estimate.coefficients[0, constant]}, record.names(constant))
        is_quick = len(record.estimate.rows) <= _MOST_ROWS_FOR_ERRORS or not len(changing)
        is_tested = record.can_have_errors and (
            is_quick or (record.problem.options.errors and not record.is_multiscale)
        )
        if is_tested:
            table["Std. Error"] = standard_errors(record)[0, constant]
            table["t value"] = t_statistics(record)[0, constant]
            table["Pr(>|t|)"] = pointwise_p_values(record)[0, constant]
        lines += ["[Constant Parameters]", table.T]
        if record.can_have_errors and not is_tested:
            lines.append("Their standard errors take a while on this many rows; report() gives them.")
    if len(changing):
        values = shown_values(record)[:, changing]
        rows = np.insert(np.quantile(values, [0, 0.25, 0.5, 0.75, 1], axis=0), 3, values.mean(axis=0), axis=0)
        lines += ["[Varying Parameters]", pd.DataFrame(rows, list(_STATISTICS), record.names(changing))]
    return lines + ([note] if (note := note_on_curves(record)) else [])


def _bic_line(record: Record) -> str:
    """Return the line of R's BIC, with the usual one beside it where the two differ."""
    criteria = record.criteria
    as_in_r = criteria.value("BIC")
    whole = -2 * criteria.loglik + criteria.trace * math.log(record.counted)
    if math.isclose(whole, as_in_r, abs_tol=1e-6):
        return f"BIC: {as_in_r:.2f}"
    return f"BIC: {as_in_r:.2f} (R's mgwrsar omits a constant; with it, as in statsmodels: {whole:.2f})"


def _sections(record: Record, discovery: str | None = None) -> list[Section]:
    """Return the summary as sections, each a title with its lines and tables.

    `discovery` names a rule for the false discovery rate, whose shares of significant rows are then added.
    """
    diagnostics: list[str | pd.DataFrame] = []
    # An automatic fit is judged by its held-out error. Its noise and its layers can trade places, which moves
    # these criteria by hundreds and the predictions hardly at all.
    is_automatic = record.plan.validation is not None
    if not is_automatic and not math.isnan(record.inference.trace):
        diagnostics += [
            f"Effective degrees of freedom: {residual_freedom(record):.2f}",
            f"AICc: {record.criteria.value('AICc'):.2f}",
        ]
        diagnostics.append(_bic_line(record))
    if record.problem.options.leave_out:
        diagnostics.append(f"LOOCV: {measures.leave_one_out_error(record):.5g}")
    ssr = f"{record.ssr:.2f}" if record.ssr >= 10 else f"{record.ssr:.5g}"
    diagnostics += [f"Residual sum of squares: {ssr}", f"RMSE: {record.squares.rmse:.5g}"]
    if not record.flatters_r2:
        diagnostics.append(f"R2: {record.squares.r2:.4f}")
    if record.problem.options.family != "gaussian":
        diagnostics += [
            f"Deviance: {measures.deviance(record):.2f}",
            f"Deviance explained: {measures.deviance_explained(record):.4f}",
        ]
        if not is_automatic:
            diagnostics.append(f"Dispersion: {record.dispersion:.4g}")
    if record.problem.options.power:
        diagnostics.append(f"Power of the variance: {record.problem.options.power:g}")
    if FAMILIES[record.problem.options.family].fits_theta:
        diagnostics.append(f"Theta: {settings.theta(record):.4g}")
    name = short_name(record)
    timed = f" ({name})" if "TWR" in name and name != record.model else ""
    sections: list[Section] = [
        ("Call:", [record.context.coding.source]),
        (f"Model: {record.model}{timed}", []),
    ]
    if record.plan.validation is not None:
        sections.append(("Automatic Choices:", choice_lines(record)))

    elif len(record.local_columns):
        sections.append(("Kernels Configuration:", _kernel_lines(record)))
        sections.append(("Bandwidth Configuration:", bandwidth_lines(record)))
    sections.append(("Model Settings:", _setting_lines(record)))
    sections += [("Coefficients Summary:", _coefficient_lines(record)), ("Diagnostics:", diagnostics)]
    if len(record.problem.varying) and record.can_have_errors:
        sections.append(("Inference:", _inference_lines(record)))
    if discovery:
        shares = record.frame(significance(record, 0.05, discovery)).mean().to_frame("share of rows")
        sections.append((f"Significant at a false discovery rate of 5% ({discovery}):", [shares.T]))
    return sections


def _figure(value: float) -> str:
    """Write a number of a table, to five significant digits."""
    return f"{value:.5g}"


def summary_text(record: Record, discovery: str | None = None) -> Summary:
    """Return the summary as plain text."""
    lines = []
    for title, items in _sections(record, discovery):
        lines += ["" if title.startswith("Model:") else _RULE, title]
        for item in items:
            with pd.option_context("display.unicode.east_asian_width", True):
                text = item if isinstance(item, str) else item.to_string(float_format=_figure, line_width=100)
            lines += ["   " + line for line in text.splitlines()]
    return Summary("\n".join([*lines, _RULE]))


def summary_html(record: Record) -> str:
    """Return the summary as HTML for a notebook. Every name is escaped."""
    parts = []
    for title, items in _sections(record):
        parts.append(f"<h4 style='margin:0.7em 0 0.2em'>{html.escape(title)}</h4>")
        for item in items:
            parts.append(
                f"<div>{html.escape(item)}</div>"
                if isinstance(item, str)
                else item.to_html(float_format=_figure, border=0)
            )
    return f"<div class='mgwrsar-summary tex2jax_ignore'>{''.join(parts)}</div>"
