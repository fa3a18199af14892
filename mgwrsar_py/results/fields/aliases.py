"""The names that users of statsmodels and mgwr type, and hints for those that we do not have."""

from typing import TYPE_CHECKING

import pandas as pd

from mgwrsar_py.arrays import Floats
from mgwrsar_py.errors import MissingFieldError, did_you_mean
from mgwrsar_py.results.fields import findings
from mgwrsar_py.results.fields.estimates import Fields

_ELSEWHERE = {
    "params": "coef coef_ coefs coefficients betas beta Beta",
    "bse": "std_err stderr std_errors standard_errors",
    "fittedvalues": "predy fitted fitted_values mu yhat",
    "resid": "resid_response u",
    "R2": "rsquared r_squared",
    "R2_adj": "rsquared_adj adj_R2",
    "deviance_explained": "D2 pseudo_rsquared pseudoR2",
    "BIC, which omits a constant, as in mgwrsar": "bic",
    "loglik": "llf",
    "SSR": "ssr resid_ss RSS",
    "edf": "df_resid",
    "tS": "ENP tr_S df_model",
    "enp": "ENP_j",
    "TS": "influ",
    "Shat": "S hat_matrix",
    "dispersion": "sigma2 scale mse_resid",
    "len(model.fit)": "nobs n",
    "H": "bw bws bandwidth bandwidths",
    "Y": "y endog",
    "X": "exog",
    "local_diagnostics()": "localR2 local_R2 std_res cooksD local_collinearity pDev get_influence",
    "significant()": "filter_tvals",
    "corrected_alpha()": "adj_alpha adj_alpha_j critical_tval",
    "nonstationarity_test()": "spatial_variability",
    "bandwidth_interval()": "get_bws_intervals",
    "predict(new, interval='conformal')": "get_prediction",
    "to_frame()": "SDF to_csv to_file to_pandas summary_frame",
    "report().to_latex()": "to_latex as_latex",
    "report().to_markdown()": "to_markdown",
    "report().to_html()": "to_html as_html",
    "report()": "summary2",
}
_OURS = {theirs: ours for ours, names in _ELSEWHERE.items() for theirs in names.split()}


class Aliases(Fields):
    """The same numbers as under R's names."""

    __slots__ = ()

    if not TYPE_CHECKING:  # which would then take any name

        def __getattr__(self, name: str) -> object:
            if name.startswith("_") or hasattr(type(self), name):
                return object.__getattribute__(self, name)  # raises the field's own error
            public = [known for known in dir(type(self)) if not known.startswith("_")]
            hint = f" Use {_OURS[name]}." if name in _OURS else did_you_mean(name, public, 0.6)
            raise MissingFieldError(f"A result has no attribute {name!r}.{hint}")

    def _by_coefficient(self, values: Floats) -> "pd.DataFrame | pd.Series[float]":
        table = self._record.frame(values)
        return table if len(self._record.local_columns) else table.iloc[0].rename(None)

    @property
    def params(self) -> "pd.DataFrame | pd.Series[float]":
        """Every coefficient at every row, the constant ones included. A Series for a global model."""
        return self._by_coefficient(self._record.estimate.coefficients)

    @property
    def bse(self) -> "pd.DataFrame | pd.Series[float]":
        """The standard errors of `params`."""
        return self._by_coefficient(self._record.errors)

    @property
    def tvalues(self) -> "pd.DataFrame | pd.Series[float]":
        """`params` over `bse`."""
        return self._by_coefficient(findings.t_statistics(self._record))

    @property
    def pvalues(self) -> "pd.DataFrame | pd.Series[float]":
        """`p_values`, in the shape of `params`. For a map, use `significant()`."""
        return self._by_coefficient(findings.pointwise_p_values(self._record))

    @property
    def resid(self) -> "pd.Series[float]":
        """`residuals`."""
        return self.residuals

    @property
    def fittedvalues(self) -> "pd.Series[float]":
        """`fit`."""
        return self.fit

    @property
    def aicc(self) -> float:
        """`AICc`."""
        return self.AICc
