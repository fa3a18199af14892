# Calls to the mgwrsar package, and its objects.

has_mgwrsar <- function() {
  suppressWarnings(suppressPackageStartupMessages(requireNamespace("mgwrsar", quietly = TRUE)))
}

attach_mgwrsar <- function() suppressWarnings(suppressPackageStartupMessages(library("mgwrsar")))

versions <- function() {
  list(R = as.character(getRversion()), mgwrsar = if (has_mgwrsar()) as.character(utils::packageVersion("mgwrsar")))
}

# mgwrsar takes only plain columns, so it is handed R's design under plain names.
plain_table <- function(X, y, names) {
  stats::setNames(data.frame(y, unname(X)), c("Y", names))[c("Y", setdiff(names, "Intercept"))]
}

mgwrsar_control <- function(job) {
  control <- list(
    Type = job$Type, adaptive = job$adaptive, alpha = job$bandwidths[[1]]$alpha, isgcv = job$isgcv,
    SE = job$SE && !job$isgcv, NN = if (!is.null(job$kernel$NN)) min(job$kernel$NN, length(job$y)),
    Z = if (job$Type != "GD") job$places[, 3], TP = job$TP, W = as_sparse(job$W),
    Method = if (job$best_instruments) "B2SLS" else "2SLS", mstop = job$mstop, nu = job$nu,
    family = get(job$family, asNamespace("stats"))()
  )
  Filter(Negate(is.null), control)
}

plain_names <- function(job) ifelse(job$names == "Intercept", "Intercept", paste0("V", seq_along(job$names)))

mgwrsar_arguments <- function(job) {
  names <- plain_names(job)
  formula <- stats::reformulate(c(if (names[1] == "Intercept") "1" else "0", setdiff(names, "Intercept")), "Y")
  mixed <- job$model %in% c("MGWR", "MGWRSAR_0_kc_kv", "MGWRSAR_1_kc_kv")
  bandwidth <- job$bandwidths[[1]]
  list(
    formula = formula, data = plain_table(job$X, job$y - job$offset, names),
    coords = job$places[, if (job$Type == "T") 3 else 1:2, drop = FALSE],
    fixed_vars = if (mixed) names[intersect(job$constant, seq_along(names))], kernels = job$kernels,
    H = switch(job$Type, GD = bandwidth$space, T = bandwidth$time, c(bandwidth$space, bandwidth$time)),
    Model = job$model, control = mgwrsar_control(job)
  )
}

# The bandwidths at which mgwrsar's own search ends.
search_in_mgwrsar <- function(job, settings, criterion) {
  attach_mgwrsar()
  arguments <- mgwrsar_arguments(with_design(job))
  arguments$control$criterion <- criterion
  # It closes all connections, and this session's are not its own.
  search <- mgwrsar::search_bandwidths
  environment(search) <- list2env(list(closeAllConnections = function() NULL), parent = environment(search))
  model <- do.call(search, c(arguments[names(arguments) != "H"], settings))$best_model
  as.numeric(c(model@H, model@Ht))[seq_along(job$kernels)]
}

# Writes a script that makes the job's multiscale call, and the file of arguments that it reads.
# Without `HF`, R searches for its own bandwidths.
write_multiscale_script <- function(job, HF, folder) {
  arguments <- mgwrsar_arguments(with_design(job))[c("formula", "data", "coords", "kernels", "control")]
  arguments$control <- arguments$control[intersect(c("Type", "adaptive", "NN", "Z"), names(arguments$control))]
  arguments$control$alpha <- min(vapply(job$bandwidths, `[[`, 0, "alpha"))
  if (job$model == "multiscale_gwr") {
    name <- "multiscale_gwr"
    if (!is.null(HF)) arguments$control_mgwr <- list(HF = HF)
  } else {
    name <- "TDS_MGWR"
    arguments$Model <- sub("mgtwr", "mgwr", job$model)
    arguments$control_tds <- list(nns = 20, init_model = "OLS")
  }
  environment(arguments$formula) <- globalenv()
  saveRDS(list(libraries = .libPaths(), name = name, arguments = arguments), file.path(folder, "call.rds"))
  script <- c(
    "call <- readRDS('call.rds')", ".libPaths(call$libraries)", "library(mgwrsar)",
    # Its searches spend most of their time collecting garbage, which changes no number.
    "unlockBinding('gc', baseenv())", "assign('gc', function(...) NULL, baseenv())",
    "model <- do.call(call$name, call$arguments)"
  )
  writeLines(script, file.path(folder, "call.R"))
  NULL
}

