"""The published fits of Georgia's counties: GWR 4.0.90's output, which libpysal ships, and mgwr's example."""

import pandas as pd
import pytest
from helpers import assert_close
from libpysal.examples import get_path

from mgwrsar_py import MGWRSAR, multiscale_gwr

GEORGIA = pd.read_csv(get_path("GData_utm.csv"))


@pytest.mark.parametrize(
    ("run", "kernel", "size"),
    [
        ("BS_NN", "bisq", 88),
        ("GS_NN", "gauss", 49),
        ("BS_F", "bisq", 209267.688808),
        ("GS_F", "gauss", 87308.29847),
    ],
)
def test_every_county_has_gwr4s_coefficients(run, kernel, size):
    control = {"adaptive": run.endswith("NN")}
    model = MGWRSAR("PctBach ~ PctRural + PctPov + PctBlack", GEORGIA, ["X", "Y"], kernel, size, control)
    theirs = pd.read_csv(get_path(f"georgia_{run}_listwise.csv"), skipinitialspace=True)
    pd.testing.assert_frame_equal(
        model.params, theirs.filter(like="est_").set_axis(model.params.columns, axis=1), atol=2e-6
    )
    assert_close(model.fit, theirs["yhat"], 1e-7)


def test_the_multiscale_fit_is_that_of_mgwrs_documentation():
    columns = GEORGIA[["PctBach", "PctFB", "PctBlack", "PctRural"]]
    data, sizes = (columns - columns.mean()) / columns.std(ddof=0), {"HF": [90, 99, 134, 156]}
    model = multiscale_gwr("PctBach ~ .", data, GEORGIA[["X", "Y"]], "bisq", control_mgwr=sizes)
    assert [model.SSR, *model.enp] == pytest.approx([50.899, 3.845, 3.514, 2.258, 1.752], abs=1e-3)
    assert list(model.params.mean()) == pytest.approx([0.017, 0.479, -0.069, -0.304], abs=1e-3)
