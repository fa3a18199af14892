# OLS, GWR, the two-stage mixed model and the spatial lag models.

with_instrument <- function(job, W) {
  X <- job$X
  lagged <- drop(W %*% job$y)
  if (job$quirks$raw_lag && job$model %in% c("MGWRSAR_1_kc_kv", "MGWRSAR_1_kc_0")) return(cbind(X, lagged))
  ordered <- intersect(c(job$constant, seq_len(ncol(X))), seq_len(ncol(X)))
  lags <- Reduce(function(previous, k) W %*% previous, 1:5, X[, ordered[-1], drop = FALSE], accumulate = TRUE)[-1]
  project <- function(instruments) cbind(X, stats::lm.fit(cbind(X, instruments), lagged)$fitted.values)
  out <- project(do.call(cbind, lags[1:3]))
  if (!job$best_instruments) return(out)
  lambda <- utils::tail(stats::lm.fit(out, job$y - job$offset)$coefficients, 1)
  project(Reduce(`+`, Map(`*`, lambda^(0:4), lags)))
}

# mgwrsar's standard errors at one target.
mgwrsar_errors <- function(fit, y, mixed) {
  used <- fit$w > 0
  variances <- colSums(t(fit$C[, used, drop = FALSE])^2 / fit$w[used])
  if (mixed) return(sqrt(variances))
  model <- stats::lm.wfit(fit$X[used, , drop = FALSE], y[used], fit$w[used])
  sqrt(variances * sum(fit$w[used] * model$residuals^2) / max(sum(used) - model$rank, 1))
}

# Those of version 1.4: the operator's variance, times the window's own residual variance.
window_errors <- function(fit, y) {
  whole <- wls_operator(fit$X, fit$w)
  spare <- sum(fit$w) - sum(fit$w * rowSums(fit$X * t(whole)))
  sqrt(rowSums(fit$C^2) * sum(fit$w * (y - fit$X %*% (whole %*% y))^2) / (if (spare > 1e-10) spare else NaN))
}

fit_mixed <- function(job) {
  if (is_shrunk(job$bandwidths[[1]])) return(fit_shrunk(job))
  n <- length(job$y)
  y <- job$y - job$offset
  W <- if (!is.null(job$W)) as_dense(job$W)
  X <- if (is.null(W)) job$X else with_instrument(job, W)
  observed <- if (is.null(W)) X else cbind(job$X, W %*% job$y)
  constant <- job$constant
  varying <- setdiff(seq_len(ncol(X)), constant)
  Xc <- X[, constant, drop = FALSE]
  Xv <- X[, varying, drop = FALSE]
  rows <- target_rows(job)
  leave_out <- job$isgcv && !(job$quirks$mixed_keeps_own && length(constant))
  fit_at <- if (length(varying)) local_fits(job, Xv, job$bandwidths[[1]]) else function(...) {
    list(C = matrix(0, 0, n), isolated = FALSE)
  }
  own_fit <- function(i) fit_at(job$places[i, ], if (leave_out) i else integer())
  smoother_row <- function(i) drop(Xv[i, ] %*% own_fit(i)$C)

  A <- matrix(0, 0, n)
  if (length(constant)) {
    Q <- Xc[rows, , drop = FALSE] - by_row(rows, function(i) smoother_row(i) %*% Xc)
    solver <- wls_operator(Q, rep(1, length(rows)))
    A <- matrix(0, length(constant), n)
    for (k in seq_along(rows)) A <- A + solver[, k] %o% ((seq_len(n) == rows[k]) - smoother_row(rows[k]))
  }
  betac <- if (is.null(job$new$beta)) drop(A %*% y) else job$new$beta[1, constant]
  partial <- drop(y - Xc %*% betac)
  shares <- if (!is.null(job$TP)) carrying_rows(job)
  beta <- errors <- matrix(0, length(rows), ncol(X))
  absorbed <- matrix(0, length(rows), length(varying) * length(constant))
  leverage <- numeric(n)
  isolated <- logical(n)
  for (k in seq_along(rows)) {
    i <- rows[k]
    fit <- own_fit(i)
    beta[k, c(constant, varying)] <- c(betac, fit$C %*% partial)
    isolated[i] <- fit$isolated
    hat <- if (fit$isolated && !job$kernel$past) rep(fit$columns / n, n) else colSums(t(Xv) * fit$C)
    leverage <- leverage + hat * (if (is.null(shares)) seq_len(n) == i else shares[, k])
    errors[k, varying] <- if (job$window_errors && length(varying)) {
      window_errors(fit, partial)^2
    } else if (job$quirks$local_errors && length(varying)) {
      mgwrsar_errors(fit, y, length(constant) > 0)
    } else {
      rowSums((fit$C - fit$C %*% Xc %*% A)^2)
    }
    errors[k, varying[rowSums(fit$C != 0) == 0]] <- if (job$quirks$window_errors && !job$local_noise) 0 else NA
    absorbed[k, ] <- fit$C %*% Xc
  }
  aliased <- is.na(errors)
  beta <- carry(job, beta)
  errors <- carry(job, replace(errors, aliased, 0))
  errors[rows, ][aliased] <- NA
  own <- beta
  if (leave_out && !length(varying)) own <- by_row(rows, function(i) wls_operator(X, seq_len(n) != i) %*% y)
  fitted <- rowSums(observed * own) + job$offset
  trace <- if (job$isgcv) NaN else sum(leverage) + length(constant)
  ssr <- sum((job$y - fitted)^2)
  if (job$window_errors) errors <- sqrt(errors) else if (!job$quirks$local_errors) errors <- sqrt(errors * ssr / (n - trace))
  if (job$quirks$local_errors && length(varying)) ssr <- sum((y - rowSums(X * beta))^2)
  if (length(constant)) errors[, constant] <- rep(sqrt(ssr / (n - length(constant)) * rowSums(solver^2)), each = n)
  absorbed <- carry(job, absorbed)
  for (k in seq_along(constant)) {
    local <- absorbed[, (k - 1) * length(varying) + seq_along(varying), drop = FALSE]
    leverage <- leverage + (Xc[, k] - rowSums(Xv * local)) * A[k, ]
  }
  list(
    beta = beta, fitted = fitted, trace = trace, errors = errors + 0 * trace, isolated = isolated,
    leverage = leverage + 0 * trace,
    project = function(target) replace(numeric(ncol(X)), c(constant, varying), c(betac, fit_at(target)$C %*% partial))
  )
}

# The lag models' best linear predictor, from the joint precision of old and new rows.
lag_prediction <- function(job, beta, projected) {
  old <- seq_along(job$y)
  both <- rbind(beta, projected)
  system <- diag(nrow(both)) - both[, ncol(both)] * as_dense(job$new$W)
  trend <- rowSums(rbind(job$X, job$new$X) * both[, paired_columns(job), drop = FALSE]) + c(job$offset, job$new$offset)
  mean <- solve(system, trend)
  precision <- crossprod(system)
  if (job$quirks$row_precision) {
    W <- as_dense(job$new$W)
    precision <- system - both[, ncol(both)] * t(W) + both[, ncol(both)]^2 * crossprod(W)
  }
  mean[-old] - drop(solve(precision[-old, -old], precision[-old, old, drop = FALSE] %*% (job$y - mean[old])))
}
