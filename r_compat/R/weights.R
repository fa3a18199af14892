# Kernel weights, one target at a time. A place is a row of (x, y, time).

profiles <- list(
  gauss = function(u) exp(-u^2 / 2),
  bisq = function(u) (1 - u^2)^2,
  epane = function(u) 1 - u^2,
  tcub = function(u) (1 - u^3)^3,
  triangle = function(u) 1 - u,
  rectangle = function(u) u * 0 + 1,
  exponential = function(u) exp(-u),
  edk = function(u) exp(-u),
  kdist = function(u) u
)
tie <- 5e-12 # distances this close, relatively, are equal

distance <- function(target, places, kernel) {
  if (!kernel$greatcircle) return(sqrt((places[, 1] - target[1])^2 + (places[, 2] - target[2])^2))
  radians <- pi / 180
  haversine <- sin((places[, 2] - target[2]) * radians / 2)^2 +
    cos(places[, 2] * radians) * cos(target[2] * radians) * sin((places[, 1] - target[1]) * radians / 2)^2
  2 * 6371 * asin(sqrt(pmin(haversine, 1)))
}

gap <- function(target, places, kernel) {
  apart <- abs(places[, 3] - target[3])
  if (is.finite(kernel$cycle)) pmin(apart %% kernel$cycle, kernel$cycle - apart %% kernel$cycle) else apart
}

# With an angle ksi it is GWmodel's, whose share lamda of space is kept as tau = ((1 - lamda) / lamda)^2.
joint_distance <- function(d, g, kernel, tau) {
  if (is.null(kernel$ksi)) return(sqrt(d^2 + tau * g^2))
  lamda <- 1 / (1 + sqrt(tau))
  lamda * d + (1 - lamda) * g + 2 * cos(kernel$ksi) * sqrt(lamda * (1 - lamda) * d * g)
}

to_unit_sum <- function(w) if (sum(w) > 0) w / sum(w) else w

axis_weights <- function(d, visible, axis, size) {
  if (is.null(axis) || is.infinite(size)) return(visible * 1)
  if (axis$adaptive) {
    rank <- max(size + switch(axis$profile, gauss = 0, exponential = 0, edk = 0, rectangle = 1, 2), 1)
    if (rank > sum(visible)) return(visible * 1)
    size <- sort(d[visible], partial = rank)[rank]
    if (size == 0 || axis$profile == "rectangle") return((visible & d <= size * (1 + tie)) * 1)
  }
  inside <- visible & (axis$profile %in% c("gauss", "exponential", "edk", "kdist") | d < size * (1 - tie))
  ifelse(inside, profiles[[axis$profile]](d / size), 0)
}

# The standard deviations of all pairwise distances and gaps, by which NN ranks in space and time.
nearness_scales <- function(places, kernel) {
  if (nrow(places) > 4000) {
    set.seed(123, kind = "L'Ecuyer-CMRG")
    places <- places[sample(nrow(places), 4000), ]
  }
  spread <- function(measure) {
    earlier <- function(i) measure(places[i, ], places[seq_len(i - 1), , drop = FALSE], kernel)
    deviation <- stats::sd(unlist(lapply(2:nrow(places), earlier)))
    if (deviation > 0) deviation else Inf
  }
  c(spread(distance), spread(gap))
}

in_past <- function(target, places, kernel) !kernel$past | places[, 3] <= target[3]

# Returns the function from a target to its weights on `places`. They sum to 1, or are 1 at distance 0.
weigher <- function(places, kernel, bandwidth, unit_peak = FALSE) {
  timed <- kernel$joint || !is.null(kernel$time)
  limited <- !is.null(kernel$NN) && kernel$NN < nrow(places)
  both <- timed && !is.null(kernel$space)
  scales <- if (limited && both) nearness_scales(places, kernel) else if (timed) c(Inf, 1) else c(1, Inf)
  function(target) {
    d <- distance(target, places, kernel)
    g <- gap(target, places, kernel)
    visible <- in_past(target, places, kernel)
    if (limited && sum(visible) > kernel$NN) {
      turn <- if (is.finite(kernel$cycle)) 2 * sin(pi * g / kernel$cycle) else g
      near <- sqrt((d / scales[1])^2 + (turn / scales[2])^2)
      visible <- visible & near <= sort(near[visible])[kernel$NN] * (1 + tie)
    }
    space <- axis_weights(joint_distance(d, g, kernel, bandwidth$tau), visible, kernel$space, bandwidth$space)
    time <- axis_weights(g, visible, kernel$time, bandwidth$time)
    total <- function(w) if (kernel$raw_mix || sum(w) == 0) 1 else sum(w)
    mix <- function(s, t) bandwidth$alpha * s * t + (1 - bandwidth$alpha) * (s + t)
    w <- mix(space / total(space), time / total(time))
    if (unit_peak) w / mix(1 / total(space), 1 / total(time)) else to_unit_sum(w)
  }
}

