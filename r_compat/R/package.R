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

run_mgwrsar <- function(job) {
  attach_mgwrsar()
  job <- with_design(job)
  names <- ifelse(job$names == "Intercept", "Intercept", paste0("V", seq_along(job$names)))
  formula <- stats::reformulate(c(if (names[1] == "Intercept") "1" else "0", setdiff(names, "Intercept")), "Y")
  mixed <- job$model %in% c("MGWR", "MGWRSAR_0_kc_kv", "MGWRSAR_1_kc_kv")
  bandwidth <- job$bandwidths[[1]]
  arguments <- list(
    formula = formula, data = plain_table(job$X, job$y - job$offset, names),
    coords = job$places[, if (job$Type == "T") 3 else 1:2, drop = FALSE],
    fixed_vars = if (mixed) names[intersect(job$constant, seq_along(names))], kernels = job$kernels,
    H = switch(job$Type, GD = bandwidth$space, T = bandwidth$time, c(bandwidth$space, bandwidth$time)),
    Model = job$model, control = mgwrsar_control(job)
  )
  model <- do.call(mgwrsar::MGWRSAR, arguments)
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

# Everything needed to rebuild a fitted model. Slots are attributes, so the package need not be there.
describe_model <- function(model) {
  if (is.character(model)) model <- readRDS(model)
  if (is.list(model) && !is.null(model[["best_model"]])) model <- model[["best_model"]]
  slots <- if (isS4(model)) attributes(model) else if (is.list(model)) model
  if (!all(c("Model", "formula", "data", "X", "fit") %in% names(slots))) stop("this is not a model fitted by mgwrsar")
  loadNamespace("Matrix")
  names <- sub("^\\(Intercept\\)$", "Intercept", colnames(slots[["X"]]))
  lagged <- grepl("SAR", slots[["Model"]])
  data <- as.data.frame(slots[["data"]])
  settings <- c("Model", "Type", "kernels", "adaptive", "H", "Ht", "alpha", "NN", "fixed_vars", "Method", "TP", "isgcv", "Z")
  c(
    model_numbers(slots, c(names, if (lagged) "lambda")),
    lapply(Filter(length, slots[intersect(settings, names(slots))]), unname),
    list(
      formula = paste(deparse(slots[["formula"]], width.cutoff = 500), collapse = " "), names = names,
      data = lapply(data, function(column) if (is.character(column)) factor(column) else column),
      row_names = attr(data, "row.names"), X = unname(slots[["X"]]), Y = as.numeric(slots[["Y"]]),
      coords = unname(as.matrix(slots[["coords"]])), W = if (lagged) sparse_entries(slots[["W"]]),
      Shat = if (length(slots[["Shat"]])) unname(as.matrix(slots[["Shat"]]))
    )
  )
}

# An mgwrsar object with these slots; a list of them where the package is absent.
build_model <- function(job, slots) {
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
  if (!has_mgwrsar()) return(slots)
  attach_mgwrsar()
  model <- methods::new("mgwrsar")
  for (name in names(slots)) methods::slot(model, name) <- slots[[name]]
  model
}

# Runs a function of this folder quietly. An error comes back as a value, and the seed is put back.
guarded <- function(name, arguments) {
  seed <- get0(".Random.seed", globalenv())
  kind <- RNGkind()
  on.exit({
    suppressWarnings(do.call(RNGkind, as.list(kind)))
    if (!is.null(seed)) assign(".Random.seed", seed, globalenv())
  })
  utils::capture.output(outcome <- tryCatch(
    list(value = suppressMessages(suppressWarnings(do.call(get(name), arguments, quote = TRUE)))),
    error = function(error) list(error = conditionMessage(error))
  ))
  outcome
}
