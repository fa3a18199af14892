"""Each vignette runs, matches its page of the gallery, and finds what its text says that it finds."""

import sys
from pathlib import Path

import matplotlib
import numpy as np
import pytest
from expected_warnings import ALIASED, OUTSIDE, OVERDISPERSED, UNSTABLE_LAG, UNSUPPORTED, WILD, allows
from r_support import needs_r

from docs.render import DOCS, run_vignette

VIGNETTES = Path(__file__).parents[2] / "vignettes"
matplotlib.use("agg")


class Run:
    """A vignette's variables once it has run."""

    def __init__(self, name):
        page, scope = run_vignette(VIGNETTES / f"{name}.py")
        vars(self).update(scope)
        shown = (DOCS / "gallery" / f"{name}.md").read_text(encoding="utf-8")
        # What follows holds timings, and the claims check its figures.
        assert shown.partition("## What it prints")[0] == page.partition("## What it prints")[0]

    def claims(self, template, *figures):
        assert template.format(*figures) in " ".join(vars(self)["__doc__"].split())


@pytest.fixture
def run(request, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "argv", ["vignette"])
    return Run(request.node.name.removeprefix("test_"))


def test_every_vignette_has_its_test():
    assert [path.stem for path in VIGNETTES.glob("*.py") if f"test_{path.stem}" not in globals()] == []


@pytest.mark.slow
def test_five_estimators(run):
    table = run.table.set_index("estimator")
    errors, residual = table.filter(like="β"), table["residual RMSE"]
    run.claims("its RMSE is {:.2f}, {:.2f} and {:.2f},", *errors.loc["non-iterative"])
    run.claims("against {:.2f}, {:.2f} and {:.2f} for local", *errors.loc["backfitting, local linear"])
    run.claims("({:.2f} against {:.2f})", residual["non-iterative"], residual["backfitting, local linear"])
    mean = errors.mean(axis=1)
    assert residual.idxmin() == "non-iterative"
    assert mean["backfitting, local linear"] < mean["GTWR, local linear"] < mean["GTWR"]
    assert mean["backfitting"] < mean["GTWR"]


@pytest.mark.slow
@allows(ALIASED)
def test_house_price_study(run):
    assert run.ols.vif().max() < 2
    run.claims("autocorrelated (I = {:.2f})", run.ols.moran()["I"]["response"])
    run.claims("its residuals (I = {:.2f})", run.gtwr.moran()["I"]["residuals"])
    assert run.multiscale.moran()["I"]["residuals"] < 0.01
    run.claims("(AICc {:.0f} against {:.0f})", run.multiscale.AICc, run.gtwr.AICc)
    run.claims("on {:.0f} neighbours", run.multiscale.H["Intercept"])
    assert run.multiscale.H["baths"] > 0.9 * len(run.sales)


@allows(UNSTABLE_LAG, UNSUPPORTED)
def test_lag_models(run):
    rows = run.table
    assert all(abs(row["mean lambda"] - 0.4) < 0.1 and row["BPN"] < row["TC"] for row in rows.values())
    varying, constant = (
        [row["BPN"] for name, row in rows.items() if ("kv" in name) == side] for side in (True, False)
    )
    assert max(varying) < min(constant)


@pytest.mark.slow
def test_lucas_county(run):
    """This is `make demo`, so it may give no warning."""
    assert run.rmse["auto_gtwr"] < 0.268 < run.rmse["OLS"]
    assert run.rmse["auto_gtwr"] < run.rmse["GTWR"] < run.rmse["OLS"]
    assert run.path.stat().st_size


@pytest.mark.slow
def test_mixed_gtwr(run):
    assert [list(test.index[test["p_value"] > 0.01]) for test in run.tests.values()] == [["x1"], [], ["x1"]]
    run.claims("(p = {:.3f})", run.tests[1]["p_value"]["x1"])
    best = [scores.idxmin() for scores in run.scores.values()]
    assert best == ["mixed GWR", "GTWR", "mixed GTWR"]
    last = run.scores[3] - run.scores[3]["mixed GTWR"]
    run.claims("gains about {:.0f} on GTWR", round(last["GTWR"], -1))
    run.claims("trails by over {:.0f}", last["mixed GWR"] // 100 * 100)


@needs_r
@allows(WILD)
def test_porting_from_r(run):
    assert run.report.ok
    run.claims("{:.3f} in R, and {:.3f} once corrected", run.before, run.after)


@pytest.mark.slow
def test_space_time_gwr(run):
    model = run.grid.best_model
    error = np.sqrt(((model.Betav - run.truth) ** 2).mean()).mean()
    run.claims("H = ({:.2f}, {:.1f}), AICc {:.1f}, SSR {:.2f},", model.H, model.Ht, model.AICc, model.SSR)
    run.claims("a coefficient RMSE of {:.6f}", error)
    run.claims("lower AICc, {:.2f},", run.models["GTWR, H=None"].AICc)
    run.claims("comes to {:.3f},", np.sqrt(((run.forecasts["GTWR, model"] - run.late["Y"]) ** 2).mean()))


@pytest.mark.slow
def test_stwr_stages(run):
    slow, fast = (run.table.loc[scenario] for scenario in ("slow change", "fast change"))
    run.claims(
        "({:.2f} against {:.2f}, and {:.2f} against {:.2f})",
        slow["STWR"],
        slow["GWR"],
        fast["STWR"],
        fast["GWR"],
    )
    run.claims("bandwidth ({:.2f} and {:.2f})", slow["GTWR"], fast["GTWR"])
    assert (run.table["GTWR"] < run.table["STWR"]).all()
    assert (run.table["STWR"] < run.table["GWR"]).all()


@pytest.mark.slow
@allows(OUTSIDE, OVERDISPERSED)
def test_homicide_counts(run):
    run.claims("a dispersion of {:.1f},", run.poisson.dispersion)
    assert (run.needed["p_value"] < 1e-6).all()
    assert run.share == 0
    assert run.automatic.global_terms == ["RD", "UE", "DV"]
    run.claims("is {auto_gtwr:.1f} homicides, against the global model's {global:.1f}".format(**run.errors))
