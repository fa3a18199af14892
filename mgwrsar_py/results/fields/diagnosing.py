"""A result's diagnostics."""

from __future__ import annotations

from typing import TYPE_CHECKING, Literal

import pandas as pd

from mgwrsar_py.engine.threads import serial_blas
from mgwrsar_py.inputs.argument_types import (
    Column,
    Weights,
)
from mgwrsar_py.inputs.keywords import with_hinted_methods
from mgwrsar_py.inputs.scalars import choice, count, probability
from mgwrsar_py.progress import progress
from mgwrsar_py.results.fields import tables
from mgwrsar_py.results.fields.autocorrelation import moran_table
from mgwrsar_py.results.fields.groups import group_table
from mgwrsar_py.results.fields.view import View

if TYPE_CHECKING:
    pass


@with_hinted_methods
class Diagnosing(View):
    """Where the fit is weak, and what it leaves in the residuals."""

    __slots__ = ()

    @serial_blas()
    def coefficient_table(self, by: Column | None = None, *, level: float = 0.95) -> pd.DataFrame:
        """Each coefficient's mean, deviation and quartiles, and the share of rows where it is significant.

        Args:
            by: Gives each coefficient's mean over each group instead: `site`, `time`, a column of the fitted
                table, or one label for each row.
            level: The coverage of those means' intervals.

        Returns:
            With `by`, one row a group and term: `mean`, `se`, `lwr`, `upr`, `p_value` and the rows `n`. The
            errors allow for the coefficients' joint covariance, and for the bias of smoothing.

        Examples:
            >>> from mgwrsar_py import MGWRSAR, datasets
            >>> texas = datasets.us_homicides().query("STATE_NAME == 'Texas' and year == 1990")
            >>> model = MGWRSAR("HR ~ RD", texas, ["x", "y"], H=2e5)
            >>> list(model.coefficient_table().index)
            ['Intercept', 'RD']
            >>> model.coefficient_table(by=texas["y"] > 900_000).shape
            (4, 6)
        """
        if by is None:
            return tables.coefficient_table(self._record)
        with progress("Group means"):
            return group_table(self._record, by, probability(level, "level"))

    @serial_blas()
    def local_diagnostics(self) -> pd.DataFrame:
        """By row: `local_R2`, `std_residual`, `cooks_distance`, `condition_number` and each `VIF_`.

        A GLM also has `local_deviance_explained`. If it has an offset, that is its `local_R2` too.

        Examples:
            >>> from mgwrsar_py import MGWRSAR, datasets
            >>> texas = datasets.us_homicides().query("STATE_NAME == 'Texas' and year == 1990")
            >>> model = MGWRSAR("HR ~ RD", texas, ["x", "y"], H=2e5)
            >>> model.local_diagnostics()["local_R2"].shape
            (254,)
        """
        return tables.local_diagnostics(self._record)

    def vif(self) -> pd.Series:
        """Each column's global variance inflation factor.

        Examples:
            >>> from mgwrsar_py import MGWRSAR, datasets
            >>> texas = datasets.us_homicides().query("STATE_NAME == 'Texas' and year == 1990")
            >>> model = MGWRSAR("HR ~ RD", texas, ["x", "y"], H=2e5)
            >>> model.vif().round(6).to_dict()
            {'RD': 1.0}
        """
        return tables.global_inflation(self._record)

    def moran(
        self, W: Weights | None = None, k: int = 8, *, by: Literal["period"] | None = None
    ) -> pd.DataFrame:
        """Moran's I of the response and the residuals, under `W`, the model's own, or the `k` nearest sites.

        Without a W, a site that has several rows counts once, by their mean. `by="period"` gives I
        within each period.

        Examples:
            >>> from mgwrsar_py import MGWRSAR, datasets
            >>> texas = datasets.us_homicides().query("STATE_NAME == 'Texas' and year == 1990")
            >>> model = MGWRSAR("HR ~ RD", texas, ["x", "y"], H=2e5)
            >>> list(model.moran(k=6).index)
            ['response', 'residuals']
        """
        return moran_table(
            self._record, W, count(k, "k"), by is not None and bool(choice(by, "by", ["period"]))
        )
