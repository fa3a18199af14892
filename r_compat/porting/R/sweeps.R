# Logs the steps of a multiscale fit, so that they can be repeated.
#
# Such a fit tries many small regressions, and copies the chosen ones into a matrix called BETA. The log gets
# the settings of each regression, and each new state of BETA. Checksums of columns tie the two together.

MULTISCALE <- c("multiscale_gwr", "TDS_MGWR")

column_checksums <- function(coefficients) as_array(as_text(apply(coefficients, 2, checksum)))

watch_coefficients <- function(frame) {
  held <- NULL
  get_or_set <- function(value) {
    if (missing(value)) return(held)
    if (is.matrix(value)) {
      change <- if (identical(dim(held), dim(value))) max(abs(value - held)) else NA
      write_entry(within = as_text(Sys.getenv(RUNNING)), state = column_checksums(value), change = as_numbers(change))
    }
    held <<- value
  }
  makeActiveBinding("BETA", get_or_set, frame)
}

log_inner_fit <- function(name, frame, model) {
  running <- Sys.getenv(RUNNING)
  if (!(sub(" .*", "", running) %in% MULTISCALE && name %in% c("MGWRSAR", "atds_gwr"))) return()
  slots <- attributes(model)
  is_global <- identical(slots[["Model"]], "OLS")
  coefficients <- slots[["Betav"]]
  if (is_global) coefficients <- matrix(slots[["Betac"]], length(slots[["fit"]]), length(slots[["Betac"]]), byrow = TRUE)
  write_entry(
    within = as_text(running),
    inner = as_text(name),
    columns = column_checksums(coefficients),
    space = as_numbers(if (!is_global) slots[["H"]]),
    gap = as_numbers(if (!is_global) slots[["Ht"]]),
    neighbours = as_numbers(ncol(frame[["indexG"]])),
    is_level = tolower(any(vapply(sys.calls(), function(call) identical(call[[1]], quote(atds_gwr)), TRUE)))
  )
}
