# Local GLMs by glm.fit, and local boosting on the rows themselves.

# glm.fit's steps are not Newton's for a negative binomial or an amount, and can swing or stop early.
newton_steps <- function(job, w, beta) {
  for (step in 1:100) {
    mean <- exp(drop(job$X %*% beta) + job$offset)
    p <- job$power
    score <- (job$y - mean) * (if (p > 1) mean^(1 - p) else 1 / (mean + job$theta))
    curvature <- if (p > 1) {
      (2 - p) * mean^(2 - p) + (p - 1) * job$y * mean^(1 - p)
    } else {
      (job$y + job$theta) * mean / (mean + job$theta)^2
    }
    change <- drop(wls_operator(job$X, w * curvature) %*% (score / curvature))
    size <- max(abs(job$X %*% change)[w > 0])
    beta <- beta + change / max(size, 1)
    if (!isTRUE(size > 1e-12)) break
  }
  beta
}

fit_glm <- function(job) {
  n <- length(job$y)
  X <- job$X
  family <- family_of(job)
  needs_newton <- is.finite(job$theta) || job$power > 1
  window_at <- windows(job, X, job$bandwidths[[1]])
  fit_at <- function(...) {
    window <- window_at(...)
    if (!any(window$w > 0)) return(list(beta = 0 * X[1, ], variance = 0 * X[1, ], hat = numeric(n), isolated = TRUE))
    w <- if (job$quirks$root_weights && grepl("binomial", job$family)) sqrt(window$w) else window$w
    control <- list(epsilon = 1e-14, maxit = 60)
    first <- if (needs_newton) stats::quasipoisson() else family
    fit <- stats::glm.fit(X, job$y, job$weights * w / max(w), offset = job$offset, family = first, control = control)
    beta <- replace(fit$coefficients, is.na(fit$coefficients), 0)
    if (needs_newton) beta <- newton_steps(job, w * job$weights, beta)
    link <- drop(X %*% beta) + job$offset
    variance <- pmax(job$weights * family$mu.eta(link)^2 / family$variance(family$linkinv(link)), 1e-300)
    C <- wls_operator(X, w * variance)
    hat <- if (window$isolated && !job$kernel$past) rep(ncol(X) / n, n) else colSums(t(X) * C)
    list(beta = beta, variance = drop(C^2 %*% (1 / variance)), hat = hat, isolated = window$isolated)
  }
  rows <- target_rows(job)
  fits <- lapply(rows, function(i) fit_at(job$places[i, ], if (job$isgcv) i else integer()))
  gather <- function(name) by_row(fits, function(fit) fit[[name]])
  beta <- carry(job, gather("beta"))
  fitted <- family$linkinv(rowSums(X * beta) + job$offset)
  leverage <- if (is.null(job$TP)) diag(gather("hat")) else rowSums(carrying_rows(job) * t(gather("hat")))
  trace <- if (job$isgcv) NaN else sum(leverage)
  pearson <- sum(job$weights * (job$y - fitted)^2 / family$variance(fitted)) / (sum(job$weights > 0) - trace)
  variances <- carry(job, gather("variance")) * (if (is_scaled(job)) pearson else 1 + 0 * trace)
  list(
    beta = beta, fitted = fitted, trace = trace, leverage = leverage + 0 * trace,
    errors = sqrt(replace(variances, variances == 0, NA)), isolated = seq_len(n) %in% rows[gather("isolated") > 0],
    project = function(target) fit_at(target)$beta
  )
}

fit_boosted <- function(job) {
  y <- job$y - job$offset
  kernel <- job$kernel
  weigh <- weigher(job$places, kernel, job$bandwidths[[1]])
  # Columns are centred over the rows that mgwrsar would hand to the local fit.
  window <- list(space = Inf, time = Inf, alpha = 1, tau = 0)
  name <- if (is.null(kernel$space)) "time" else "space"
  if (kernel[[name]]$adaptive && !kernel[[name]]$profile %in% c("gauss", "exponential") && (name == "time" || !kernel$joint && is.null(kernel$time))) {
    kernel[[name]]$profile <- "rectangle"
    window[[name]] <- job$bandwidths[[1]][[name]] + 1
  }
  handed <- weigher(job$places, kernel, window)
  fit_at <- function(target, omit = integer()) {
    w <- to_unit_sum(replace(weigh(target), omit, 0))
    centres <- c(0, colMeans(job$X[replace(handed(target), omit, 0) > 0, -1, drop = FALSE]))
    X <- sweep(job$X, 2, centres)
    beta <- replace(numeric(ncol(X)), 1, sum(w * y))
    norms <- colSums(w * X^2)
    for (step in seq_len(job$mstop)) {
      slopes <- ifelse(norms > 0, colSums(w * X * drop(y - X %*% beta)) / norms, 0)
      best <- which.max(slopes^2 * norms >= (1 - 1e-9) * max(slopes^2 * norms))
      beta[best] <- beta[best] + job$nu * slopes[best]
    }
    replace(beta, 1, beta[1] - sum(beta * centres))
  }
  beta <- carry(job, by_row(target_rows(job), function(i) fit_at(job$places[i, ], if (job$isgcv) i else integer())))
  empty <- vapply(target_rows(job), function(i) !any(replace(weigh(job$places[i, ]), if (job$isgcv) i, 0) > 0), TRUE)
  list(beta = beta, fitted = rowSums(job$X * beta) + job$offset, trace = NaN, leverage = y * NaN,
    isolated = seq_along(y) %in% target_rows(job)[empty], project = fit_at)
}
