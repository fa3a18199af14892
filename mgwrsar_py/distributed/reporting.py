"""The report of a partitioned fit, from one small reduction of each cell."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from mgwrsar_py.arrays import Floats, Ints
from mgwrsar_py.core.criteria import Criteria, SumsOfSquares, loglik_of_ssr
from mgwrsar_py.distributed.estimation import PartitionedFit
from mgwrsar_py.distributed.local import LocalFit
from mgwrsar_py.distributed.outputs import Finish
from mgwrsar_py.distributed.reading import Partitioned
from mgwrsar_py.distributed.runner import task
from mgwrsar_py.distributed.sampled import SampledRecord
from mgwrsar_py.inference.coefficients import Mask
from mgwrsar_py.inference.significance import critical_value, effective_tests, p_values
from mgwrsar_py.report import contents, prose
from mgwrsar_py.report.layout import Sheet
from mgwrsar_py.report.page import ReportedFit
from mgwrsar_py.report.report import ModelReport, coefficient_sheet, constant_sheet, variation_sheet

_ROWS_FOR_MEDIANS = 2**17
_LACKS = (
    "On a Dask DataFrame there is no test of variation, of collinearity or of the residuals' autocorrelation."
)


class _Spread(NamedTuple):
    """A summary of one cell's coefficients.

    `squares` are the squared departures from `mean`, and `signs` count the significant rows of each sign.
    """

    size: int
    mean: Floats
    squares: Floats
    low: Floats
    high: Floats
    sample: Floats
    signs: Ints


def _spread(fit: LocalFit, *, finish: Finish, critical: Floats, stride: int) -> _Spread:
    """Summarise one cell's coefficients. One row in `stride` is kept for the medians."""
    values = finish.coefficients(fit)
    varying = values[:, finish.job.varying]
    reach = critical * finish.errors(fit)
    mean = values.mean(axis=0)
    signs = np.array([varying > reach, varying < -reach]).sum(axis=1)
    squares = ((values - mean) ** 2).sum(axis=0)
    return _Spread(
        len(values), mean, squares, values.min(axis=0), values.max(axis=0), values[::stride], signs
    )


def _distribution(cells: list[_Spread]) -> dict[str, Floats]:
    """Return the mean, deviation, extremes and median of each coefficient, from the summaries
    of the cells.
    """
    sizes = np.array([cell.size for cell in cells])
    means = np.array([cell.mean for cell in cells])
    mean = sizes @ means / sizes.sum()
    squares = sum(cell.squares for cell in cells) + sizes @ (means - mean) ** 2
    low = np.min([cell.low for cell in cells], axis=0)
    high = np.max([cell.high for cell in cells], axis=0)
    deviation = np.where(low == high, 0.0, np.sqrt(squares / (sizes.sum() - 1)))
    median = np.median(np.vstack([cell.sample for cell in cells]), axis=0)
    return {"Mean": mean, "SD": deviation, "Min": low, "Median": median, "Max": high}


def _global_model(data: Partitioned) -> tuple[dict[str, Floats], float]:
    """Return the table of the OLS coefficients, and their sum of squared residuals."""
    estimates = data.ols
    ssr = float(((data.root[:, -2] - data.root[:, 1:-2] @ estimates) ** 2).sum())
    freedom = data.job.size - len(estimates)
    errors = np.sqrt(ssr / freedom * (np.linalg.inv(data.design_root) ** 2).sum(axis=1))
    statistics = estimates / errors
    return {"Estimate": estimates, "SE": errors, "t": statistics, "p": p_values(statistics, freedom)}, ssr


def _diagnostics(data: Partitioned, ssr: float, trace: float, is_local: bool) -> dict[str, float]:
    """Return the report's measures of a fit that has that sum of squared residuals and that trace."""
    size = data.job.size
    squares = SumsOfSquares(ssr, data.total_squares, size, size)
    criteria = Criteria(size, loglik_of_ssr(ssr, size), trace)
    return contents.least_squares_measures(squares, trace, is_local) | contents.likelihood_measures(criteria)


def partitioned_report(
    fit: PartitionedFit, finish: Finish, sample: SampledRecord, level: float, digits: int
) -> ModelReport:
    """Return a report with the tables of a fit in memory. `fit` and `sample` must have standard errors."""
    data = fit.data
    size = data.job.size
    mask = Mask("da_silva", level)
    critical = critical_value(level / effective_tests(sample.problem, sample.inference), sample.freedom)
    stride = -(-size // _ROWS_FOR_MEDIANS)
    fixed = {"finish": finish, "critical": critical[data.job.varying], "stride": stride}
    cells = data.runner.fetch(task(_spread, own, **fixed) for own in fit.fits)
    estimates, global_ssr = _global_model(data)
    note = f"The medians are of one row in {stride:,}." if stride > 1 else ""
    table = pd.DataFrame(estimates | _distribution(cells), sample.names())
    sheets = {"coefficients": coefficient_sheet(sample, "OLS", table, note)}
    # The sample gives the bandwidths, and the shares of the constant terms.
    variation = contents.variation(sample, mask.cells(sample), None)
    positive, negative = np.sum([cell.signs for cell in cells], axis=0) / size
    for name, shares in (
        ("Significant", positive + negative),
        ("Positive", positive),
        ("Negative", negative),
    ):
        variation.iloc[data.job.varying, variation.columns.get_loc(name)] = shares
    sheets["variation"] = variation_sheet(sample, variation, mask, None)
    sheets |= constant_sheet(sample)
    measures = pd.DataFrame(
        {
            "Global": _diagnostics(data, global_ssr, len(table), False),
            "Local": _diagnostics(data, fit.ssr, fit.trace, True),
        }
    )
    sheets["diagnostics"] = Sheet("Diagnostics", measures, prose.OF_THE_FIT_ONLY, kinds_by_row=True)
    cautions = [
        *sample.warnings,
        *prose.of_the_fit(measures),
        *prose.of_inference(sample, mask, None),
        _LACKS,
    ]
    return ModelReport(ReportedFit(sample, mask), sheets, cautions, None, digits)
