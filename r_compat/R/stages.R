# STWR at given settings.

fit_stwr <- function(job) {
  settings <- job$stages
  bandwidth <- job$bandwidths[[1]]
  time <- job$places[, 3]
  used_times <- utils::tail(sort(unique(time[time <= settings$time])), settings$count)
  used <- time %in% used_times
  age <- settings$time - time
  rows <- which(age == 0)
  span <- diff(range(used_times)) + c(diff(used_times), 0)[1]
  change <- function(i) {
    y <- job$y / pmax(ones_of(job), 1e-300)
    v <- abs((y[i] - y) / y) * span / age
    ifelse(age <= 0, 0, ifelse(job$y == 0, 1, 2 / (1 + exp(-v)) - 1))
  }
  operator_at <- function(target, own = integer()) {
    d <- distance(target, job$places, job$kernel)
    reach <- bandwidth$space
    if (job$kernel$space$adaptive) reach <- c(sort(d[rows]), Inf)[min(reach, length(rows) + 1)]
    counted <- replace(used, if (job$isgcv) own, FALSE)
    radius <- max(reach, 1e-140) - age * tan(settings$theta)
    if (sum(counted & d < radius * (1 - tie)) <= ncol(job$X)) {
      radius <- pmax(radius, c(sort(d[counted]), Inf, Inf)[ncol(job$X) + 2], 1e-140)
    }
    if (length(own) && !job$isgcv) {
      temporal <- change(own)
    } else {
      others <- setdiff(rows, own)
      near <- others[d[others] < reach * (1 - tie) | d[others] <= min(d[others]) * (1 + tie)]
      temporal <- drop(to_unit_sum(1 / pmax(d[near], 1e-140)) %*% by_row(near, change))
    }
    w <- (1 - bandwidth$alpha) * profiles[[job$kernel$space$profile]](d / radius) + bandwidth$alpha * temporal
    wls_operator(job$X, ifelse(counted & d < radius * (1 - tie), w, 0))
  }
  y <- job$y - job$offset
  operators <- lapply(rows, function(i) operator_at(job$places[i, ], i))
  beta <- by_row(operators, function(C) C %*% y)
  fitted <- rowSums(job$X[rows, , drop = FALSE] * beta) + job$offset[rows]
  leverage <- mapply(function(C, i) sum(job$X[i, ] * C[, i]), operators, rows) * (if (job$isgcv) NaN else 1)
  variances <- by_row(operators, function(C) rowSums(C^2))
  noise <- sum((job$y[rows] - fitted)^2) / (length(rows) - sum(leverage))
  list(
    rows = rows, beta = beta, fitted = fitted, trace = sum(leverage), leverage = leverage,
    errors = sqrt(noise * replace(variances, variances == 0, NA)), project = function(target) operator_at(target) %*% y
  )
}
