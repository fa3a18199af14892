"""The names of mgwrsar 0.1 to 1.1, and what replaces each of them.

Many published scripts were written for those versions. Each sentence holds in today's R and in Python.
"""

FUNCTIONS = {
    "bandwidths_mgwrsar": "Call search_bandwidths, once for each model and kernel.",
    "predict_mgwrsar": "Call the model's predict method.",
    "summary_mgwrsar": "Call the model's summary method.",
    "plot_mgwrsar": "Call the model's plot method.",
    "tds_mgwr": "Call TDS_MGWR.",
    "KNN": "Call kernel_matW with the kernel 'rectangle', and adaptive set to true.",
    "kernelW_C": "Call kernel_matW.",
}
ARGUMENTS = {
    "coord": "It is now called coords.",
    "coord_i": "It is now called coords.",
    "newdata_coord": "It is now called newdata_coords.",
    "H2": "It is now called Ht.",
    "get_AICg": "It is now get_AIC, in control_mgwr.",
    "rowNorm": "Leave it out: the rows of kernel_matW always sum to 1.",
}
KERNELS = {
    "gauss_adapt": "Use the kernel 'gauss', and set adaptive to true.",
    "gauss_knn": "Use the kernel 'gauss', and set adaptive to true.",
    "bisq_knn": "Use the kernel 'bisq', and set adaptive to true.",
    "knn": "Use the kernel 'rectangle', and set adaptive to true.",
    "bin": "Use the kernel 'rectangle'.",
}


def replacement(name: str) -> str:
    """Return two sentences: that the name is an older one, and what to write in its place."""
    advice = (FUNCTIONS | ARGUMENTS | KERNELS)[name]
    return f"{name} belongs to an older version of mgwrsar. {advice}"
