# Starts the recorder, which logs what a script asks of mgwrsar, GWmodel and spgwr.
#
# R reads the file named by R_TESTS as it starts, so the script itself runs exactly as under Rscript. Worker
# processes inherit the variable, and each gets a recorder of its own. The recorder sees only base R, so a
# script may give its own functions any name.

local({
  recorder <- new.env(parent = baseenv())
  for (file in c("log.R", "calls.R", "packages.R", "sweeps.R", "statements.R", "workers.R")) {
    sys.source(file.path(dirname(Sys.getenv("R_TESTS")), file), recorder, keep.source = FALSE)
  }
  if (!l10n_info()[["UTF-8"]]) suppressWarnings(Sys.setlocale("LC_CTYPE", "C.UTF-8"))
  options(mgwrsar_py.recorder = recorder, device = function(...) grDevices::pdf(NULL))

  # The hook runs whenever the package is loaded: from any library, and again after it was unloaded.
  setHook(packageEvent("mgwrsar", "onLoad"), recorder$watch_mgwrsar)
  for (package in recorder$OTHER_PACKAGES) setHook(packageEvent(package, "onLoad"), recorder$watch_other_package)
  recorder$watch_for_workers()

  script <- Sys.getenv("MGWRSAR_PY_SCRIPT")
  if (nzchar(script)) {
    Sys.unsetenv("MGWRSAR_PY_SCRIPT")
    recorder$follow_statements(script)
  }
}, new.env(parent = baseenv()))