run_mgwrsar <- function(job) {
  attach_mgwrsar()
  job <- with_design(job)
  names <- plain_names(job)
  model <- do.call(mgwrsar::MGWRSAR, mgwrsar_arguments(job))
  out <- model_numbers(attributes(model), c(names, if (!is.null(job$W)) "lambda"))
  out$fit <- out$fit + job$offset
  out[c("names", "X")] <- list(job$names, unname(job$X))
  if (!is.null(job$new)) {
    fresh <- plain_table(job$new$X, 0, names)
    coords <- job$new$places[, switch(job$Type, GD = 1:2, T = 3, 1:3), drop = FALSE]
    # Without a W, mgwrsar tries to build one for a GLM too, and stops.
    W <- if (is.null(job$new$W)) Matrix::Diagonal(1) else as_sparse(job$new$W)
    predicted <- generic_predict()(model, fresh, coords, W = W, method_pred = job$new$method)
    out$predicted <- as.numeric(predicted) + job$new$offset
  }
  out
}

generic_predict <- function() get("predict", as.environment("package:mgwrsar"))

# The numbers in a fitted object, with coefficients and standard errors in the order of `names`.
model_numbers <- function(slots, names) {
  n <- length(slots[["Y"]])
  arrange <- function(local, constant) {
    if (!length(local) && !length(constant)) return(NULL)
    out <- matrix(NA_real_, n, length(names))
    # A column that mgwrsar leaves unnamed is lambda, which comes last.
    position <- function(labels) match(sub("^\\(Intercept\\)$", "Intercept", labels), names, length(names))
    labels <- c(names(slots[["Betac"]]), "")[seq_along(constant)]
    if (length(constant)) out[, position(labels)] <- rep(constant, each = n)
    if (length(local)) out[, position(colnames(slots[["Betav"]]))] <- local
    out
  }
  scalars <- c("tS", "edf", "SSR", "RMSE", "CV", "AIC", "AICc", "BIC", "R2", "R2_adj", "loglik")
  c(
    list(
      beta = arrange(slots[["Betav"]], slots[["Betac"]]), errors = arrange(slots[["sev"]], slots[["se"]]),
      fit = as.numeric(slots[["fit"]]), TS = if (length(slots[["TS"]]) == n) as.numeric(slots[["TS"]]),
      isolated = seq_len(n) %in% slots[["isolated_idx"]]
    ),
    lapply(Filter(function(value) length(value) == 1, slots[intersect(scalars, names(slots))]), as.numeric)
  )
}

sparse_entries <- function(W) {
  if (is.null(W) || !length(attr(W, "Dim")) || any(attr(W, "Dim") == 0)) return(NULL)
  W <- methods::as(methods::as(W, "generalMatrix"), "TsparseMatrix")
  list(i = W@i, j = W@j, x = as.numeric(W@x))
}

# Vectors and factors. A matrix of one column, such as scale() returns, is that column; other shapes are left out.
plain_columns <- function(data) {
  plain <- function(column) {
    if (inherits(column, "POSIXt")) return(as.numeric(as.POSIXct(column)))
    if (is.list(column) || NCOL(column) != 1) return(NULL)
    if (is.character(column)) factor(column) else if (is.matrix(column)) column[, 1] else column
  }
  lapply(data, plain)
}

days_in_unit <- function(durations) as.numeric(as.difftime(1, units = units(durations)), units = "days")

zone_of <- function(times) {
  zone <- c(attr(times, "tzone"), "")[1]
  if (!nzchar(zone)) zone <- Sys.timezone()
  if (is.na(zone)) "UTC" else zone
}

# One of mgwrsar's own tables. Points come as their coordinates.
package_table <- function(name) {
  found <- new.env()
  utils::data(list = name, package = "mgwrsar", envir = found)
  table <- found[[name]]
  points <- if (!is.null(attr(table, "sf_column"))) unclass(table)[[attr(table, "sf_column")]]
  list(
    data = plain_columns(unclass(table)), crs = attr(points, "crs")[["input"]],
    points = if (!is.null(points)) t(vapply(unclass(points), as.numeric, numeric(2)))
  )
}

