# The model of auto_gtwr at given layers, as one dense Gaussian process.

# On the sphere these are chords, on which a Gaussian kernel stays a covariance.
straight_distances <- function(targets, places, kernel) {
  d <- matrix(apply(targets, 1, distance, places, kernel), nrow(targets), byrow = TRUE)
  if (kernel$greatcircle) 2 * 6371 * sin(d / (2 * 6371)) else d
}

# A predictor's smooth trend at some places, or its weighted mean where a place is a fitted site.
trend_at <- function(trend, targets, job, Z) {
  bumps <- exp(-(straight_distances(targets, trend$centres, job$kernel) / trend$reach)^2 / 2)
  smooth <- drop(bumps %*% trend$weights)
  if (!trend$by_site) return(smooth)
  spot <- function(places) complex(real = places[, 1], imaginary = places[, 2])
  sites <- unique(spot(job$places))
  totals <- rowsum(Z[, 1] * Z[, c(1, trend$column)], match(spot(job$places), sites))
  means <- (totals[, 2] / totals[, 1])[match(spot(targets), sites)]
  unname(ifelse(is.na(means), smooth, means))
}

# What the predictors of rows at new sites say of those sites' means, and so of their level.
level_of_new_sites <- function(job, Z, duals, places, new_Z) {
  level <- 0
  for (layer in Filter(function(one) isTRUE(one$trend$by_site), with_trends(job, Z))) {
    smooth <- utils::modifyList(layer$trend, list(by_site = FALSE))
    fitted <- trend_at(smooth, job$places, job, Z)
    of_rows <- Z[, smooth$column] - Z[, 1] * fitted
    share <- sum(of_rows * Z[, 1] * (layer$at_rows - fitted)) / sum(of_rows^2)
    there <- trend_at(smooth, places, job, Z)
    is_new <- trend_at(layer$trend, places, job, Z) == there
    level <- level + layer$variance * sum(Z[, 1] * layer$at_rows * duals) * is_new * share * (new_Z[, smooth$column] - there)
  }
  level
}

# A layer with a trend holds that trend's values at the fitted rows. Z is the design in standard units.
with_trends <- function(job, Z) {
  lapply(job$layers, function(layer) {
    if (!is.null(layer$trend)) layer$at_rows <- trend_at(layer$trend, job$places, job, Z)
    layer
  })
}

layer_kernel <- function(layer, targets, job, Z) {
  if (!is.null(layer$trend)) return(layer$variance * outer(trend_at(layer$trend, targets, job, Z), layer$at_rows))
  places <- job$places
  d <- straight_distances(targets, places, job$kernel)
  gap <- abs(outer(targets[, 3], places[, 3], "-"))
  gauss <- function(scale, share = 1) share * exp(-(d / (scale * layer$space))^2 / 2)
  in_space <- if (layer$space == 0) {
    d == 0
  } else if (layer$rough) {
    gauss(1.35, 0.45) + gauss(0.45, 0.38) + gauss(0.15, 0.11) + gauss(0.05, 0.06)
  } else {
    gauss(1)
  }
  season <- 0.9 * cos(2 * pi * gap / layer$period) + 0.1 * cos(4 * pi * gap / layer$period)
  layer$variance * in_space * season * exp(if (layer$smooth) -(gap / layer$time)^2 / 2 else -gap / layer$time)
}

# A curve's shapes, or their slopes, at the nearest value within its knots.
curve_shapes <- function(curve, x, derivative = 0) {
  ends <- range(curve$knots)
  inside <- pmin(pmax(x, ends[1]), ends[2] - derivative * 1e-12 * diff(ends)) # R gives no slope at the last knot
  splines::splineDesign(curve$knots, inside, 4, derivative) %*% curve$splines
}

# Beyond the knots, line and curve follow their tangent, but never steeper than the line nor against it.
curve_effect <- function(curve, x, weights, slope) {
  tangent <- pmin(pmax(slope + curve_shapes(curve, x, 1) %*% weights, min(slope, 0)), max(slope, 0))
  drop(curve_shapes(curve, x) %*% weights + (tangent - slope) * (x - pmin(pmax(x, min(curve$knots)), max(curve$knots))))
}

