"""The one table of what each model is and can do. Nothing else tests a model's name."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Literal

from mgwrsar_py.arrays import Ints
from mgwrsar_py.core.interfaces import Estimator
from mgwrsar_py.core.problem import Options, Problem
from mgwrsar_py.gp.model.estimator import LayeredModel
from mgwrsar_py.models.local.boosting import BoostedModel
from mgwrsar_py.models.local.estimator import LeastSquaresModel
from mgwrsar_py.models.local.glm import GeneralisedModel
from mgwrsar_py.models.local.stwr import StwrModel
from mgwrsar_py.models.multiscale.estimator import MultiscaleModel

# A model refuses each of these `control` keys unless its row takes it.
OPTIONAL_KEYS = (
    "isgcv",
    "TP",
    "NN",
    "degree",
    "get_s",
    "SE",
    "tau",
    "mix",
    "shrink",
    "errors",
    "weights",
    "effects",
    "robust",
)
_ALL = frozenset(OPTIONAL_KEYS)
_GLOBAL = _ALL - {"degree", "shrink"}
_GENERALISED = _ALL - {"degree", "get_s", "shrink", "robust"}
_NOT_WITH_LAG = {"shrink", "errors", "effects", "robust"}
_BY_TERM = _ALL - {"isgcv", "TP"}
_HELD_OUT_CRITERIA = ("CV", "CV_site", "CV_forecast")


@dataclass(frozen=True)
class Methods:
    """The inference that a result gives when the user names none.

    Attributes:
        significance: The correction of `significant` and of the maps.
        variation_test: The method of `nonstationarity_test`, where the fit is least squares.
        prediction_interval: What `predict(interval="prediction")` gives.
        bias_corrected: Whether `conf_int` allows for the bias of smoothing.
    """

    significance: str = "da_silva"
    variation_test: str = "F3"
    prediction_interval: str = "prediction"
    bias_corrected: bool = False


CALIBRATED = Methods("simultaneous", "calibrated", "conformal", bias_corrected=True)


@dataclass(frozen=True)
class ModelSpec:
    """One row of the table.

    Attributes:
        function: The public function that fits it.
        estimator: The class that fits it.
        takes: Those of the `OPTIONAL_KEYS` that it accepts.
        owns: Keys that few models use. As in R, the other models ignore them, but here they warn.
        constant: Which columns are held constant: `none`, `all`, those `named` in `fixed_vars`, or
            `optional`ly those.
        lag: Whether the λ of a spatial lag is `constant` or `varying`, if there is one.
        mixed_form: The model that is the same, but for holding some terms constant.
        families: Whether it takes `control["family"]`.
        local_likelihood: Whether it fits a family by maximising each window's likelihood, and takes
            weights itself. The other models fit a family by local scoring.
        gaussian_form: The model that a local likelihood reduces to under the Gaussian family.
        criteria: What a search may minimise, the default first.
        linear: Whether it is least squares, given its design and weights.
        scales: Whether it has `one` bandwidth, one for each of its `terms`, or `layers` of them.
        joint: Whether a local fit may hold all columns at once, which limits their number.
        adaptive: Whether a spatial bandwidth counts neighbours by default.
        staged: Whether it fits one stage of the data.
        needs_intercept: Whether its formula must have one.
        ladder: How a top-down search chooses its bandwidths: by `sweeps`, by one `descent`, or `both`.
        needs_time: Whether it is defined for Type `GDT` alone.
        regularised: Whether a prior shrinks its coefficients, so that thin or collinear windows do no harm.
        models_noise: Whether it estimates the dispersion and the effects of sites itself.
        methods: Its default inference.
        title: What it is called in words, unless that follows from its kernel.
        widen: How a user gets a wider kernel.
        twin: Its estimator in `r_compat/R`.
    """

    name: str
    function: str = "MGWRSAR"
    estimator: Callable[[Problem, Ints | None], Estimator] = LeastSquaresModel
    takes: frozenset[str] = _ALL
    owns: tuple[str, ...] = ()
    constant: Literal["none", "all", "named", "optional"] = "none"
    lag: Literal["constant", "varying"] | None = None
    mixed_form: str | None = None
    families: bool = False
    local_likelihood: bool = False
    gaussian_form: str | None = None
    criteria: tuple[str, ...] = ("AICc", "AIC", "BIC", *_HELD_OUT_CRITERIA)
    linear: bool = True
    scales: Literal["one", "terms", "layers"] = "one"
    joint: bool = True
    adaptive: bool = False
    staged: bool = False
    needs_intercept: bool = False
    ladder: Literal["sweeps", "descent", "both"] | None = None
    needs_time: bool = False
    regularised: bool = False
    models_noise: bool = False
    methods: Methods = Methods()
    title: str | None = None
    widen: str = "widen H"
    twin: str = "mixed"

    @property
    def by_term(self) -> bool:
        """Whether each coefficient has its own bandwidth."""
        return self.scales != "one"

    @property
    def is_local(self) -> bool:
        """Whether it has a kernel."""
        return self.constant != "all" or self.lag == "varying"

    @property
    def takes_fixed_vars(self) -> bool:
        """Whether the user says which terms are constant."""
        return self.constant in ("named", "optional")


def _lagged(
    name: str, lag: Literal["constant", "varying"], like: ModelSpec, mixed_form: str | None = None
) -> ModelSpec:
    """Return the row of a model that adds a spatial lag to the model `like`."""
    return replace(
        like,
        name=name,
        lag=lag,
        families=False,
        takes=like.takes - _NOT_WITH_LAG,
        owns=("W",),
        mixed_form=mixed_form,
    )


_OLS = ModelSpec("OLS", takes=_GLOBAL, constant="all", joint=False)
_GWR = ModelSpec("GWR", mixed_form="MGWR")
_MIXED = ModelSpec("MGWR", constant="named", joint=False, families=True)
_BOOSTED = ModelSpec(
    "GWR_glmboost",
    estimator=BoostedModel,
    takes=_GENERALISED - {"SE", "errors", "weights", "effects"},
    owns=("mstop", "nu"),
    criteria=_HELD_OUT_CRITERIA,
    linear=False,
    needs_intercept=True,
    twin="boosted",
)
_MULTISCALE = ModelSpec(
    "multiscale_gwr",
    function="multiscale_gwr",
    estimator=MultiscaleModel,
    takes=_BY_TERM,
    constant="optional",
    families=True,
    scales="terms",
    adaptive=True,
    widen="widen HF, or raise the lower limit in control_mgwr['bounds']",
    twin="multiscale",
)
_TOP_DOWN = replace(
    _MULTISCALE,
    name="tds_mgwr",
    function="TDS_MGWR",
    joint=False,
    ladder="sweeps",
    widen="use multiscale_gwr with a lower limit in control_mgwr['bounds']",
)

_ROWS = (
    _OLS,
    _GWR,
    _MIXED,
    replace(_lagged("SAR", "constant", _OLS), owns=("W", "Method")),
    _lagged("MGWRSAR_0_0_kv", "constant", _GWR, "MGWRSAR_0_kc_kv"),
    _lagged("MGWRSAR_0_kc_kv", "constant", _MIXED),
    _lagged("MGWRSAR_1_0_kv", "varying", _GWR, "MGWRSAR_1_kc_kv"),
    _lagged("MGWRSAR_1_kc_kv", "varying", _MIXED),
    replace(_lagged("MGWRSAR_1_kc_0", "varying", _OLS), takes=_ALL - _NOT_WITH_LAG),
    ModelSpec(
        "GWR_glm",
        estimator=GeneralisedModel,
        takes=_GENERALISED,
        mixed_form="MGWR",
        families=True,
        local_likelihood=True,
        gaussian_form="GWR",
        linear=False,
        twin="glm",
    ),
    _BOOSTED,
    replace(_BOOSTED, name="GWR_gamboost_linearized"),
    _MULTISCALE,
    _TOP_DOWN,
    replace(_TOP_DOWN, name="tds_mgtwr", needs_time=True),
    replace(_TOP_DOWN, name="atds_mgwr", ladder="both"),
    replace(_TOP_DOWN, name="atds_gwr", ladder="descent"),
    ModelSpec(
        "auto_gtwr",
        function="auto_gtwr",
        estimator=LayeredModel,
        takes=frozenset({"SE", "get_s", "errors", "weights"}),
        families=True,
        scales="layers",
        constant="optional",
        joint=False,
        regularised=True,
        models_noise=True,
        methods=CALIBRATED,
        title="regression with Gaussian-process coefficients",
        widen="add rows, or use MGWRSAR with a wide H",
        twin="layered",
    ),
    ModelSpec(
        "STWR",
        function="STWR",
        estimator=StwrModel,
        takes=frozenset({"isgcv", "SE", "weights"}),
        linear=False,
        adaptive=True,
        staged=True,
        title="spatiotemporal weighted regression",
        twin="stwr",
    ),
)
MODELS = {row.name: row for row in _ROWS}


def fitted_by(*functions: str) -> list[str]:
    """Return the names of the models that those public functions fit."""
    return [name for name, row in MODELS.items() if row.function in functions]


def spec_for(name: str, family: str = "gaussian") -> ModelSpec:
    """Return a model's row.

    A GLM with the Gaussian family gets the row of least squares, under its own name.
    """
    row = MODELS[name]
    if row.gaussian_form is None or family != "gaussian":
        return row
    return replace(MODELS[row.gaussian_form], name=name, families=True, gaussian_form=row.gaussian_form)


def spec_of(options: Options) -> ModelSpec:
    """Return the row of the model that the options name."""
    return spec_for(options.model, options.family)
