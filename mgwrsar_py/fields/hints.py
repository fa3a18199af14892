"""Hints for the names that users of statsmodels and mgwr type, and that a result does not have."""

from mgwrsar_py.errors import MissingFieldError, did_you_mean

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


def no_such_field(name: str, public: list[str]) -> MissingFieldError:
    """Return the error for a name that a result lacks, with the name to use if one is known."""
    hint = f" Use {_OURS[name]}." if name in _OURS else did_you_mean(name, public)
    return MissingFieldError(f"A result has no attribute {name!r}.{hint}")
