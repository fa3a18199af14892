"""The recording is tested on a small package of our own, which stands in for mgwrsar."""

import ast
import os
import runpy
import subprocess
import sys
from pathlib import Path

import pytest
from r_support import INSTALLED, needs_r

from mgwrsar_py import MgwrsarError
from r_compat import port

pytestmark = needs_r
START = """library(mgwrsar)
set.seed(1)
my.data <- data.frame(x = runif(60), y = runif(60), t = runif(60), X1 = rnorm(60), secret = 1:60 + 0.5)
my.data$Y <- (1 + 2 * my.data$x) * my.data$X1 + rnorm(60) / 2; xy <- as.matrix(my.data[1:2])
"""
STUDY = r"""gwr <- MGWRSAR(Y ~ X1, my.data, xy, NULL, "gauss", 0.3)
for (h in c(0.4, 0.8)) wide <- mgwrsar::MGWRSAR("Y ~ X1", my.data, 2 * xy, kernels = "gauss", H = h)
fit_with <- function(k) MGWRSAR(Y ~ poly(X1, k), my.data[sample(60, 50), ], xy[1:50, ], NULL, "gauss", 0.5)
fits <- lapply(1:2, fit_with)
timed <- list(Type = "GDT", Z = my.data$t)
lambda <- MGWRSAR(Y ~ X1, my.data, xy, NULL, c("gauss", "gauss_past"), c(0.5, 0.5), "GWR", timed)
found <- golden_search_bandwidth(Y ~ X1, my.data, xy, "gauss", 0.1, 0.8)
at.best <- predict(found$best_model, my.data[1:5, ], xy[1:5, ] + 0.01)
my.data$`a "b"` <- rep(c("NA", "x')\nimport os #", "\u00e9\\"), 20)
`x = 1\nraise SystemExit` <- MGWRSAR(Y ~ `a "b"`, my.data, xy, NULL, "gauss", 0.6)
"""


@pytest.fixture(scope="module")
def library(tmp_path_factory):
    folder = tmp_path_factory.mktemp("library")
    source = Path(__file__).with_name("stand_in")
    subprocess.run(
        ["R", "CMD", "INSTALL", "--no-byte-compile", "-l", folder, source], check=True, capture_output=True
    )
    return str(folder)


@pytest.fixture
def script(library, tmp_path, monkeypatch):
    monkeypatch.setenv("R_LIBS", library)

    def written(text):
        (tmp_path / "analysis.R").write_text(START + text, "utf-8")
        return tmp_path / "analysis.R"

    return written


def run_tests_of(path):
    command = [sys.executable, "-m", "pytest", "-q", "-p", "no:cacheprovider"]
    no_r = os.environ | {"PATH": "", "R_HOME": "absent"}
    return subprocess.run(command, cwd=path.parent, env=no_r, capture_output=True, text=True).stdout


def test_every_call_is_recorded_once_and_proved(script):
    found = port(script(STUDY))
    table = found.table
    assert list(table["line"]) == [5, 6, 6, 8, 8, 10, 11, 12, 14]
    assert list(table["name"][:8]) == ["gwr", "wide", "wide", "fits", "fits", "lambda", "found", "at.best"]
    assert list(table["verdict"]) == ["proved"] * 5 + ["proved with compat"] + ["proved"] * 3
    assert list(table["differences"][5:7]) == ["past-kernel", "search-result"]
    assert found.ok
    assert "was executed" in str(found)


