# Weights, effects, families and robust weights, by iterating any least-squares twin. Effects are dummy columns.

ones_of <- function(job) if (is.null(job$roots)) rep(1, length(job$y)) else job$roots

# Sum-to-zero dummies, weighted, so that an unknown level, which is all zeros, takes the mean effect.
effect_columns <- function(job, w, levels) {
  blocks <- Map(function(old, new) {
    known <- sort(unique(old[w > 0]))
    shares <- vapply(known, function(level) sum(w[old == level]), 0) / sum(w)
    sweep(outer(new, known, "==") * 1, 2, shares) * (new %in% known)
  }, job$effects, levels)
  do.call(cbind, c(list(1), blocks))
}

biweight <- function(u) pmax((1 - pmin(abs(u) / 4.685, 1)^2)^2, 1e-12)

# The fit of the working problem around a linear predictor, under extra weights.
working_fit <- function(job, fitter, link, discounts) {
  family <- family_of(job)
  mean <- family$linkinv(link)
  z <- link + (job$y - mean) / family$mu.eta(link) - job$offset
  w <- job$weights * job$precision * discounts * family$mu.eta(link)^2 / family$variance(mean)
  roots <- sqrt(w / mean(w[w > 0]))
  intercept <- all(job$X[, 1] == 1)
  levels <- matrix(0, length(z), 1 + ncol(job$X))
  out <- list(absorbed = 0, own = 0, mean_weight = mean(w[w > 0]), roots = roots, new = job$new)
  if (length(job$effects)) {
    D <- effect_columns(job, w, job$effects)
    solver <- wls_operator(D, w)
    found <- solver %*% cbind(z, sweep(job$X, 2, c(!intercept, rep(1, ncol(job$X) - 1)), "*"))
    levels <- D %*% found
    out$own <- rowSums(D * t(solver)) - intercept * w / sum(w)
    out$absorbed <- sum(out$own)
    if (!is.null(job$new)) {
      fresh <- effect_columns(job, w, job$new$effects) %*% found
      out$new$X <- job$new$X - fresh[, -1, drop = FALSE]
      out$new$offset <- job$new$offset + fresh[, 1]
    }
  }
  X <- job$X - levels[, -1, drop = FALSE]
  inner <- job
  inner[c("X", "y", "offset", "roots", "family")] <- list(roots * X, roots * (z + job$offset), roots * (levels[, 1] + job$offset), roots, "gaussian")
  if (!is.null(job$W)) inner$W$x <- job$W$x * roots[job$W$i] / roots[job$W$j]
  out$fit <- fitter(inner)
  rows <- out$rows <- if (is.null(out$fit$rows)) seq_along(z) else out$fit$rows
  unweighted <- rowSums(X[rows, , drop = FALSE] * out$fit$beta[, seq_len(ncol(X)), drop = FALSE]) + (levels[, 1] + job$offset)[rows]
  if (!is.null(out$fit$curves)) unweighted <- unweighted + out$fit$curves(X)
  out$link <- ifelse(roots[rows] > 0, out$fit$fitted / roots[rows], unweighted)
  out$ssr <- sum((inner$y[rows] - out$fit$fitted)^2)
  out
}

# The variance of the noise on the working scale, with `spent` degrees of freedom for each coefficient.
working_noise <- function(job, last, spent, u) {
  counted <- (job$weights * job$precision)[last$rows] > 0
  if (job$robust) {
    squares <- pmin(abs(u[counted]) / 4.685, 1)^2
    slopes <- (1 - squares) * (1 - 5 * squares)
    trace <- last$fit$trace + last$absorbed
    pulls <- sum((job$weights * (job$y - last$link)^2)[counted] * (1 - squares)^4) / mean(job$weights[counted])
    return(pulls / (sum(counted) - trace) * ((1 + trace * stats::var(slopes) / (sum(counted) * mean(slopes)^2)) / mean(slopes))^2)
  }
  if (is_scaled(job) || job$estimator == "layered") last$ssr / (sum(counted) - last$absorbed - spent) else 1 / last$mean_weight
}

# Such equations can have several solutions, so the steps start from ours: a solution stays where it is.
fit_reweighted <- function(job, fitter) {
  link <- if (is.null(job$start$link)) job$y else job$start$link
  discounts <- if (job$robust) job$start$robust_weights else 1
  u <- NULL
  for (step in seq_len(2 * (job$robust || job$family != "gaussian"))) {
    link <- working_fit(replace(job, "isgcv", FALSE), fitter, link, discounts)$link
    if (job$robust) {
      u <- (job$y - link) * sqrt(job$weights)
      u <- u / (job$scale_factor * stats::median(abs(u[job$weights > 0])) / stats::qnorm(0.75))
      discounts <- biweight(u)
    }
  }
  last <- working_fit(job, fitter, link, discounts)
  fit <- last$fit
  spent <- rep(fit$trace, ncol(fit$beta))
  if (job$estimator == "mixed" && !is_shrunk(job$bandwidths[[1]])) spent[job$constant] <- length(job$constant)
  factors <- sqrt(working_noise(job, last, spent, u) / (last$ssr / (length(last$rows) - spent)))
  fit$errors <- sweep(fit$errors, 2, factors, "*")
  if (!is.null(fit$leverage)) fit$leverage <- fit$leverage + last$own
  fit[c("fitted", "trace", "new")] <- list(family_of(job)$linkinv(last$link), fit$trace + last$absorbed, last$new)
  if (job$robust) fit$robust_weights <- discounts
  fit
}
