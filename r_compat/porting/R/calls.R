# Logs each call that a script makes to mgwrsar, with its arguments and what it returned.

WATCHED <- c(
  "MGWRSAR", "multiscale_gwr", "TDS_MGWR", "atds_gwr", "gtwr_HWB2010", "search_bandwidths",
  "golden_search_bandwidth", "golden_search_2d_bandwidth", "predict_mgwrsar", "mgwrsar_bootstrap_test",
  "mgwrsar_bootstrap_test_all", "plot.mgwrsar", "plot_effect", "bandwidths_mgwrsar", "tds_mgwr"
)
SLOTS <- c(
  "Betav", "Betac", "sev", "se", "fit", "tS", "edf", "SSR", "RMSE", "CV", "AIC", "AICc", "BIC", "R2", "H", "Ht",
  "Model", "coords", "Z", "V", "Vt", "NN"
)
STOPPED <- new.env() # stands for the value of a call that did not return

# While a script's call runs, this variable of the environment names it. The calls that mgwrsar then makes
# itself, here or in the workers that it starts, are parts of that call.
RUNNING <- "MGWRSAR_PY_CALL"

watch_mgwrsar <- function(...) {
  package <- asNamespace("mgwrsar")
  write_entry(versions = as_object(R = as_text(getRversion()), mgwrsar = as_text(getNamespaceVersion(package))))
  for (name in intersect(WATCHED, ls(package))) replace_function(name, package, watched(get(name, package), name))
  watch_summary_method(package)
}

replace_function <- function(name, where, replacement) {
  unlockBinding(name, where)
  assign(name, replacement, where)
  lockBinding(name, where)
}

# An S4 method is kept in the package's own table, and in the table of its generic function.
watch_summary_method <- function(package) {
  generic <- methods::getGeneric("summary", where = package)
  tables <- c(package[[".__T__summary:base"]], if (!is.null(generic)) environment(generic)$.MTable)
  if (!is.null(generic)) tables <- c(tables, environment(generic)$.AllMTable)
  for (table in tables) {
    method <- table[["mgwrsar"]]
    if (is.null(method)) next
    method@.Data <- watched(method@.Data, "summary")
    table[["mgwrsar"]] <- method
  }
}

# The same function, but that it tells the recorder when it starts and ends. Its own body stays in place,
# since it may look at its call and its frames.
watched <- function(original, name) {
  copy <- original
  body(copy) <- bquote({
    .recorder <- base::getOption("mgwrsar_py.recorder", .(parent.env(environment())))
    .started <- .recorder$enter(.(name), environment(), sys.call(), .(original), parent.frame())
    on.exit(.recorder$leave(.started, returnValue(.recorder$STOPPED)))
    .(with_added_exits(body(original)))
  })
  copy
}

# The same code, with `add = TRUE` in each on.exit(), which would otherwise replace the recorder's.
with_added_exits <- function(code) {
  if (!is.call(code) || identical(code[[1]], as.name("function"))) return(code)
  if (identical(code[[1]], as.name("on.exit"))) {
    code <- match.call(function(expr, add, after) NULL, code)
    code$add <- TRUE
    return(code)
  }
  for (k in seq_along(code)) if (is.call(code[[k]])) code[[k]] <- with_added_exits(code[[k]])
  code
}

