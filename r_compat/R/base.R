# The base backend: fit a job, score it, and predict its new rows.

leave_one_out_error <- function(job, rows, residuals) {
  company <- vapply(rows, function(i) sum(job$places[, 3] <= job$places[i, 3]) - 1, 0)
  varying <- ncol(job$X) + (!is.null(job$W)) - length(job$constant)
  counted <- (!job$kernel$past | company > 2 * varying) & rows %in% target_rows(job)
  sqrt(stats::weighted.mean(residuals[counted]^2, job$weights[rows][counted]))
}

# The coefficient that multiplies each column. Under `compat`, an averaged mixed model has its constants last.
paired_columns <- function(job) {
  columns <- seq_len(ncol(job$X))
  is_faulty <- job$quirks$constants_last && job$new$method != "TP" && job$estimator == "mixed" && !(job$model %in% c("OLS", "SAR"))
  if (is_faulty) c(setdiff(columns, job$constant), intersect(job$constant, columns)) else columns
}

predict_base <- function(job, fit) {
  new <- if (is.null(fit$new)) job$new else fit$new
  projected <- fit$projected
  if (!is.null(new$beta)) fit$beta <- new$beta
  if (!is.null(new$borrowed)) fit$beta <- ifelse(is.na(new$borrowed), fit$beta, new$borrowed)
  if (new$method != "TP") {
    projected <- fit$beta[rep(1, nrow(new$places)), , drop = FALSE]
    for (group in new$groups) {
      w <- averaging_rows(job, job$places[fit$rows, , drop = FALSE], group$bandwidth)
      projected[, group$columns] <- w %*% fit$beta[, group$columns]
    }
  } else if (is.null(projected)) {
    projected <- by_row(seq_len(nrow(new$places)), function(i) fit$project(new$places[i, ]))
  }
  if (!is.null(fit$beyond_slopes)) new$offset <- new$offset + fit$beyond_slopes(new$X)
  if (!is.null(job$W)) return(lag_prediction(job, fit$beta, projected))
  rowSums(new$X * projected[, paired_columns(job), drop = FALSE]) + new$offset
}

run_base <- function(job) {
  job <- with_design(job)
  estimator <- list(mixed = fit_mixed, glm = fit_glm, boosted = fit_boosted, multiscale = fit_multiscale, stwr = fit_stwr, layered = fit_layered)
  fitter <- estimator[[job$estimator]]
  fit <- if (job$reweighted) fit_reweighted(job, if (job$estimator == "glm") fit_mixed else fitter) else fitter(job)
  if (!("rows" %in% names(fit))) fit$rows <- seq_along(job$y)
  y <- job$y[fit$rows]
  c(
    list(
      names = job$names, X = unname(job$X[fit$rows, , drop = FALSE]), beta = fit$beta, fit = fit$fitted,
      errors = fit$errors, tS = fit$trace, TS = fit$leverage, enp = fit$enp, isolated = if (is.null(fit$isolated)) logical(length(y)) else fit$isolated,
      robust_weights = fit$robust_weights,
      CV = if (job$isgcv) leave_one_out_error(job, fit$rows, y - fit$fitted),
      predicted = if (!is.null(job$new)) predict_base(job, fit)
    ),
    measures(job, fit$rows, fit$fitted, fit$trace)
  )
}
