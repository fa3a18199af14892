"""A result's intervals and tests."""

from __future__ import annotations

from typing import TYPE_CHECKING, Literal

import pandas as pd

from mgwrsar_py.engine.threads import serial_blas
from mgwrsar_py.errors import MgwrsarError
from mgwrsar_py.inference.significance import effective_tests
from mgwrsar_py.inputs.argument_types import (
    Correction,
)
from mgwrsar_py.inputs.keywords import with_hinted_methods
from mgwrsar_py.inputs.scalars import choice, count, flag, probability
from mgwrsar_py.progress import progress
from mgwrsar_py.results.fields import findings, panels
from mgwrsar_py.results.fields.view import View

if TYPE_CHECKING:
    pass


@with_hinted_methods
class Inferring(View):
    """What the data say of the coefficients."""

    __slots__ = ()

    @property
    def t_values(self) -> pd.DataFrame:
        """Every coefficient over its standard error."""
        return self._record.frame(findings.t_statistics(self._record))

    @property
    def p_values(self) -> pd.DataFrame:
        """Two-sided, from Student's t, and corrected neither for bias nor for their number."""
        return self._record.frame(findings.pointwise_p_values(self._record))

    def conf_int(
        self, level: float = 0.95, *, bias_corrected: bool | None = None
    ) -> tuple[pd.DataFrame, pd.DataFrame]:
        """The lower and the upper ends of each coefficient's pointwise interval.

        Plain intervals leave out the bias of smoothing. At a searched bandwidth, those at 95% cover
        a curved coefficient at only 56 to 83% of the rows, on average and by model.

        Args:
            level: The coverage.
            bias_corrected: Estimate the bias from a pilot fit, take it off, and allow for its own
                uncertainty. The interval is then no longer centred on the coefficient. It is the default
                for `auto_gtwr`.

        Returns:
            Two frames of rows by coefficients: the lower ends, then the upper.

        Examples:
            >>> from mgwrsar_py import MGWRSAR, datasets
            >>> texas = datasets.us_homicides().query("STATE_NAME == 'Texas' and year == 1990")
            >>> model = MGWRSAR("HR ~ RD", texas, ["x", "y"], H=2e5)
            >>> lower, upper = model.conf_int(0.9)
            >>> bool((lower < upper).all(axis=None))
            True
        """
        record = self._record
        corrected = (
            record.spec.methods.bias_corrected
            if bias_corrected is None
            else flag(bias_corrected, "bias_corrected")
        )
        ends = findings.intervals(record, probability(level, "level"), corrected)
        return record.frame(ends[0]), record.frame(ends[1])

    def corrected_alpha(self, alpha: float = 0.05) -> pd.Series:
        """Each coefficient's local level (da Silva and Fotheringham 2016). See `significant`.

        Examples:
            >>> from mgwrsar_py import MGWRSAR, datasets
            >>> texas = datasets.us_homicides().query("STATE_NAME == 'Texas' and year == 1990")
            >>> model = MGWRSAR("HR ~ RD", texas, ["x", "y"], H=2e5)
            >>> bool((model.corrected_alpha(0.05) < 0.05).all())
            True
        """
        levels = probability(alpha, "alpha") / effective_tests(self._record.problem, self._record.inference)
        return pd.Series(levels, self._record.names(), name="corrected_alpha")

    def significant(
        self, alpha: float = 0.05, corrected: bool = True, *, method: Correction | None = None
    ) -> pd.DataFrame:
        """Where each coefficient differs from zero.

        Args:
            alpha: The level.
            corrected: Whether to allow for the number of places tested.
            method: `simultaneous` keeps the chance of any false point in a term's map under `alpha`,
                and is the default for `auto_gtwr`. `da_silva`, the default otherwise, tests at
                `corrected_alpha`; at 5% it flags some point of a pure-noise term in 24 to 56% of samples.
                `BH`, `BY` and mgwrsar's `spatial_BY` limit the share of false points by `p_values`.

        Returns:
            True or False for each row and coefficient.

        Examples:
            >>> from mgwrsar_py import MGWRSAR, datasets
            >>> texas = datasets.us_homicides().query("STATE_NAME == 'Texas' and year == 1990")
            >>> model = MGWRSAR("HR ~ RD", texas, ["x", "y"], H=2e5)
            >>> model.significant(method="BH").shape
            (254, 2)
        """
        record = self._record
        level = probability(alpha, "alpha")
        if flag(corrected, "corrected"):
            how = None if method is None else choice(method, "method", findings.SIGNIFICANCE_METHODS)
            return record.frame(findings.significance(record, level, how))
        if method is not None:
            raise MgwrsarError(f"method={method!r} is a correction, so it cannot go with corrected=False.")
        return record.frame(findings.significance(record, level, "uncorrected"))

    @serial_blas()
    def nonstationarity_test(
        self, probes: int | None = None, *, method: Literal["calibrated", "F3"] | None = None
    ) -> pd.DataFrame:
        """Whether each coefficient varies: its `statistic` and `p_value`.

        Args:
            probes: For `F3`, the seeded vectors behind its traces, which are otherwise exact up to
                2,000 rows. For `calibrated`, the draws of its bootstrap.
            method: `calibrated` holds its level after a search, while other terms vary. It is the default
                for `auto_gtwr`, GLMs and robust fits. Leung's `F3`, the default otherwise, then rejects a
                constant term at about twice its level. It adds `df1` and `df2`, and in `attrs` the tests
                `F1` and `F2` of the whole model against OLS.

        Returns:
            One row for each coefficient that was free to vary.

        Examples:
            >>> from mgwrsar_py import MGWRSAR, datasets
            >>> texas = datasets.us_homicides().query("STATE_NAME == 'Texas' and year == 1990")
            >>> model = MGWRSAR("HR ~ RD", texas, ["x", "y"], H=2e5)
            >>> list(model.nonstationarity_test().index)
            ['Intercept', 'RD']
        """
        default = "calibrated" if self._record.problem.iterates else self._record.spec.methods.variation_test
        leung = choice(default if method is None else method, "method", ("calibrated", "F3")) == "F3"
        with progress("Test"):
            table = findings.leung_table if leung else findings.variation_table
            return table(self._record, None if probes is None else count(probes, "probes", 8))

    @serial_blas()
    def bandwidth_interval(self, level: float = 0.95) -> pd.DataFrame:
        """The `lower` and `upper` end for `H` and `Ht`, or for each term's, from Akaike weights.

        An infinite upper end says that the criterion does not rule out a global fit on that axis.

        Examples:
            >>> from mgwrsar_py import MGWRSAR, datasets
            >>> texas = datasets.us_homicides().query("STATE_NAME == 'Texas' and year == 1990")
            >>> model = MGWRSAR("HR ~ RD", texas, ["x", "y"], H=2e5)
            >>> list(model.bandwidth_interval().loc["H"].index)
            ['lower', 'upper']
        """
        with progress("Bandwidth intervals"):
            return findings.bandwidth_table(self._record, probability(level, "level"))

    @serial_blas()
    def effects_test(self) -> pd.DataFrame:
        """Whether the effects are needed: an F test of each kind, against the same fit without it.

        The columns are `statistic`, `df1`, `df2` and `p_value`. A GLM's compares deviances.

        Examples:
            >>> from mgwrsar_py import MGWRSAR, datasets
            >>> texas = datasets.us_homicides().query("STATE_NAME == 'Texas'")
            >>> control = {"effects": "both", "Z": "year"}
            >>> list(MGWRSAR("HR ~ RD", texas, ["x", "y"], control=control, Model="OLS").effects_test().index)
            ['site', 'time', 'both']
        """
        return panels.effects_test(self._record)
