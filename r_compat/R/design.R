# The design, built by R's own model.matrix wherever the formula is R's.

as_table <- function(columns) {
  structure(columns, class = "data.frame", row.names = seq_along(columns[[1]]))
}

as_formula <- function(source, values) {
  scope <- list2env(c(values, bs = splines::bs, ns = splines::ns), parent = asNamespace("stats"))
  stats::as.formula(str2lang(source), env = scope)
}

# Adds X, y and offset to the job, and to its new rows.
with_design <- function(job) {
  if (is.null(job$formula)) return(job)
  formula <- as_formula(job$formula, job$values)
  frame <- stats::model.frame(formula, as_table(job$data), drop.unused.levels = TRUE)
  terms <- stats::terms(frame)
  offset_of <- function(frame) {
    offset <- stats::model.offset(frame)
    if (is.null(offset)) numeric(nrow(frame)) else as.numeric(offset)
  }
  response <- stats::model.response(frame)
  job$y <- if (NCOL(response) == 2) response[, 1] / pmax(rowSums(response), 1e-300) else as.numeric(response) - is.factor(response)
  whole <- stats::model.matrix(terms, frame)
  kept <- seq_len(ncol(whole)) > job$drops_intercept
  job$X <- whole[, kept, drop = FALSE]
  job$names <- sub("^\\(Intercept\\)$", "Intercept", enc2utf8(colnames(job$X)))
  job$offset <- offset_of(frame)
  if (length(job$new$data)) {
    right <- stats::delete.response(terms)
    fresh <- stats::model.frame(right, as_table(job$new$data), xlev = stats::.getXlevels(terms, frame))
    job$new$X <- stats::model.matrix(right, fresh, contrasts.arg = attr(whole, "contrasts"))[, kept, drop = FALSE]
    job$new$offset <- offset_of(fresh)
  }
  job
}

as_sparse <- function(entries) {
  if (is.null(entries)) return(NULL)
  Matrix::sparseMatrix(entries$i, entries$j, x = entries$x, dims = rep(entries$size, 2))
}

as_dense <- function(entries) {
  out <- matrix(0, entries$size, entries$size)
  out[cbind(entries$i, entries$j)] <- entries$x
  out
}