weight_rows <- function(targets, places, kernel, bandwidth) {
  matrix(apply(targets, 1, weigher(places, kernel, bandwidth)), nrow(targets), byrow = TRUE)
}

unit_rows <- function(w) w / rowSums(w)

shepard_rows <- function(targets, places, kernel, count, beyond = 1) {
  timed <- kernel$joint || !is.null(kernel$time)
  span <- function(values) if (diff(range(values)) > 0) diff(range(values)) else 1
  ratio <- 1
  if (timed && !is.null(kernel$space)) {
    ratio <- 1 / span(if (is.finite(kernel$cycle)) places[, 3] %% kernel$cycle else places[, 3])
    ranges <- c(span(places[, 1]), span(places[, 2]), 1)
    places <- sweep(places, 2, ranges, "/")
    targets <- sweep(targets, 2, ranges, "/")
  }
  one <- function(target) {
    d <- sqrt((!is.null(kernel$space)) * distance(target, places, kernel)^2 +
      timed * (ratio * gap(target, places, kernel))^2)
    d[!in_past(target, places, kernel)] <- Inf
    if (any(d == 0)) return((d == 0) * 1)
    nearest <- sort(d[is.finite(d)])
    radius <- nearest[min(count + 1, length(nearest))]
    used <- d <= nearest[min(count + 1 + beyond, length(nearest))] * (1 + tie)
    w <- ifelse(used, (d - radius)^2 / (d * radius), 0)
    if (sum(w) > 1e-18) w else used * 1
  }
  unit_rows(matrix(apply(targets, 1, one), nrow(targets), byrow = TRUE))
}

# Rows of weights that are all zero fall back on Shepard's.
or_shepard <- function(w, targets, places, kernel, beyond = 1) {
  empty <- rowSums(w) == 0
  if (any(empty)) w[empty, ] <- shepard_rows(targets[empty, , drop = FALSE], places, kernel, 8, beyond)
  unit_rows(w)
}

# The fault `predict-origin`: each target keeps its own neighbours, and takes the weights of the nearest one.
rows_around_nearest <- function(targets, places, kernel, bandwidth) {
  flat <- list(space = Inf, time = Inf, alpha = 1, tau = 0)
  neighbours <- weight_rows(targets, places, kernel, flat) > 0
  nearest <- max.col(weight_rows(targets, places, utils::modifyList(kernel, list(NN = 1)), flat), "first")
  kernel$NN <- NULL
  neighbours * weight_rows(places[nearest, , drop = FALSE], places, kernel, bandwidth)
}

# New rows by fitted rows: the weights under which `method` averages the coefficients.
averaging_rows <- function(job, places, bandwidth) {
  kernel <- job$kernel
  new <- job$new
  timed <- kernel$joint || !is.null(kernel$time)
  if (new$method == "shepard") return(shepard_rows(new$places, places, kernel, 8))
  if (new$method == "tWtp_model" && !timed) {
    if (is.null(kernel$NN)) kernel$NN <- nrow(places)
    sent <- weight_rows(places, rbind(places, new$places), kernel, bandwidth)
    w <- t(sent[, -seq_len(nrow(places)), drop = FALSE])
  } else if (job$quirks$nearest_origin && is.null(job$TP) && is.finite(bandwidth$space + bandwidth$time)) {
    if (new$method != "model") bandwidth$alpha <- 1
    w <- rows_around_nearest(new$places, places, kernel, bandwidth)^8
  } else {
    w <- weight_rows(new$places, places, kernel, bandwidth)^(if (timed && !is.null(kernel$space) || job$estimator %in% c("multiscale", "layered")) 8 else 1)
  }
  or_shepard(w, new$places, places, kernel)
}

# All rows by target points: the weights that carry the targets' coefficients to the other rows.
carrying_rows <- function(job) {
  targets <- job$places[job$TP, , drop = FALSE]
  w <- t(weight_rows(targets, job$places, job$kernel, job$bandwidths[[1]]))
  first <- if (is.null(job$kernel$space)) job$kernel$time else job$kernel$space
  w <- or_shepard(w * (first$profile %in% c("gauss", "rectangle")), job$places, targets, job$kernel, 2)
  w[job$TP, ] <- diag(length(job$TP))
  w
}