# Everything needed to rebuild a fitted model. Slots are attributes, so the package need not be there.
describe_model <- function(model) {
  if (is.character(model)) model <- readRDS(model)
  if (is.list(model) && !is.null(model[["best_model"]])) model <- model[["best_model"]]
  slots <- if (isS4(model)) attributes(model) else if (is.list(model)) model
  if (!all(c("Model", "formula", "data", "X", "fit") %in% names(slots))) stop("this is not a model fitted by mgwrsar")
  loadNamespace("Matrix")
  names <- sub("^\\(Intercept\\)$", "Intercept", enc2utf8(colnames(slots[["X"]])))
  lagged <- grepl("SAR", slots[["Model"]])
  data <- as.data.frame(slots[["data"]])
  formula <- paste(deparse(slots[["formula"]], width.cutoff = 500), collapse = " ")
  # multiscale_gwr keeps the formula and the data of its last step, so its design stands in for them.
  if (slots[["Model"]] == "multiscale_gwr" && is.null(slots[["compat"]])) {
    columns <- setdiff(names, "Intercept")
    response <- utils::tail(make.unique(c(columns, "Y")), 1)
    data <- stats::setNames(data.frame(slots[["fit"]] + slots[["residuals"]], slots[["X"]][, names != "Intercept"]), c(response, columns))
    slots[["Y"]] <- data[[1]]
    formula <- paste(response, "~", paste(c(as.integer("Intercept" %in% names), sprintf("`%s`", gsub("`", "", columns))), collapse = " + "))
  }
  settings <- c("Model", "Type", "kernels", "adaptive", "H", "Ht", "alpha", "NN", "fixed_vars", "Method", "TP", "isgcv", "Z")
  c(
    model_numbers(slots, c(names, if (lagged) "lambda")),
    lapply(Filter(length, slots[intersect(settings, names(slots))]), unname),
    list(
      formula = formula, names = names, data = plain_columns(data), compat = slots[["compat"]], family = slots[["family"]],
      durations = lapply(Filter(function(column) inherits(column, "difftime"), data), days_in_unit),
      zones = lapply(Filter(function(column) inherits(column, "POSIXt"), data), zone_of),
      row_names = attr(data, "row.names"), X = unname(slots[["X"]]), Y = as.numeric(slots[["Y"]]),
      coords = unname(as.matrix(slots[["coords"]])), W = if (lagged) sparse_entries(slots[["W"]]),
      Shat = if (length(slots[["Shat"]])) unname(as.matrix(slots[["Shat"]]))
    )
  )
}

# An mgwrsar object with these slots; a list of them where the package is absent.
# `marks` are what the class has no slot for, and from_r reads back.
build_model <- function(job, slots, marks) {
  slots$data <- as_table(job$data)
  slots$formula <- as_formula(job$formula, job$values)
  slots$formula <- stats::formula(stats::terms(slots$formula, data = slots$data))
  slots$mycall <- as.call(list(as.name("MGWRSAR"), formula = slots$formula, control = mgwrsar_control(job)[c("Type", "adaptive")]))
  for (name in intersect(c("Betav", "sev", "X", "XV", "XC", "Betac", "se", "H", "Ht"), names(slots))) {
    if (!is.list(slots[[name]])) next
    values <- slots[[name]]$values
    if (is.matrix(values)) colnames(values) <- slots[[name]]$names else names(values) <- slots[[name]]$names
    slots[[name]] <- values
  }
  slots$W <- as_sparse(job$W)
  if (!has_mgwrsar()) return(c(slots, marks))
  attach_mgwrsar()
  model <- methods::new("mgwrsar")
  for (name in names(slots)) methods::slot(model, name) <- slots[[name]]
  for (name in names(marks)) attr(model, name) <- marks[[name]]
  model
}

# Runs a function of this folder quietly. An error comes back as a value, and the seed is put back.
guarded <- function(name, arguments) {
  seed <- get0(".Random.seed", globalenv())
  kind <- RNGkind()
  characters <- Sys.getlocale("LC_CTYPE")
  # Otherwise R spells accented names as <U+00E9>.
  if (!l10n_info()[["UTF-8"]]) suppressWarnings(Sys.setlocale("LC_CTYPE", "C.UTF-8"))
  on.exit({
    Sys.setlocale("LC_CTYPE", characters)
    suppressWarnings(do.call(RNGkind, as.list(kind)))
    if (!is.null(seed)) assign(".Random.seed", seed, globalenv())
  })
  utils::capture.output(outcome <- tryCatch(
    list(value = suppressMessages(suppressWarnings(do.call(get(name), arguments, quote = TRUE)))),
    error = function(error) list(error = conditionMessage(error)),
    interrupt = function(signal) list(error = "interrupted")
  ))
  outcome
}
