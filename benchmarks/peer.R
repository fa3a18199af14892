# Times one piece of work in mgwrsar, and prints [seconds, bandwidths...].
suppressMessages(library(mgwrsar))
arguments <- commandArgs(trailingOnly = TRUE)
data <- read.csv(arguments[2])
cores <- as.integer(arguments[3])
coords <- as.matrix(data[c("x", "y")])
formula <- Y ~ X1 + X2 + X3
pair <- c("gauss", "gauss")
in_time <- list(Type = "GDT", Z = data$time, adaptive = c(FALSE, FALSE))
search <- function(...) search_bandwidths(formula, data, coords, ..., ncore = cores)$best_model

seconds <- system.time(model <- switch(arguments[1],
  gtwr_search = search(
    kernels = pair, control = in_time, hs_range = c(0, 1.4), ht_range = c(0, 1),
    n_seq = 12, n_rounds = 3, tol = 0.001, refine = FALSE
  ),
  gtwr_fit = MGWRSAR(formula, data, coords, NULL, pair, as.numeric(arguments[4:5]), control = c(in_time, SE = TRUE)),
  gwr_search = search(kernels = "bisq", control = list(adaptive = TRUE, NN = 1000), hs_range = c(10, 998)),
  multiscale = multiscale_gwr(formula, data, coords, "bisq", list(ncore = cores), list(adaptive = TRUE))
))[["elapsed"]]
cat("\n[", paste(c(seconds, model@H, model@Ht), collapse = ", "), "]\n", sep = "")
