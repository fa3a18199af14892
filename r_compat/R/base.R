# The base backend: fit a job, score it, and predict its new rows.

measures <- function(job, y, fitted, trace) {
  n <- length(y)
  ssr <- sum((y - fitted)^2)
  r2 <- 1 - ssr / sum((y - mean(y))^2)
  gaussian <- job$family == "gaussian"
  loglik <- switch(job$family,
    gaussian = -n * (log(2 * pi * ssr / n) + 1) / 2,
    poisson = sum(y * log(fitted) - fitted - lgamma(y + 1)),
    sum(y * log(fitted) + (1 - y) * log1p(-fitted))
  )
  aic <- -2 * loglik + 2 * trace
  aicc <- if (gaussian) -2 * loglik - n + n * (n + trace) / (n - 1 - trace) else aic + 2 * trace * (trace + 1) / (n - trace - 1)
  list(
    SSR = ssr, RMSE = sqrt(ssr / n), R2 = r2, loglik = loglik, edf = n - trace, AIC = aic,
    R2_adj = if (isTRUE(n - trace > 1)) 1 - (1 - r2) * (n - 1) / (n - trace - 1) else NaN,
    AICc = if (isTRUE(trace >= n - 1)) Inf else aicc, BIC = -2 * loglik - gaussian * n + trace * log(n)
  )
}

leave_one_out_error <- function(job, rows, residuals) {
  company <- vapply(rows, function(i) sum(job$places[, 3] <= job$places[i, 3]) - 1, 0)
  varying <- ncol(job$X) + (!is.null(job$W)) - length(job$constant)
  counted <- (!job$kernel$past | company > 2 * varying) & rows %in% target_rows(job)
  sqrt(mean(residuals[counted]^2))
}

predict_base <- function(job, fit) {
  new <- job$new
  projected <- fit$projected
  if (!is.null(new$beta)) fit$beta <- new$beta
  if (new$method != "TP") {
    projected <- fit$beta[rep(1, nrow(new$places)), , drop = FALSE]
    for (group in new$groups) {
      w <- averaging_rows(job, job$places[fit$rows, , drop = FALSE], group$bandwidth)
      projected[, group$columns] <- w %*% fit$beta[, group$columns]
    }
  } else if (is.null(projected)) {
    projected <- by_row(seq_len(nrow(new$places)), function(i) fit$project(new$places[i, ]))
  }
  if (is.null(job$W)) rowSums(new$X * projected) + new$offset else lag_prediction(job, fit$beta, projected)
}

run_base <- function(job) {
  job <- with_design(job)
  estimator <- list(mixed = fit_mixed, glm = fit_glm, boosted = fit_boosted, multiscale = fit_multiscale, stwr = fit_stwr, layered = fit_layered)
  fit <- estimator[[job$estimator]](job)
  if (!("rows" %in% names(fit))) fit$rows <- seq_along(job$y)
  y <- job$y[fit$rows]
  c(
    list(
      names = job$names, X = unname(job$X[fit$rows, , drop = FALSE]), beta = fit$beta, fit = fit$fitted,
      errors = fit$errors, tS = fit$trace, TS = fit$leverage, enp = fit$enp, isolated = fit$isolated,
      CV = if (job$isgcv) leave_one_out_error(job, fit$rows, y - fit$fitted),
      predicted = if (!is.null(job$new)) predict_base(job, fit)
    ),
    measures(job, y, fit$fitted, fit$trace)
  )
}
