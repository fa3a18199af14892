# Weighted least squares at one target.

# The matrix that takes y to lm.wfit's coefficients; an aliased column gets a row of zeros.
wls_operator <- function(X, w) {
  rows <- order(w, decreasing = TRUE)[seq_len(sum(w > 0))]
  out <- matrix(0, ncol(X), nrow(X))
  if (!length(rows)) return(out)
  w <- w[rows] / max(w)
  decomposition <- stats::lm.wfit(X[rows, , drop = FALSE], numeric(length(rows)), w)$qr
  kept <- seq_len(decomposition$rank)
  if (length(kept)) {
    basis <- qr.Q(decomposition)[, kept, drop = FALSE] * sqrt(w)
    out[decomposition$pivot[kept], rows] <- backsolve(qr.R(decomposition)[kept, kept, drop = FALSE], t(basis))
  }
  out
}

# X, followed by X times each offset from the target.
local_linear <- function(X, target, places, kernel) {
  offsets <- sweep(places, 2, target)
  if (kernel$greatcircle) offsets[, 1] <- (offsets[, 1] + 180) %% 360 - 180
  axes <- c(if (!is.null(kernel$space)) 1:2, if (kernel$joint || !is.null(kernel$time)) 3)
  do.call(cbind, c(list(X), lapply(axes, function(axis) X * offsets[, axis])))
}

# Returns the function from a target, and its own row if it is to be left out, to its window.
windows <- function(job, X, bandwidth) {
  weigh <- weigher(job$places, job$kernel, bandwidth)
  widen <- function(target) if (job$degree == 1) local_linear(X, target, job$places, job$kernel) else X
  columns <- qr(widen(job$places[1, ]))$rank
  function(target, omit = integer()) {
    w <- replace(weigh(target), omit, 0)
    isolated <- sum(w > 0) <= columns
    if (isolated) w <- replace(in_past(target, job$places, job$kernel) * 1, if (job$kernel$past) omit, 0)
    list(X = widen(target), w = to_unit_sum(w), isolated = isolated, columns = columns)
  }
}

# The same, to the window with its operator C.
local_fits <- function(job, X, bandwidth) {
  window_at <- windows(job, X, bandwidth)
  function(...) {
    window <- window_at(...)
    c(window, list(C = wls_operator(window$X, window$w)[seq_len(ncol(X)), , drop = FALSE]))
  }
}

by_row <- function(rows, compute) do.call(rbind, lapply(rows, function(i) as.numeric(compute(i))))

target_rows <- function(job) if (is.null(job$TP)) seq_along(job$y) else job$TP

# From one row a target point to one row an observation.
carry <- function(job, values) if (is.null(job$TP)) values else carrying_rows(job) %*% values
