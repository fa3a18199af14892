# Logs the calls that a script makes to GWmodel and spgwr, in plain tables and numbers.
#
# Which calls are mirrored is written in `packages/calls.py`, and arrives here in a variable of the environment.

MIRRORED <- strsplit(Sys.getenv("MGWRSAR_PY_MIRRORED"), " ")[[1]]
OTHER_PACKAGES <- c("GWmodel", "spgwr")

# Every exported function that takes data or weights is taken to fit something. `gold` is GWmodel's optimiser.
watch_other_package <- function(package_name, ...) {
  package <- asNamespace(package_name)
  versions <- as_text(c(as.character(getRversion()), getNamespaceVersion(package)))
  write_entry(versions = as_object(stats::setNames(versions, c("R", package_name))))
  takes_data <- function(name) any(c("data", "Y", "gweight") %in% names(formals(get(name, package))))
  fitting <- Filter(takes_data, setdiff(getNamespaceExports(package), "extract.mat"))
  for (name in c(fitting, intersect("gold", ls(package)))) {
    replace_function(name, package, watched(get(name, package), name))
  }
}

package_of <- function(original) environmentName(environment(original))

# The given arguments of a call, by name. spgwr looks its `weights` up among the columns of the data.
values_for_package <- function(given, frame, caller) {
  values <- lapply(stats::setNames(nm = setdiff(given, "weights")), get, frame)
  if ("weights" %in% given) {
    values$weights <- eval(eval(quote(substitute(weights)), frame), as.data.frame(values$data), caller)
  }
  values
}

# A spatial object becomes a table and a matrix of coordinates, and a time becomes a number.
in_plain_values <- function(values) {
  for (key in names(values)) {
    value <- values[[key]]
    if (inherits(value, "Spatial")) {
      values[[paste0(key, ".coords")]] <- unname(sp::coordinates(value))
      values[[paste0(key, ".in_degrees")]] <- isFALSE(sp::is.projected(value))
      values[[key]] <- as.data.frame(value)
    } else if (inherits(value, "sf")) {
      centres <- suppressWarnings(sf::st_centroid(sf::st_geometry(value)))
      values[[paste0(key, ".centres")]] <- unname(sf::st_coordinates(centres)[, 1:2, drop = FALSE])
      values[[key]] <- as.data.frame(sf::st_drop_geometry(value))
    } else if (is.function(value)) {
      values[[key]] <- name_of_kernel(value)
    }
  }
  if (is.list(values$dMats)) names(values$dMats) <- seq_along(values$dMats)
  if (!is.null(values$obs.tv)) {
    values$time.class <- class(values$obs.tv)[1]
    values$time.order <- rank(c(each_as_text(values$obs.tv), each_as_text(values$reg.tv)), ties.method = "min")
  }
  values
}

each_as_text <- function(times) vapply(seq_along(times), function(k) as.character(times[k]), "")

name_of_kernel <- function(kernel) {
  package <- asNamespace("spgwr")
  is_this <- function(name) identical(body(kernel), body(get0(name, package)))
  c(Filter(is_this, c("gwr.Gauss", "gwr.gauss", "gwr.bisquare", "gwr.tricube")), "a function of your own")[1]
}

search_score <- NULL # the criterion where GWmodel's latest search ended

note_search_score <- function(frame) search_score <<- min(frame$f1, frame$f2)

# What a call returned: its table of local results and its single figures, or a bandwidth and its criterion.
describe_other <- function(value, started) {
  if (is.numeric(value)) {
    score <- if (started$package == "spgwr") started$frame$opt$objective else search_score
    return(as_object(fields = as_object(bw = encode(c(value)), score = encode(c(score)))))
  }
  fields <- fields_of(value)
  converged <- run_to_convergence(started, value)
  if (!is.null(converged)) fields$converged <- fields_of(converged)
  as_object(fields = as_object(vapply(fields, encode, "")))
}

fields_of <- function(value) {
  is_figure <- function(item) is.numeric(item) && length(item) == 1
  lists <- Filter(is.list, value[c("GW.diagnostic", "GTW.diagnostic", "results")])
  figures <- Filter(is_figure, c(unclass(value), unlist(unname(lists), recursive = FALSE)))
  table <- if (inherits(value$SDF, "sf")) sf::st_drop_geometry(value$SDF) else value$SDF@data
  c(lapply(figures, c), list(table = table, bws = value$GW.arguments[["bws"]]))
}

# An iteration of R's stops short of its solution. The same call with a tight tolerance shows where that lies.
run_to_convergence <- function(started, value) {
  run_with <- function(...) {
    arguments <- started$values
    arguments[names(list(...))] <- list(...)
    call_again <- function() suppressWarnings(do.call(started$original, arguments, envir = globalenv()))
    utils::capture.output(again <- try(call_again(), silent = TRUE))
    if (!inherits(again, "try-error")) again
  }
  if (started$name %in% c("ggwr.basic", "gwr.generalised")) return(run_with(tol = 1e-14, maxiter = 500, cv = FALSE))
  if (started$name != "gwr.multiscale") return(NULL)
  sizes <- value$GW.arguments$bws
  backfit <- function(...) {
    run_with(bws0 = sizes, bw.seled = TRUE, hatmatrix = FALSE, criterion = "dCVR", threshold = 1e-7, max.iterations = 5000, ...)
  }
  # GWmodel's fast route searches even when told not to. Its slow one is needed only if that moves a bandwidth.
  converged <- backfit()
  if (identical(converged$GW.arguments$bws, sizes)) converged else backfit(force.armadillo = TRUE)
}
