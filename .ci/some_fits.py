"""Fit a few small models, and `write` their numbers to a file or `compare` them with that file."""

import platform
import sys
import warnings

import numpy as np

import mgwrsar_py as gw


def numbers():
    data = gw.simu_multiscale(203, 1, config_beta="spatiotemp_old").mydata
    data["N"] = np.round(np.exp(1 + data["x"] + 0.3 * data["X1"]))
    call = ("Y ~ X1 + X2", data, ["x", "y"])
    timed = {"Type": "GDT", "Z": "time", "SE": True, "adaptive": True, "alpha": 0.7}
    counts = {"SE": True, "family": "poisson"}
    fits = {
        "GTWR": gw.MGWRSAR(*call, ["bisq", "gauss_past"], [90, 0.4], timed),
        "mixed": gw.MGWRSAR(*call, "gauss", 0.3, {"SE": True}, fixed_vars="X2", Model="MGWR"),
        "Poisson": gw.MGWRSAR("N ~ X1", *call[1:], "gauss", 0.3, counts, Model="GWR_glm"),
        "multiscale": gw.multiscale_gwr(*call, "bisq", control_mgwr={"HF": [40, 90, 200]}),
    }
    return {name: np.hstack([fit.Betav, fit.sev]) for name, fit in fits.items()}


if __name__ == "__main__":
    verb, path = sys.argv[1:]
    warnings.simplefilter("ignore", gw.MgwrsarWarning)
    found = numbers()
    if verb == "write":
        np.savez(path, **found)
    else:
        for name, expected in np.load(path).items():
            np.testing.assert_array_equal(np.isnan(found[name]), np.isnan(expected))
            gap = np.nanmax(np.abs(found[name] - expected)) / np.nanmax(np.abs(expected))
            print(f"{name} on {platform.machine()}: the largest relative difference is {gap:.1e}")
            assert gap < 1e-9, name
