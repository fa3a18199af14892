"""What a model was given, under R's slot names."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from mgwrsar_py.arrays import Ints
from mgwrsar_py.formula.labels import LOGICAL, Column, Labels
from mgwrsar_py.results.fields.view import View

if TYPE_CHECKING:
    from scipy.sparse import csr_array


def _as_pandas(column: Column) -> Any:
    if not isinstance(column, Labels):
        return column
    if column.levels == LOGICAL:
        return column.codes == 1
    return pd.Categorical.from_codes(column.codes, list(column.levels), column.ordered)


class Call(View):
    """The data and the settings."""

    __slots__ = ()

    @property
    def weights(self) -> "pd.Series[float]":
        """`control["weights"]`, times the trials of a `cbind` response; otherwise ones."""
        return self._record.series(self._record.weights, "weights")

    @property
    def Model(self) -> str:
        """The model's name."""
        return self._record.model

    @property
    def Type(self) -> str:
        """`GD`, `T` or `GDT`."""
        return self._record.context.kind

    @property
    def formula(self) -> str:
        """The formula, as it was given."""
        return self._record.context.coding.source

    @property
    def kernels(self) -> list[str]:
        """The kernel names, space first."""
        return list(self._record.context.kernels)

    @property
    def adaptive(self) -> list[bool]:
        """Whether each kernel is adaptive."""
        return [axis.adaptive for axis in self._record.problem.kernel.axes.values()]

    @property
    def Y(self) -> "pd.Series[float]":
        """The response of the fitted rows."""
        return self._record.series(self._record.response, self._record.response_name)

    @property
    def X(self) -> pd.DataFrame:
        """The design of the fitted rows, as R's `model.matrix` builds it."""
        design = self._record.problem.design
        return self._record.frame(design[self._record.estimate.rows], np.arange(design.shape[1]))

    @property
    def coords(self) -> pd.DataFrame:
        """The coordinates of the fitted rows."""
        self._require(self._record.context.placing.located, "coords", "none were given")
        return pd.DataFrame(self._record.places[:, :2], self._record.index, ["x", "y"])

    @property
    def Z(self) -> "pd.Series[float]":
        """The times of the fitted rows. Dates count in days since 1970."""
        self._require(self._record.context.placing.clock, "Z", "no time was given")
        return self._record.series(self._record.places[:, 2], "Z")

    @property
    def W(self) -> "csr_array":
        """A lag model's spatial weights, over the fitted rows."""
        lag = self._record.problem.lag
        self._require(lag is not None, "W", "it has no spatial lag")
        assert lag is not None
        return lag.copy()

    @property
    def TP(self) -> Ints:
        """The 0-based positions of the rows at which a local model was fitted."""
        rows = self._record.problem.target_rows
        return np.arange(len(self._record.estimate.rows)) if rows is None else rows.copy()

    @property
    def ctime(self) -> float:
        """The seconds that the call took."""
        return self._record.seconds

    @property
    def data(self) -> pd.DataFrame:
        """As in R, the columns that the formula reads, at the fitted rows. Dates count in days."""
        record = self._record
        columns = {
            name: _as_pandas(column[record.estimate.rows])
            for name, column in record.context.variables.items()
        }
        return pd.DataFrame(columns, record.index)

    def _regressors(self, columns: Ints) -> pd.DataFrame:
        return self._record.frame(self._record.problem.regressors[self._record.estimate.rows], columns)

    @property
    def XV(self) -> pd.DataFrame:
        """The columns that `Betav` multiplies; that of `lambda` is Wy."""
        return self._regressors(self._record.local_columns)

    @property
    def XC(self) -> pd.DataFrame:
        """The columns that `Betac` multiplies."""
        return self._regressors(self._record.problem.constant)

    @property
    def fixed_vars(self) -> list[str]:
        """The columns that `fixed_vars` held constant."""
        problem = self._record.problem
        held = problem.constant[problem.constant < problem.design.shape[1]]
        return list(self._record.names(held)) if self._record.spec.takes_fixed_vars else []

    @property
    def NN(self) -> int:
        """The most neighbours that a target weighs."""
        problem = self._record.problem
        return min(problem.kernel.neighbours or problem.size, problem.size)

    @property
    def isgcv(self) -> bool:
        """Whether each row was left out of its own fit."""
        return self._record.problem.options.leave_out

    @property
    def Method(self) -> str:
        """How a spatial lag is instrumented: `2SLS` or `B2SLS`."""
        return "B2SLS" if self._record.problem.options.best_instruments else "2SLS"

    @property
    def h_w(self) -> float | None:
        """`control["h_w"]`."""
        return self._record.context.lag_recipe[0]

    @property
    def kernel_w(self) -> str:
        """`control["kernel_w"]`."""
        return self._record.context.lag_recipe[1]

    @property
    def ncore(self) -> int:
        """The number of threads."""
        return self._record.problem.workers.threads

    @property
    def my_crs(self) -> str | None:
        """The CRS as well-known text, if the places were a geometry that had one."""
        return self._record.context.placing.crs
