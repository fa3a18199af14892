"""The t statistics, intervals and significance of a fit's coefficients."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from mgwrsar_py.arrays import Flags, Floats
from mgwrsar_py.engine.threads import serial_blas
from mgwrsar_py.errors import MgwrsarError
from mgwrsar_py.inference.significance import critical_value, effective_tests, false_discovery_map, p_values
from mgwrsar_py.inference.slopes import with_curved_significance
from mgwrsar_py.inference.standard_errors import correction_of, standard_errors, uncertainty_of
from mgwrsar_py.inputs.scalars import choice, flag, probability
from mgwrsar_py.record import Record

SIGNIFICANCE_METHODS = ("simultaneous", "da_silva", "BH", "BY", "spatial_BY")


def t_statistics(record: Record) -> Floats:
    """Return each coefficient over its standard error."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return record.estimate.coefficients / standard_errors(record)


def pointwise_p_values(record: Record) -> Floats:
    """Return the two-sided p value of each coefficient at each row, without any correction for
    their number.
    """
    return p_values(t_statistics(record), uncertainty_of(record).freedom)


def intervals(record: Record, level: float, corrected: bool) -> tuple[Floats, Floats]:
    """Return the lower and upper ends of each coefficient's pointwise interval.

    If `corrected`, it allows for the bias of smoothing.
    """
    source = correction_of(record) if corrected else uncertainty_of(record)
    centre = correction_of(record).coefficients if corrected else record.estimate.coefficients
    half = source.errors * critical_value(1 - level, source.freedom)
    return centre - half, centre + half


@serial_blas()
def significance(record: Record, level: float, method: str | None = None) -> Flags:
    """Say where each coefficient differs significantly from 0. The default `method` is the model's own."""
    method = method or record.spec.methods.significance
    if method == "uncorrected":
        return pointwise_p_values(record) < level
    if method == "simultaneous":
        return correction_of(record).significant_everywhere_at_once(level)
    values = pointwise_p_values(record)
    inference = record.inference
    if method == "da_silva":
        return values < level / effective_tests(record.problem, inference)
    parameters = inference.term_traces
    if parameters is None:
        parameters = np.full(values.shape[1], np.nan_to_num(inference.trace, nan=1))
    found = false_discovery_map(values, level, method, parameters)
    constant = np.setdiff1d(np.arange(values.shape[1]), record.moving_columns)
    found[:, constant] = values[:, constant] < level  # one test, however many rows repeat it
    return found


@dataclass(frozen=True)
class Mask:
    """Which significance a map, a frame or a report shows. Without a `method`, it is the model's own."""

    method: str | None = None
    level: float = 0.05

    @classmethod
    def read(cls, value: object, name: str, level: object, level_name: str) -> "Mask | None":
        """Return the mask that True or a method's name asks for, or None for False."""
        checked = probability(level, level_name)
        if isinstance(value, str):
            return cls(choice(value, name, (*SIGNIFICANCE_METHODS, "uncorrected")), checked)
        return cls(None, checked) if flag(value, name) else None

    def method_for(self, record: Record) -> str:
        """Return the name of the method that applies to that fit."""
        return self.method or record.spec.methods.significance

    def cells(self, record: Record) -> Flags:
        """Say which coefficients are significant, as rows × coefficients."""
        return significance(record, self.level, self.method)

    def shown_cells(self, record: Record) -> Flags:
        """Say where the slopes that tables and maps show are significant, as rows × columns."""
        return with_curved_significance(record, self.cells(record), self.level, self.method != "uncorrected")


def interval_frames(
    record: Record, level: float, bias_corrected: bool | None
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return the ends of the intervals as two frames. By default they are of the model's own kind."""
    corrected = record.spec.methods.bias_corrected
    if bias_corrected is not None:
        corrected = flag(bias_corrected, "bias_corrected")
    ends = intervals(record, probability(level, "level"), corrected)
    return record.frame(ends[0]), record.frame(ends[1])


def significance_frame(record: Record, alpha: float, corrected: bool, method: str | None) -> pd.DataFrame:
    """Check the arguments of `Result.significant`, and return its frame."""
    level = probability(alpha, "alpha")
    if flag(corrected, "corrected"):
        how = None if method is None else choice(method, "method", SIGNIFICANCE_METHODS)
        return record.frame(significance(record, level, how))
    if method is not None:
        raise MgwrsarError(f"method={method!r} is a correction, so it cannot go with corrected=False.")
    return record.frame(significance(record, level, "uncorrected"))
