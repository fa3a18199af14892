# Shrinkage: standard units, the prior's rows of data, and the shrunk fit.

is_shrunk <- function(bandwidth) bandwidth$shrink_intercept + bandwidth$shrink_slopes > 0

# The matrix that takes the coefficients of X[, columns] to those of the standardised columns.
standard_units <- function(job, X, columns = seq_len(ncol(X))) {
  Z <- X[, columns, drop = FALSE]
  intercept <- all(Z[, 1] == ones_of(job))
  for (term in job$terms) {
    own <- which(columns %in% term$columns)
    if (!length(own) || (intercept && identical(own, 1L))) next
    base <- c(if (intercept) 1, which(columns %in% term$marginal))
    rest <- Z[, own, drop = FALSE]
    if (length(base)) rest <- qr.resid(qr(Z[, base, drop = FALSE]), rest)
    spread <- if (qr(cbind(ones_of(job), rest))$rank > length(own)) qr.resid(qr(ones_of(job)), rest) else rest
    Z[, own] <- rest %*% solve(chol(crossprod(spread) / nrow(Z)))
  }
  qr.coef(qr(Z), X[, columns, drop = FALSE])
}

# Rows of data, with response 0, for a fit of X[, columns]; local linear fits have a set for each axis.
prior_rows <- function(job, X, columns, bandwidth) {
  is_intercept <- apply(X[, columns, drop = FALSE] == ones_of(job), 2, all)
  rows <- sqrt(ifelse(is_intercept, bandwidth$shrink_intercept, bandwidth$shrink_slopes)) * standard_units(job, X, columns)
  if (job$degree == 0) return(rows)
  offsets <- local_linear(matrix(1, nrow(X)), job$places[1, ], job$places, job$kernel)[, -1, drop = FALSE]
  diag(c(1, sqrt(colMeans(scale(offsets, scale = FALSE)^2)))) %x% rows
}

# From a target to the operator C of its departure from the centre.
shrunk_fits <- function(job, X, columns, bandwidth) {
  weigh <- weigher(job$places, job$kernel, bandwidth, unit_peak = TRUE)
  prior <- prior_rows(job, X, columns, bandwidth)
  free <- sum(rowSums(prior != 0) == 0)
  own <- X[, columns, drop = FALSE]
  function(target, omit = integer()) {
    w <- replace(weigh(target), omit, 0)
    isolated <- free > 0 && sum(w > 0) <= free
    if (isolated) w <- replace(in_past(target, job$places, job$kernel) * 1, if (job$kernel$past) omit, 0)
    wide <- if (job$degree == 1) local_linear(own, target, job$places, job$kernel) else own
    C <- wls_operator(rbind(wide, prior), c(w, rep(1, nrow(prior))))
    list(C = C[seq_along(columns), seq_len(nrow(X)), drop = FALSE], isolated = isolated, free = free)
  }
}

fit_shrunk <- function(job) {
  X <- job$X
  n <- nrow(X)
  y <- job$y - job$offset
  varying <- setdiff(seq_len(ncol(X)), job$constant)
  fit_at <- shrunk_fits(job, X, varying, job$bandwidths[[1]])
  leave_out <- job$isgcv && !(job$quirks$mixed_keeps_own && length(job$constant))
  fits <- lapply(seq_len(n), function(i) fit_at(job$places[i, ], if (leave_out) i else integer()))
  S <- by_row(seq_len(n), function(i) X[i, varying] %*% fits[[i]]$C)
  pull <- sqrt(n * 0.1 / (1 + job$bandwidths[[1]]$shrink_slopes / 1000)) * standard_units(job, X)[varying, , drop = FALSE]
  A <- qr.coef(qr(rbind(X - S %*% X, pull), tol = 1e-12), rbind(diag(n) - S, pull %*% wls_operator(X, rep(1, n))))
  whole <- function(fit) {
    A[varying, ] <- A[varying, ] + fit$C - fit$C %*% X %*% A
    A
  }
  operators <- lapply(fits, whole)
  beta <- by_row(operators, function(C) C %*% y)
  fitted <- rowSums(X * beta) + job$offset
  isolated <- vapply(fits, `[[`, TRUE, "isolated")
  leverage <- vapply(seq_len(n), function(i) sum(X[i, ] * operators[[i]][, i]), 0)
  if (!job$kernel$past) leverage <- leverage + isolated * (fits[[1]]$free / n - diag(S))
  trace <- if (job$isgcv) NaN else sum(leverage)
  list(
    beta = beta, fitted = fitted, trace = trace, leverage = leverage + 0 * trace, isolated = isolated,
    errors = sqrt(by_row(operators, function(C) rowSums(C^2)) * sum((job$y - fitted)^2) / (n - trace)),
    project = function(target) drop(whole(fit_at(target)) %*% y)
  )
}
