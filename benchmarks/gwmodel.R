# Times one search in GWmodel, and prints [seconds, bandwidth]. Its adaptive bandwidth is our H + 2.
suppressMessages(library(GWmodel))
arguments <- commandArgs(trailingOnly = TRUE)
data <- read.csv(arguments[2])
rows <- SpatialPointsDataFrame(data[c("x", "y")], data)
formula <- Y ~ X1 + X2 + X3

seconds <- system.time(bandwidth <- switch(arguments[1],
  lamda_search = bw.gtwr(formula, rows, data$time, "AICc", adaptive = TRUE, lamda = 0.5),
  bw.gwr(formula, rows, "AICc", adaptive = TRUE, parallel.method = "omp", parallel.arg = as.numeric(arguments[3]))
))[["elapsed"]]
cat("\n[", seconds, ", ", bandwidth - 2, "]\n", sep = "")
