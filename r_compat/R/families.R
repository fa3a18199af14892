# Families, and the measures of a fit.

is_scaled <- function(job) job$family %in% c("gaussian", "quasibinomial", "quasipoisson", "gamma", "tweedie")

# The quasi families have the same estimates, and take fractional weights without complaint.
family_of <- function(job) {
  if (job$family == "gaussian") return(stats::gaussian())
  if (grepl("binomial", job$family)) return(stats::quasibinomial())
  if (job$family == "gamma") return(stats::Gamma("log"))
  family <- stats::quasipoisson()
  if (job$family == "tweedie") {
    p <- job$power
    family$variance <- function(mu) mu^p
    family$dev.resids <- function(y, mu, wt) 2 * wt * (y^(2 - p) / ((1 - p) * (2 - p)) - y * mu^(1 - p) / (1 - p) + mu^(2 - p) / (2 - p))
  }
  theta <- job$theta
  if (is.finite(theta)) {
    family$variance <- function(mu) mu + mu^2 / theta
    family$dev.resids <- function(y, mu, wt) 2 * wt * (y * log(pmax(y, 1e-300) / mu) - (y + theta) * log((y + theta) / (mu + theta)))
  }
  family
}

# The most likely theta for those means, near the one that they were fitted at.
likeliest_theta <- function(job, fitted) {
  if (is.infinite(job$theta)) return(Inf)
  score <- function(theta) {
    sum(job$weights * (digamma(theta + job$y) - digamma(theta) - log1p(fitted / theta) + (fitted - job$y) / (theta + fitted)))
  }
  stats::uniroot(score, job$theta * c(0.5, 2), extendInt = "downX", tol = 1e-13 * job$theta)$root
}

# That of means equal to the responses.
saturated_loglik <- function(job, y, w, trials) {
  x_log_x <- function(x) x * log(pmax(x, 1e-300))
  if (grepl("binomial", job$family)) {
    ways <- if (job$weighted) (lgamma(trials + 1) - lgamma(trials * y + 1) - lgamma(trials * (1 - y) + 1)) / pmax(trials, 1e-300) else 0
    return(sum(w * (x_log_x(y) + x_log_x(1 - y) + ways)))
  }
  theta <- job$theta
  rest <- if (is.finite(theta)) lgamma(theta + y) - lgamma(theta) + x_log_x(theta) - x_log_x(theta + y) else -y
  sum(w * (x_log_x(y) - lgamma(y + 1) + rest))
}

measures <- function(job, rows, fitted, trace) {
  family <- family_of(job)
  y <- job$y[rows]
  w <- job$weights[rows]
  n <- sum(w > 0)
  ssr <- sum(w * (y - fitted)^2)
  r2 <- 1 - ssr / sum(w * (y - stats::weighted.mean(y, w))^2)
  deviance <- sum(family$dev.resids(y, fitted, w))
  control <- list(epsilon = 1e-14, maxit = 100)
  null <- stats::glm.fit(matrix(1, length(y)), y, w, mustart = if (job$power > 1) fitted, offset = job$offset[rows], family = family, control = control)
  gaussian <- job$family == "gaussian"
  binary <- grepl("binomial", job$family) && all(y %in% 0:1)
  loglik <- if (gaussian) {
    -n * (log(2 * pi * ssr / n) + 1) / 2 + sum(log(w[w > 0])) / 2
  } else if (job$family == "gamma") {
    1 - family$aic(y, 1, fitted, w, deviance) / 2
  } else if (job$family == "tweedie") { # the saddlepoint approximation
    some <- w * y > 0
    -sum(log(2 * pi * deviance / sum(some) * y[some]^job$power / w[some]) + 1) / 2
  } else {
    lack <- if (is_scaled(job) && !binary) n * (log(deviance / n) + 1) else deviance
    saturated_loglik(job, y, w, if (is.null(job$trials)) w else job$trials[rows]) - lack / 2
  }
  k <- trace + (job$family == "negbin")
  aic <- -2 * loglik + 2 * k
  aicc <- if (gaussian) -2 * loglik - n + n * (n + k) / (n - 1 - k) else aic + 2 * k * (k + 1) / (n - k - 1)
  list(
    SSR = ssr, RMSE = sqrt(ssr / sum(w)), R2 = r2, loglik = loglik, edf = n - trace, AIC = aic,
    R2_adj = if (isTRUE(n - trace > 1)) 1 - (1 - r2) * (n - 1) / (n - trace - 1) else NaN,
    AICc = if (isTRUE(k >= n - 1)) Inf else aicc, BIC = -2 * loglik - gaussian * n + k * log(n),
    deviance = deviance, deviance_explained = 1 - deviance / null$deviance,
    dispersion = sum(w * (y - fitted)^2 / family$variance(fitted)) / (n - trace),
    theta = if (job$family == "negbin" && !job$isgcv) likeliest_theta(job, fitted)
  )
}
