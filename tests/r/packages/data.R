# Simulated data for the scripts beside this file.
suppressMessages(library(sp))
set.seed(7)
n <- 72
d <- data.frame(east = runif(n, 0, 10), north = runif(n, 0, 10), period = rep(1:12, each = 6), a = rnorm(n), b = rnorm(n, 3))
d$Y <- 1 + d$east / 3 * d$a + sin(d$north / 3) * d$b + d$period / 10 + rnorm(n, sd = 0.5)
d$count <- rpois(n, exp(1.5 + d$east / 20 * d$a))
d$yes <- rbinom(n, 1, plogis(d$a * d$east / 8))
d$w <- runif(n, 0.5, 2)
xy <- cbind(d$east, d$north)
rows <- SpatialPointsDataFrame(xy, d)
new <- SpatialPointsDataFrame(cbind(runif(9, 1, 9), runif(9, 1, 9)), data.frame(a = rnorm(9), b = rnorm(9, 3)))
on_earth <- SpatialPointsDataFrame(cbind(d$east - 5, d$north + 45), d, proj4string = CRS("+proj=longlat +datum=WGS84"))