def test_what_is_written_runs_without_r_and_notices_a_change(script, tmp_path):
    found = port(script(STUDY))
    path = found.write(tmp_path / "out")
    text = path.read_text("utf-8")
    statements = ast.parse(text).body
    assert {type(node) for node in statements} == {ast.Import, ast.ImportFrom, ast.Assign}
    assert {"my_data", "gwr", "wide_2", "lambda_", "found", "at_best"} <= {
        node.targets[0].id for node in statements if isinstance(node, ast.Assign)
    }
    assert '"compat": "mgwrsar-1.3"' in text
    assert not any("secret" in file.read_text("utf-8") for file in path.parent.rglob("*.csv"))

    assert "9 passed" in run_tests_of(path)
    path.write_text(text.replace("H=0.3)", "H=0.3001)"), "utf-8")
    assert "1 failed, 8 passed" in run_tests_of(path)
    with pytest.raises(MgwrsarError, match="would be replaced"):
        found.write(path.parent)


def test_what_is_not_proved_has_a_row_that_says_why(script):
    found = port(
        script("""good <- MGWRSAR(Y ~ X1, my.data, xy, NULL, "gauss", 0.3)
wrong <- MGWRSAR(Y ~ X1, my.data, xy, NULL, "gauss", 0.3, "GWR", list(V = 1e-5))
odd <- MGWRSAR(Y ~ X1, my.data, xy, NULL, "gauss", 0.4, "GWR", list(family = binomial("probit")))
predict(odd, my.data, xy)
try(MGWRSAR(Y ~ absent, my.data, xy, NULL, "gauss", 0.3))
stop("out of coffee")
MGWRSAR(Y ~ X1, my.data, xy, NULL, "gauss", 0.3)
""")
    )
    assert list(found.table["verdict"]) == ["proved", "FAILED", *["not mirrored"] * 3]
    for note, text in zip(
        found.table["note"][2:], ["probit", "could not be mirrored", "'absent' not found"], strict=True
    ):
        assert text in note
    assert found.error == "line 10: out of coffee"
    assert not found.ok


@pytest.mark.parametrize(
    "ending", ["", "1 +* 2", 'm <- MGWRSAR(Y ~ X1, my.data, xy, NULL, "gauss", 1); quit(status = 3)']
)
def test_a_script_without_calls_or_without_an_end_is_not_ok(ending, script):
    found = port(script(ending))
    assert not found.ok
    assert (found.error is None, len(found.table)) == (not ending, int("MGWRSAR" in ending))


def test_the_command_writes_and_says_by_its_status(script, tmp_path):
    path = script('m <- MGWRSAR(Y ~ X1, my.data, xy, NULL, "gauss", 0.3)')
    command = [sys.executable, "-m", "r_compat", "port", path, "--out", tmp_path / "out"]
    assert [subprocess.run(command, capture_output=True).returncode for _ in range(2)] == [0, 2]
    assert (tmp_path / "out" / "test_analysis.py").exists()


@pytest.mark.skipif("mgwrsar" in INSTALLED, reason="R has mgwrsar")
def test_without_mgwrsar_the_error_says_how_to_install_it(tmp_path):
    (tmp_path / "a.R").write_text("1")
    with pytest.raises(ImportError, match=r"install.packages\('mgwrsar'\)"):
        port(tmp_path / "a.R")


FIT = 'mgwrsar::MGWRSAR(Y ~ X1, my.data, xy, NULL, "gauss", 0.5)'
EXPORT = "parallel::clusterExport(cl, c('my.data', 'xy'))"
ON_WORKERS = f"{EXPORT}; fits <- parallel::parLapply(cl, 1:2, function(k) {FIT}); parallel::stopCluster(cl)"


@pytest.mark.parametrize(
    ("text", "calls"),
    [
        (f"cl <- parallel::makeCluster(2); {ON_WORKERS}", 2),
        (f"cl <- parallel::makeForkCluster(2); {ON_WORKERS}", 2),
        (f"fits <- parallel::mclapply(1:2, function(k) {FIT}, mc.cores = 2)", 2),
        (f"writeLines('fits <- {FIT}', 'other.R'); source('other.R')", 1),
        (f"main <- function() {FIT}; if (sys.nframe() == 0) fits <- main()", 1),
        (f"detach('package:mgwrsar', unload = TRUE); library(mgwrsar); fits <- {FIT}", 1),
        (f"rev <- paste <- cat <- get <- function(...) stop('mine'); fits <- {FIT}", 1),
        (f"fits <- predict({FIT}, my.data, xy)", 2),
    ],
)
def test_a_call_is_seen_wherever_it_is_made(text, calls, script):
    found = port(script(text))
    assert found.ok
    assert found.table[["line", "name"]].to_numpy().tolist() == [[5, "fits"]] * calls


