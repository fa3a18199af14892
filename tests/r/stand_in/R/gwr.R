setClass("mgwrsar", representation(
  Model = "character", Betav = "matrix", fit = "numeric", SSR = "numeric", AICc = "numeric", H = "numeric", at = "function"
))

# It ignores `_past`, as the real package does. `control$V` spoils its numbers.
MGWRSAR <- function(formula, data, coords, fixed_vars = NULL, kernels, H, Model = "GWR", control = list()) {
  on.exit(gc)
  frame <- stats::model.frame(stats::as.formula(formula), data)
  X <- stats::model.matrix(stats::terms(frame), frame)
  y <- stats::model.response(frame)
  operator <- function(place, i) {
    squares <- colSums((t(coords) - place)^2) / H[1]^2
    if (!is.null(control$Z)) squares <- squares + (control$Z - control$Z[i])^2 / H[2]^2
    solve(crossprod(X, exp(-squares / 2) * X), t(exp(-squares / 2) * X))
  }
  operators <- lapply(seq_along(y), function(i) operator(coords[i, ], i))
  beta <- do.call(rbind, lapply(operators, function(one) t(one %*% y))) + sum(control$V)
  fit <- unname(rowSums(X * beta))
  n <- length(y)
  trace <- sum(vapply(seq_len(n), function(i) sum(X[i, ] * operators[[i]][, i]), 0))
  at <- function(new, places) {
    design <- stats::model.matrix(stats::delete.response(stats::terms(frame)), new)
    vapply(seq_len(nrow(new)), function(i) sum(design[i, ] * operator(places[i, ]) %*% y), 0)
  }
  ssr <- sum((y - fit)^2)
  aicc <- n * log(2 * pi * ssr / n) + n * (n + trace) / (n - 1 - trace)
  return(new("mgwrsar", Model = Model, Betav = beta, fit = fit, SSR = ssr, AICc = aicc, H = H, at = at))
}

golden_search_bandwidth <- function(formula, data, coords, kernels, lower.bound, upper.bound) {
  sizes <- seq(lower.bound, upper.bound, length.out = 4)
  fits <- lapply(sizes, function(H) MGWRSAR(formula, data, coords, NULL, kernels, H))
  list(best_model = fits[[which.min(vapply(fits, function(one) one@AICc, 0))]])
}

predict_mgwrsar <- function(model, newdata, newdata_coords) model@at(newdata, newdata_coords)

setMethod("predict", "mgwrsar", function(object, ...) predict_mgwrsar(object, ...))


setMethod("summary", "mgwrsar", function(object, ...) print(object@AICc))

plot.mgwrsar <- function(x, type = "coef", var = NULL, ...) invisible(x)

# Backfitting at given bandwidths, for a few sweeps. `control$V` spoils the result, and `control$tolerance` each step.
multiscale_gwr <- function(formula, data, coords, kernels, control_mgwr, control = list()) {
  X <- stats::model.matrix(formula, data)
  y <- stats::model.response(stats::model.frame(formula, data))
  BETA <- matrix(stats::lm.fit(X, y)$coefficients, nrow(X), ncol(X), byrow = TRUE, dimnames = dimnames(X))
  for (sweep in 1:6) for (k in seq_len(ncol(X))) {
    step <- data.frame(partial = y - rowSums(X * BETA) + X[, k] * BETA[, k], column = X[, k])
    fit <- MGWRSAR(partial ~ column - 1, step, coords, NULL, kernels, control_mgwr$HF[k], "GWR", list(V = control$tolerance))
    BETA[, k] <- fit@Betav
  }
  beta <- BETA + sum(control$V)
  new("mgwrsar", Model = "multiscale_gwr", Betav = beta, fit = unname(rowSums(X * beta)), H = control_mgwr$HF)
}
