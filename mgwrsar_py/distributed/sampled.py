"""The caller's sample of the rows, with the values that the whole fit has there. Maps are drawn from it."""

from dataclasses import dataclass, replace
from typing import NoReturn

import numpy as np
import pandas as pd

from mgwrsar_py.arrays import Floats
from mgwrsar_py.core.estimate import Estimate, Inference
from mgwrsar_py.core.problem import Plan
from mgwrsar_py.distributed.cells import PLACES, Cell
from mgwrsar_py.distributed.estimation import PartitionedFit
from mgwrsar_py.distributed.local import LocalFit
from mgwrsar_py.distributed.outputs import Finish
from mgwrsar_py.distributed.refusals import not_for_dask
from mgwrsar_py.distributed.runner import task
from mgwrsar_py.errors import MgwrsarError
from mgwrsar_py.record import Record

OTHER_ROWS = "The rows are not those that were fitted. Their files have changed; call the model again."


@dataclass(frozen=True)
class SampledRecord(Record):
    """A record of a sample of a partitioned fit's rows.

    Its degrees of freedom are those of all the rows, so nothing may be fitted again to the sample alone.
    """

    whole_rows: int = 0

    @property
    def counted(self) -> int:
        return self.whole_rows

    def require_all_rows(self, needed_for: str, remedy: str) -> NoReturn:
        raise not_for_dask(needed_for, remedy)

    def plain(self) -> Record:
        """Return an ordinary record with the same fields, as a file holds it."""
        return Record(self.problem, self.context, self.plan, self.estimate, self.seconds, self.warnings)


def _at_places(cell: Cell, fit: LocalFit, *, places: Floats, finish: Finish, errors: bool) -> Floats:
    """Return a cell's coefficients at those places, and then the errors of the varying ones."""
    own = pd.DataFrame(cell.table[:, PLACES]).drop_duplicates().reset_index()
    rows = pd.DataFrame(places).merge(own, how="left", on=[0, 1, 2])["index"]
    if rows.isna().any():
        raise MgwrsarError(OTHER_ROWS)
    values = [finish.coefficients(fit), *([finish.errors(fit)] if errors else [])]
    return np.hstack([block[rows.to_numpy(int)] for block in values])


def sampled_record(
    fit: PartitionedFit, finish: Finish, plan: Plan, warnings: tuple[str, ...]
) -> SampledRecord:
    """Return the record of a sample of the fit's rows, with standard errors if the fit has them."""
    data = fit.data
    sample = data.sample
    homes = data.cuts.cells_of(sample.places)
    found = data.runner.fetch(
        task(_at_places, cell, own, places=sample.places[homes == k], finish=finish, errors=fit.has_errors)
        for k, (cell, own) in enumerate(zip(data.cells, fit.fits, strict=True))
    )
    values = np.vstack(found)[np.argsort(np.argsort(homes, kind="stable"))]
    width = sample.design.shape[1]
    coefficients = values[:, :width].copy()
    errors = None
    if fit.has_errors:
        errors = np.empty(coefficients.shape)
        errors[:, data.job.shared] = np.sqrt(fit.shared_variances)
        errors[:, data.job.varying] = values[:, width:]
    fitted = (sample.design * coefficients).sum(axis=1) + sample.offset
    inference = replace(Inference.undefined(sample.size), trace=fit.trace, errors=errors)
    nowhere = np.zeros(coefficients.shape, bool)
    estimate = Estimate(np.arange(sample.size), coefficients, fitted, inference, nowhere[:, 0], nowhere)
    return SampledRecord(sample.detached(), data.context, plan, estimate, 0.0, warnings, data.job.size)