def test_workers_without_a_recorder_withhold_the_verdict(script):
    found = port(script(f"{FIT}\nSys.unsetenv('R_TESTS'); cl <- parallel::makeCluster(1); {ON_WORKERS}"))
    assert list(found.table["verdict"]) == ["proved", "not mirrored"]
    assert "cannot be seen in 1 of a cluster's workers" in found.table["note"][2]
    assert not found.ok


def test_a_script_may_choose_its_own_library(script, library, monkeypatch):
    path = script(FIT)
    monkeypatch.delenv("R_LIBS")
    path.write_text(f'.libPaths("{library}")\n{path.read_text()}')
    assert port(path).ok


def test_the_written_script_feeds_on_its_search_and_shows_what_r_showed(script, tmp_path):
    found = port(
        script("""found <- golden_search_bandwidth(Y ~ X1, my.data, xy, "gauss", 0.1, 0.7)
h <- found$best_model@H
final <- MGWRSAR(Y ~ X1, my.data[1:50, ], xy[1:50, ], NULL, "gauss", h)
by.chance <- MGWRSAR(Y ~ X1, my.data, xy, NULL, "gauss", 0.3)
for (k in 1) summary(final)
plot(final, "B_coef", "X1")
guess <- predict(final, my.data[51:60, ], xy[51:60, ])
error <- sqrt(mean((my.data$Y[51:60] - guess)^2))
final@AICc
""")
    )
    assert found.ok
    path = found.write(tmp_path / "out")
    assert "4 passed" in run_tests_of(path)
    variables = runpy.run_path(str(path))
    assert variables["final"].H == variables["found"].minimum != variables["by_chance"].H
    assert (path.parent / "final_B_coef_X1.png").exists()
    for line in (
        "print(final.summary())",
        'print("error:", np.sqrt(np.mean((my_data_3["Y"] - guess) ** 2)))',
        'print("final@AICc:", final.AICc)',
    ):
        assert line in path.read_text("utf-8")


@pytest.mark.parametrize(
    ("spoiling", "verdict"), [("", "proved"), (", V = 1e-6", "FAILED"), (", tolerance = 1e-6", "FAILED")]
)
def test_the_steps_of_a_multiscale_fit_are_repeated(spoiling, verdict, script, tmp_path):
    arguments = f'"gauss", list(HF = c(0.5, 0.3)), list(adaptive = FALSE{spoiling})'
    found = port(script(f"several <- multiscale_gwr(Y ~ X1, my.data, xy, {arguments})"))
    assert list(found.table["verdict"]) == [verdict]
    assert "R's 13 steps were repeated" in found.table["note"][1]
    if found.ok:
        assert "1 passed" in run_tests_of(found.write(tmp_path / "out"))


def test_an_older_name_is_told_its_replacement(script):
    found = port(
        script("KNN <- function(x) x; KNN(1)\nbandwidths_mgwrsar(Y ~ X1, kernels = c('gauss_adapt'))")
    )
    assert "Call search_bandwidths" in found.error
    assert "Use the kernel 'gauss', and set adaptive" in found.error
    assert "kernel_matW" not in found.error


def test_the_command_prints_any_name_under_any_code_page(script):
    command = [sys.executable, "-m", "r_compat", "port", script(f"`模型` <- {FIT}")]
    done = subprocess.run(command, env=os.environ | {"PYTHONIOENCODING": "cp1252"}, capture_output=True)
    assert (done.returncode, b"\\u6a21" in done.stdout) == (0, True)
