"""Every public way of fitting, behind one signature, so that each hard input meets them all."""

import geopandas
from helpers import FORMULA, GDT, XY, four_neighbours, table

import mgwrsar_py as gw


def _single(model, kernels="gauss", size=(0.4, 400), **more):
    def fit(formula, data, coords=XY, time="time", **control):
        return gw.MGWRSAR(
            formula, data, coords, kernels, size, GDT | {"Z": time} | control, Model=model, **more
        )

    return fit


def _search(formula, data, coords=XY, time="time", **control):
    grid = {"hs_range": (30, 60), "n_rounds": 1, "n_seq": 3, "refine": False}
    return gw.search_bandwidths(
        formula, data, coords, "bisq", {"adaptive": True, "Type": "GD", "Z": time} | control, **grid
    ).best_model


def _multiscale(formula, data, coords=XY, time="time", **control):
    return gw.multiscale_gwr(
        formula, data, coords, "gauss", GDT | {"Z": time} | control, control_mgwr={"HF": 30, "Ht": 400}
    )


def _top_down(formula, data, coords=XY, time="time", **control):
    return gw.TDS_MGWR(
        formula,
        data,
        coords,
        control={"Type": "GD", "Z": time} | control,
        Model="atds_mgwr",
        control_tds={"nns": 4},
    )


def _stwr(formula, data, coords=XY, time="time", **control):
    return gw.STWR(
        formula, data, coords, "bisq", 15, {"Z": time, "stages": 3, "alpha": 0.2, "theta": 0} | control
    )


def _automatic(formula, data, coords=XY, time="time", **control):
    return gw.auto_gtwr(formula, data, coords, time, purpose="new_sites", control=control)


def _shrunk(formula, data, coords=XY, time="time", **control):
    return _single("GWR")(formula, data, coords, time, shrink=[0.5, 3], **control)


FITS = {
    "OLS": _single("OLS"),
    "GTWR": _single("GWR"),
    "mixed": _single("MGWR", fixed_vars="Intercept"),
    "boosted": _single("GWR_glmboost"),
    "search": _search,
    "multiscale": _multiscale,
    "top-down": _top_down,
    "STWR": _stwr,
    "shrunk": _shrunk,
    "automatic": _automatic,
}

RICH = "Y ~ poly(X1, 2) + relevel(factor(g), 'b') + scale(X2) + offset(X3)"


def every_model():
    panel = table("panel")
    lag = {"W": four_neighbours(panel), "SE": True}
    shapes = geopandas.GeoDataFrame(
        panel, geometry=geopandas.points_from_xy(panel["x"], panel["y"]), crs=2154
    )
    return {name: lambda fit=fit: fit(RICH, panel) for name, fit in FITS.items()} | {
        "lag": lambda: gw.MGWRSAR(FORMULA, panel, XY, "gauss", 0.4, lag, Model="MGWRSAR_1_0_kv"),
        "glm": lambda: gw.MGWRSAR(
            "N ~ ns(X1, 2)", panel, XY, "gauss", 0.4, {"family": "poisson", "TP": range(20)}, Model="GWR_glm"
        ),
        "geometry": lambda: gw.MGWRSAR(
            FORMULA, shapes, None, ["bisq", "gauss_past_365"], [0.9, 90], GDT | {"alpha": 0.5, "get_s": True}
        ),
        "effects": lambda: gw.MGWRSAR(
            FORMULA, panel, XY, "gauss", 0.4, {"effects": "both", "Z": "time", "weights": panel["x"] + 1}
        ),
        "robust": lambda: gw.MGWRSAR(FORMULA, panel, XY, "gauss", 0.4, {"robust": True, "errors": "robust"}),
        "multiscale glm": lambda: gw.multiscale_gwr(
            "N ~ X1", panel, XY, control={"family": "negbin"}, control_mgwr={"HF": 60}
        ),
        "trials": lambda: gw.MGWRSAR(
            "cbind(N, 2 + B) ~ X1 + X2",
            panel,
            XY,
            H=0.4,
            control={"family": "quasibinomial"},
            Model="MGWR",
            fixed_vars="X2",
        ),
        "noniterative": lambda: gw.multiscale_gwr(
            FORMULA, panel, XY, control_mgwr={"method": "noniterative"}
        ),
    }


MODELS = every_model()
