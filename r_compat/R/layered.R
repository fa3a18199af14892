# The model of auto_gtwr at given layers, as one dense Gaussian process.

layer_kernel <- function(layer, targets, places, kernel) {
  d <- t(apply(targets, 1, distance, places, kernel))
  if (kernel$greatcircle) d <- 2 * 6371 * sin(d / (2 * 6371)) # on chords, a Gaussian stays a covariance
  u <- abs(outer(targets[, 3], places[, 3], "-")) / layer$time
  in_space <- if (layer$space == 0) d == 0 else exp(-(d / layer$space)^2 / 2)
  layer$variance * in_space * exp(if (layer$smooth) -u^2 / 2 else -u)
}

fit_layered <- function(job) {
  old <- seq_along(job$y)
  columns <- seq_len(ncol(job$X))
  back <- solve(standard_units(job, job$X))
  Z <- job$X %*% back
  targets <- rbind(job$places, job$new$places)
  # The covariance of each standardised coefficient with y.
  cross <- rep(list(matrix(0, nrow(targets), length(old))), length(columns))
  prior <- numeric(length(columns))
  for (layer in job$layers) {
    K <- layer_kernel(layer, targets, job$places, job$kernel)
    for (k in layer$columns) cross[[k]] <- cross[[k]] + sweep(K, 2, Z[, k], "*")
    prior[layer$columns] <- prior[layer$columns] + layer$variance
  }
  precision <- solve(Reduce(`+`, lapply(columns, function(k) Z[, k] * cross[[k]][old, ]), diag(length(old))))
  ridge <- diag((!apply(job$X == ones_of(job), 2, all)) / job$centre_variance, length(columns))
  centre_variance <- solve(t(Z) %*% precision %*% Z + ridge)
  A <- centre_variance %*% t(Z) %*% precision
  residual <- precision - precision %*% Z %*% A
  standard <- lapply(columns, function(k) sweep(cross[[k]] %*% residual, 2, A[k, ], "+"))
  shares <- vapply(columns, function(k) Z[, k] * diag(standard[[k]][old, ]), numeric(length(old)))
  beta <- do.call(cbind, lapply(standard, `%*%`, job$y - job$offset)) %*% t(back)
  fitted <- rowSums(job$X * beta[old, ]) + job$offset
  variances <- vapply(columns, function(k) {
    with_y <- Reduce(`+`, Map(`*`, back[k, ], cross))[old, ]
    left <- sweep(-with_y %*% precision %*% Z, 2, back[k, ], "+")
    sum(back[k, ]^2 * prior) - rowSums(with_y %*% precision * with_y) + rowSums(left %*% centre_variance * left)
  }, numeric(length(old)))
  list(
    beta = beta[old, , drop = FALSE], fitted = fitted, trace = sum(shares), leverage = rowSums(shares), enp = colSums(shares),
    errors = sqrt(variances * sum((job$y - fitted)^2) / (length(old) - sum(shares))), projected = beta[-old, , drop = FALSE]
  )
}
