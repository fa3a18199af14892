"""The calls and conventions of GWmodel and spgwr.

The recorder, the translator and the prover all read these.
"""

import math
from dataclasses import dataclass, field
from typing import Any, Literal


@dataclass(frozen=True)
class Profile:
    """One of R's kernels, in our terms.

    Attributes:
        name: Our name for it.
        fewer: By how much our adaptive `H` is less than R's count of neighbours, which includes the row
            itself.
        scale: Our fixed `H` over R's.
    """

    name: str
    fewer: int = 0
    scale: float = 1.0


@dataclass(frozen=True)
class Call:
    """One of R's functions.

    Attributes:
        task: What it does.
        names: R's name for the argument in each role, where it is not the package's usual one.
        defaults: R's value for each role that the script may leave out, where it is not the package's.
        figures: Our name for each single figure that it returns.
        columns: Our name for the columns of its table that are not coefficients. `{}` stands for any term.
    """

    task: Literal["search", "fit", "predict", "mixed", "multiscale"]
    names: dict[str, str] = field(default_factory=dict)
    defaults: dict[str, Any] = field(default_factory=dict)
    figures: dict[str, str] = field(default_factory=dict)
    columns: dict[str, str] = field(default_factory=dict)


@dataclass(frozen=True)
class Package:
    """One of R's packages.

    Attributes:
        compat: The value of `control["compat"]` that gives its standard errors and criteria.
        kernels: By R's name.
        names: R's usual name for the argument in each role. A role that is not here has its own name.
        defaults: R's usual value for each role.
        calls: The functions that are mirrored.
    """

    compat: str
    kernels: dict[str, Profile]
    names: dict[str, str]
    defaults: dict[str, Any]
    calls: dict[str, Call]


_GAUSSIAN_FIGURES = {"RSS.gw": "SSR", "AIC": "AIC", "AICc": "AICc", "BIC": "BIC", "edf": "edf"} | {
    "gw.R2": "R2",
    "gwR2.adj": "R2_adj",
}
_GAUSSIAN_COLUMNS = {"yhat": "fit", "{}_SE": "sev", "Local_R2": "local_R2"}
_IN_SPACE_AND_TIME = {"bandwidth": "st.bw", "matrix": "st.dMat"}
_GWMODEL_DISTANCE = {"lamda": 0.05, "ksi": 0, "t.units": "auto"}
# GWmodel's standard errors of a GLM scale the wrong side of a matrix, so they are not compared.
_GENERALISED = Call(
    "fit",
    {"matrix_at_data": "dMat1"},
    {"family": "poisson"},
    {"gw.deviance": "deviance", "AIC": "AIC", "AICc": "AICc"},
    {"yhat": "fit"},
)

GWMODEL = Package(
    compat="GWmodel-2.3",
    kernels={
        "gaussian": Profile("gauss"),
        "exponential": Profile("exponential"),
        "bisquare": Profile("bisq", fewer=2),
        "tricube": Profile("tcub", fewer=2),
        "boxcar": Profile("rectangle", fewer=1, scale=1 + 1e-10),  # a row on the edge is inside
    },
    names={"bandwidth": "bw", "criterion": "approach", "matrix": "dMat", "points": "regression.points"},
    defaults={
        "kernel": "bisquare",
        "adaptive": False,
        "criterion": "CV",
        "p": 2,
        "theta": 0,
        "longlat": False,
    },
    calls={
        "bw.gwr": Call("search"),
        "gwr.basic": Call("fit", figures=_GAUSSIAN_FIGURES, columns=_GAUSSIAN_COLUMNS),
        "gwr.predict": Call(
            "predict", {"points": "predictdata", "matrix": "dMat1", "matrix_at_data": "dMat2"}
        ),
        "gwr.mixed": Call(
            "mixed",
            {"matrix": "dMat.rp", "matrix_at_data": "dMat"},
            figures={"r.ss": "SSR", "df.used": "tS_exact", "aic": "exact_AICc"},
        ),
        "gwr.multiscale": Call("multiscale", defaults={"criterion": "AIC"}, columns={"yhat": "fit"}),
        "bw.gtwr": Call("search", _IN_SPACE_AND_TIME, _GWMODEL_DISTANCE),
        "gtwr": Call("fit", _IN_SPACE_AND_TIME, _GWMODEL_DISTANCE, _GAUSSIAN_FIGURES, _GAUSSIAN_COLUMNS),
        "bw.ggwr": Call("search", defaults={"family": "poisson"}),
        "ggwr.basic": _GENERALISED,
        "gwr.generalised": _GENERALISED,
    },
)

SPGWR = Package(
    compat="spgwr",
    kernels={
        "gwr.Gauss": Profile("gauss"),
        "gwr.gauss": Profile("gauss", scale=math.sqrt(0.5)),
        "gwr.bisquare": Profile("bisq", fewer=2),
        "gwr.tricube": Profile("tcub", fewer=2),
    },
    names={"kernel": "gweight", "criterion": "method", "points": "fit.points"},
    defaults={"kernel": "gwr.Gauss", "criterion": "cv", "p": 2, "theta": 0},
    calls={
        "gwr.sel": Call("search", {"adaptive": "adapt"}),
        "gwr": Call(
            "fit",
            {"share": "adapt"},
            figures={"rss": "SSR", "v1": "tS", "edf": "edf", "AICb": "AICc", "AICh": "AIC"},
            columns={"pred": "fit", "{}_se": "sev", "localR2": "local_R2"},
        ),
    },
)

PACKAGES = {"GWmodel": GWMODEL, "spgwr": SPGWR}
