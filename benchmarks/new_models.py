"""What each option costs on a real panel, against a plain GTWR of the same rows. Every fit searches."""

from collections.abc import Callable
from typing import Any

from measure import XY, header, measure, must, row

import mgwrsar_py as gw

RATES, COUNTS = "HR ~ RD + PS + UE", "HC3 ~ RD + PS + UE + offset(log(3 * PO))"
OPTIONS: dict[str, dict[str, Any]] = {
    "GTWR": {},
    "shrunk": {"shrink": "auto"},
    "by CV_site": {"criterion": "CV_site"},
    "weighted": {"weights": "PO"},
    "site effects": {"effects": "site"},
    "robust": {"robust": True},
    "cluster errors": {"errors": "cluster"},
    "quasi-Poisson": {"family": "quasipoisson"},
    "negative binomial": {"family": "negbin"},
}


def fit(name: str) -> Callable[[], Any]:
    """That model of the southern counties, with its standard errors."""
    south = gw.datasets.us_homicides().query("SOUTH == 1")

    def run(data: Any = south) -> float:
        control, counts = {"Type": "GDT", "Z": "year", "SE": True} | OPTIONS[name], "family" in OPTIONS[name]
        formula, kind = (COUNTS, "GWR_glm") if counts else (RATES, "GWR")
        return float(gw.MGWRSAR(formula, data, XY, ["gauss"] * 2, None, control, Model=kind).sev.iloc[0, 1])

    run(south[south["FIPS"].isin(south["FIPS"].unique()[::20])])  # loads the compiled code
    return run


def run(chosen: list[str]) -> None:
    """Print the table, for all the models or for the `chosen` ones."""
    header("The other models", "model", "seconds", "MiB", "GTWR searches")
    plain = must(measure("new_models", "fit", "GTWR"))
    for name in chosen or OPTIONS:
        found = plain if name == "GTWR" else must(measure("new_models", "fit", name))
        row(name, found.seconds, round(found.mebibytes), found.seconds / plain.seconds)