fit_layered <- function(job) {
  old <- seq_along(job$y)
  columns <- seq_len(ncol(job$X))
  back <- solve(standard_units(job, job$X))
  Z <- job$X %*% back
  targets <- rbind(job$places, job$new$places)
  # The covariance of each standardised coefficient with y.
  cross <- rep(list(matrix(0, nrow(targets), length(old))), length(columns))
  prior <- matrix(0, length(old), length(columns))
  for (layer in with_trends(job, Z)) {
    K <- layer_kernel(layer, targets, job, Z)
    for (k in layer$columns) cross[[k]] <- cross[[k]] + sweep(K, 2, Z[, k], "*")
    prior[, layer$columns] <- prior[, layer$columns] + diag(K[old, ])
  }
  roots <- ones_of(job)
  shapes <- lapply(job$curves, function(curve) roots * curve_shapes(curve, job$X[, curve$column] / pmax(roots, 1e-300)))
  bends <- Map(function(curve, own) curve$variance * tcrossprod(own), job$curves, shapes)
  precision <- solve(Reduce(`+`, c(bends, lapply(columns, function(k) Z[, k] * cross[[k]][old, ])), diag(length(old))))
  ridge <- diag((!apply(job$X == ones_of(job), 2, all)) / job$centre_variance, length(columns))
  centre_variance <- solve(t(Z) %*% precision %*% Z + ridge)
  A <- centre_variance %*% t(Z) %*% precision
  residual <- precision - precision %*% Z %*% A
  standard <- lapply(columns, function(k) sweep(cross[[k]] %*% residual, 2, A[k, ], "+"))
  shares <- vapply(columns, function(k) Z[, k] * diag(standard[[k]][old, ]), numeric(length(old)))
  beta <- do.call(cbind, lapply(standard, `%*%`, job$y - job$offset)) %*% t(back)
  duals <- residual %*% (job$y - job$offset)
  centre <- drop(back %*% A %*% (job$y - job$offset))
  curves <- function(X) {
    Reduce(`+`, Map(function(curve, own) {
      curve_effect(curve, X[, curve$column], curve$variance * crossprod(own, duals), centre[curve$column])
    }, job$curves, shapes), 0)
  }
  for (k in seq_along(bends)) {
    column <- job$curves[[k]]$column
    shares[, column] <- shares[, column] + rowSums(bends[[k]] * residual)
  }
  fitted <- rowSums(job$X * beta[old, ]) + roots * curves(job$X / pmax(roots, 1e-300)) + job$offset
  variances <- vapply(columns, function(k) {
    with_y <- Reduce(`+`, Map(`*`, back[k, ], cross))[old, ]
    left <- sweep(-with_y %*% precision %*% Z, 2, back[k, ], "+")
    drop(prior %*% back[k, ]^2) - rowSums(with_y %*% precision * with_y) + rowSums(left %*% centre_variance * left)
  }, numeric(length(old)))
  beyond_slopes <- function(X) curves(X) + level_of_new_sites(job, Z, duals, job$new$places, X %*% back)
  list(
    beta = beta[old, , drop = FALSE], fitted = fitted, curves = curves, beyond_slopes = beyond_slopes, trace = sum(shares), leverage = rowSums(shares), enp = colSums(shares),
    errors = sqrt(variances * sum((job$y - fitted)^2) / (length(old) - sum(shares))), projected = beta[-old, , drop = FALSE]
  )
}

# The equations that a large fit satisfies, given its dual weights. Nothing is solved.
check_layered <- function(job) {
  job <- with_design(job)
  solution <- job$solution
  duals <- solution$duals
  family <- family_of(job)
  around <- if (is.null(job$start$link)) job$y else job$start$link
  w <- job$weights * job$precision * family$mu.eta(around)^2 / family$variance(family$linkinv(around))
  job$roots <- sqrt(w / mean(w[w > 0]))
  units <- standard_units(job, job$roots * job$X)
  Z <- job$roots * job$X %*% solve(units)
  centre <- drop(units %*% solution$centre)
  layers <- with_trends(job, Z)
  coefficients <- function(places) {
    by_row(seq_len(nrow(places)), function(i) {
      standard <- centre
      for (layer in layers) {
        K <- drop(layer_kernel(layer, places[i, , drop = FALSE], job, Z))
        standard[layer$columns] <- standard[layer$columns] + crossprod(Z[, layer$columns, drop = FALSE], K * duals)
      }
      solve(units, standard)
    })
  }
  curves <- function(X) {
    Reduce(`+`, lapply(job$curves, function(curve) {
      weights <- curve$variance * crossprod(job$roots * curve_shapes(curve, job$X[, curve$column]), duals)
      curve_effect(curve, X[, curve$column], weights, solution$centre[curve$column])
    }), 0)
  }
  link <- unname(rowSums(job$X * solution$beta)) + curves(job$X) + job$offset
  ridge <- (!apply(job$X == 1, 2, all)) / job$centre_variance
  fresh <- job$new$X[solution$new_rows, , drop = FALSE]
  list(
    X = unname(job$X[solution$rows, , drop = FALSE]), beta = coefficients(job$places[solution$rows, , drop = FALSE]),
    fit = family$linkinv(link), duals = job$roots * (job$y - family$linkinv(link)) / family$mu.eta(link),
    imbalance = drop(crossprod(Z, duals) - ridge * centre) / sqrt(colSums(Z^2) * sum(duals^2) + 1e-300),
    predicted = if (!is.null(fresh)) {
      places <- job$new$places[solution$new_rows, , drop = FALSE]
      unname(rowSums(fresh * coefficients(places))) + curves(fresh) + job$new$offset[solution$new_rows] +
        level_of_new_sites(job, Z, duals, places, fresh %*% solve(units))
    }
  )
}