enter <- function(name, frame, call, original, caller) {
  if (nzchar(Sys.getenv(RUNNING)) || name == "gold") return(list(name = name, frame = frame))
  # An argument may itself be a call to mgwrsar, so the arguments are evaluated before this call is running.
  is_given <- function(argument) !eval(call("missing", as.name(argument)), frame)
  given <- Filter(is_given, setdiff(names(formals(original)), "..."))
  package <- package_of(original)
  is_other <- package %in% OTHER_PACKAGES
  if (is_other && !name %in% MIRRORED) given <- character()
  values <- if (is_other) values_for_package(given, frame, caller) else lapply(stats::setNames(nm = given), get, frame)
  plain <- if (is_other) in_plain_values(values) else values
  stack <- utils::head(sys.calls(), -1)
  if (name == "predict_mgwrsar") {
    is_predict <- function(one) !is.function(one[[1]]) && grepl("predict$", one_line(one[[1]]))
    call <- c(Filter(is_predict, stack), call)[[1]]
    original <- function(object, newdata, newdata_coords, W, ...) NULL
  }
  written <- tryCatch(as.list(match.call(original, call, envir = caller))[-1], error = function(error) list())
  sources <- vapply(written, function(code) if (is.language(code)) c(all.vars(code), "")[1] else "", "")
  note_sourced_files()
  time <- now()
  id <- paste(name, Sys.getpid(), time)
  entry <- c(
    call = as_text(name),
    package = as_text(if (is_other) package else "mgwrsar"),
    id = as_text(id),
    name = as_text(assigned_name(stack)),
    sources = as_object(stats::setNames(as_text(sources), names(sources))),
    origins = as_array(as_text(origins_of(unlist(lapply(Filter(is.language, written), all.vars))))),
    arguments = as_object(vapply(self_contained(plain, caller), encode, ""))
  )
  do.call(Sys.setenv, stats::setNames(list(id), RUNNING))
  if (name %in% MULTISCALE) watch_coefficients(frame)
  list(name = name, frame = frame, entry = entry, time = time, package = package, original = original, values = values)
}

leave <- function(started, value) {
  has_stopped <- identical(value, STOPPED)
  if (started$name == "gold") note_search_score(started$frame)
  if (is.null(started$entry)) return(if (!has_stopped) log_inner_fit(started$name, started$frame, value))
  on.exit(Sys.unsetenv(RUNNING))
  if (has_stopped) return(write_entry(started$entry, stopped = as_text(geterrmessage()), time = started$time))
  if (started$package %in% OTHER_PACKAGES) {
    result <- if (started$name %in% MIRRORED) describe_other(value, started)
    return(write_entry(started$entry, result = result, time = started$time))
  }
  is_shown <- started$name %in% c("summary", "plot.mgwrsar", "plot_effect")
  write_entry(started$entry, result = if (!is_shown) describe(value, started$frame), time = started$time)
}

# A formula may take values from outside its table. A column of them joins the table, and any other the formula.
self_contained <- function(values, caller) {
  formula <- tryCatch(stats::as.formula(values$formula, caller), error = function(error) NULL)
  if (!length(formula) || !is.data.frame(values$data)) return(values)
  # A column that is written as table$column gets a plain name.
  as_column <- function(code) {
    if (!is.call(code)) return(code)
    if (function_name(code) != "$") return(as.call(lapply(code, as_column)))
    column <- eval(code, environment(formula))
    name <- as.character(code[[3]])
    if (name %in% names(values$data) && !identical(values$data[[name]], column)) name <- make.names(one_line(code))
    values$data[[name]] <<- column
    as.name(name)
  }
  formula[] <- lapply(formula, as_column)
  for (name in setdiff(all.vars(formula), c(names(values$data), "."))) {
    value <- get0(name, environment(formula))
    if (!is.atomic(value) || is.null(value)) next
    if (length(value) == nrow(values$data)) {
      values$data[[name]] <- value
    } else {
      inlined <- stats::setNames(list(unname(value)), name)
      formula[] <- lapply(formula, function(side) do.call(substitute, list(side, inlined)))
    }
  }
  values$formula <- formula
  values
}

# The model in a search's result, or NULL.
best_model <- function(value) if (is.list(value)) Find(is_model, value[c("best_model", "model")])

# What a call returned: the slots of a model, or else the numbers of a prediction or of a test.
describe <- function(value, frame) {
  if (!is.null(best_model(value))) value <- best_model(value)
  if (is_model(value)) {
    slots <- Filter(length, attributes(value)[intersect(SLOTS, names(attributes(value)))])
    return(as_object(key = as_text(model_key(value)), fields = as_object(vapply(slots, encode, ""))))
  }
  if (is.list(value) && !is.null(value[["Y_predicted"]])) value <- value[["Y_predicted"]]
  if (is.list(value) && !is.null(value[["T"]])) value <- value[["T"]]
  if (is.matrix(value) && "T" %in% colnames(value)) value <- value[, "T"]
  if (is.list(value)) return(as_object(fields = as_object(value = encode(value))))
  # A prediction may have switched its method, and moved repeated coordinates.
  fields <- list(value = as.numeric(value), method = frame[["method_pred"]], coords = frame[["coords"]])
  as_object(key = as_text(checksum(value)), fields = as_object(vapply(fields, encode, "")))
}
