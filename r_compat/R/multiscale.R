# Multiscale models with dense matrices. An operator is a list of one matrix a coefficient, which
# takes y to that coefficient at the observations and then at the new places.

is_global <- function(bandwidth) is.infinite(bandwidth$space) && is.infinite(bandwidth$time)

smoother <- function(job, X, columns, bandwidth) {
  targets <- rbind(job$places, job$new$places)
  own <- X[, columns, drop = FALSE]
  global <- wls_operator(own, rep(1, nrow(X)))
  fit_at <- if (is_global(bandwidth)) {
    function(target) global
  } else if (is_shrunk(bandwidth)) {
    departure <- shrunk_fits(job, X, columns, bandwidth)
    function(target) with(departure(target), global + C - C %*% own %*% global)
  } else {
    local <- local_fits(job, own, bandwidth)
    function(target) local(target)$C
  }
  fits <- lapply(seq_len(nrow(targets)), function(i) fit_at(targets[i, ]))
  lapply(seq_along(columns), function(k) by_row(fits, function(C) C[k, ]))
}

# For each column, those that it is fitted with: centred, a factor's columns at one bandwidth are one term.
fitted_together <- function(job) {
  groups <- as.list(seq_len(ncol(job$X)))
  for (term in job$terms) {
    if (job$centred && term$is_factor && length(unique(job$bandwidths[term$columns])) == 1) groups[term$columns] <- list(term$columns)
  }
  groups
}

# What takes y to its residual after the given columns' terms.
leftover <- function(X, operator, columns) {
  terms <- lapply(columns, function(k) X[, k] * operator[[k]][seq_len(nrow(X)), ])
  Reduce(`-`, terms, diag(nrow(X)))
}

# The limit of Gauss-Seidel sweeps from zero, by squaring the sweep. It settles singular systems.
sweep_limit <- function(system, right) {
  lower <- system * lower.tri(system, diag = TRUE)
  step <- forwardsolve(lower, lower - system)
  solution <- forwardsolve(lower, right)
  for (doubling in 1:24) {
    change <- step %*% solution
    solution <- solution + change
    if (max(abs(change)) < 1e-11 * max(abs(solution))) break
    step <- step %*% step
  }
  solution
}

solve_backfitting <- function(job, X, own, groups) {
  n <- nrow(X)
  columns <- seq_len(ncol(X))
  right <- lapply(own, function(matrix) matrix[seq_len(n), ])
  block <- function(k, l) if (l %in% groups[[k]]) (k == l) * diag(n) else sweep(right[[k]], 2, X[, l], "*")
  system <- do.call(rbind, lapply(columns, function(k) do.call(cbind, lapply(columns, block, k = k))))
  solution <- (if (job$kernel$past) sweep_limit else solve)(system, do.call(rbind, right))
  lapply(columns, function(k) solution[(k - 1) * n + seq_len(n), ])
}

descend <- function(job, X, operator, descent) {
  add <- function(columns, bandwidth) {
    residual <- leftover(X, operator, seq_len(ncol(X)))
    fits <- smoother(job, X, columns, bandwidth)
    Map(function(before, fit) before + fit %*% residual, operator[columns], fits)
  }
  global <- list(space = Inf, time = Inf)
  operator[descent$columns] <- lapply(operator[descent$columns], `*`, 0)
  for (level in c(list(global), descent$levels)) {
    operator[descent$columns] <- add(descent$columns, level)
    if (length(job$constant)) operator[job$constant] <- add(job$constant, global)
  }
  operator
}

# The rows at which some term's last local fit, or the pilot, has too few others in reach.
isolated_terms <- function(job, X, groups) {
  parts <- Map(function(columns, k) list(columns = columns, bandwidth = job$finest[[k]]), groups, seq_along(groups))
  if (!is.null(job$pilot)) parts <- c(parts, list(list(columns = seq_len(ncol(X)), bandwidth = job$pilot)))
  flags <- lapply(Filter(function(part) !is_global(part$bandwidth), parts), function(part) {
    at <- with(part, if (is_shrunk(bandwidth)) shrunk_fits(job, X, columns, bandwidth) else windows(job, X[, columns, drop = FALSE], bandwidth))
    apply(job$places, 1, function(target) at(target)$isolated)
  })
  Reduce(`|`, flags, logical(nrow(X)))
}

# Where a term has no observation in reach of a new place, its partial residual is fitted on all the columns.
with_terms_out_of_reach <- function(job, X, operator, start, groups) {
  columns <- seq_len(ncol(X))
  for (group in unique(groups)) {
    bandwidth <- job$bandwidths[[group[1]]]
    if (is.null(job$new) || is_global(bandwidth) || is_shrunk(bandwidth)) next
    weigh <- weigher(job$places, job$kernel, bandwidth)
    beyond <- nrow(X) + which(apply(job$new$places, 1, function(target) !any(weigh(target) > 0)))
    if (!length(beyond)) next
    change <- smoother(job, X, columns, bandwidth)
    change[group] <- Map(`-`, change[group], smoother(job, X, group, bandwidth))
    partial <- leftover(X, start, columns[-group])
    for (k in columns) operator[[k]][beyond, ] <- operator[[k]][beyond, ] + change[[k]][beyond, , drop = FALSE] %*% partial
  }
  operator
}

fit_multiscale <- function(job) {
  old <- seq_along(job$y)
  columns <- seq_len(ncol(job$X))
  centres <- job$centred * c(0, qr.coef(qr(ones_of(job)), job$X)[-1])
  X <- job$X - ones_of(job) %o% centres
  groups <- fitted_together(job)
  own <- lapply(columns, function(k) smoother(job, X, groups[[k]], job$bandwidths[[k]])[[match(k, groups[[k]])]])
  start <- if (is.null(job$pilot)) solve_backfitting(job, X, own, groups) else smoother(job, X, columns, job$pilot)
  operator <- lapply(columns, function(k) own[[k]] %*% leftover(X, start, columns[-groups[[k]]]))
  global <- which(vapply(job$bandwidths, is_global, TRUE))
  if (length(global)) {
    together <- smoother(job, X, global, job$bandwidths[[global[1]]])
    operator[global] <- lapply(together, `%*%`, leftover(X, start, columns[-global]))
  }
  if (!length(job$descents)) operator <- with_terms_out_of_reach(job, X, operator, start, groups)
  for (descent in job$descents) operator <- descend(job, X, operator, descent)
  shares <- vapply(columns, function(k) X[, k] * diag(operator[[k]][old, ]), numeric(length(old)))
  operator[[1]] <- operator[[1]] - Reduce(`+`, Map(`*`, centres, operator))
  beta <- do.call(cbind, lapply(operator, `%*%`, job$y - job$offset))
  fitted <- rowSums(job$X * beta[old, ]) + job$offset
  variances <- do.call(cbind, lapply(operator, function(matrix) rowSums(matrix[old, ]^2)))
  noise <- sum((job$y - fitted)^2) / (length(old) - sum(shares))
  list(
    beta = beta[old, , drop = FALSE], fitted = fitted, trace = sum(shares), leverage = rowSums(shares),
    errors = sqrt(noise * replace(variances, t(t(variances) <= pmax(1e-20 * apply(variances, 2, stats::median), 1e-12 / colSums(job$X^2))), NA)), enp = colSums(shares),
    isolated = isolated_terms(job, X, groups), projected = beta[-old, , drop = FALSE]
  )
}
