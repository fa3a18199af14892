# The log: one file for each R process, with one JSON object on each line.

log_folder <- Sys.getenv("MGWRSAR_PY_LOG")

now <- function() sprintf("%.6f", as.numeric(Sys.time()))

# The time of each entry lets the files of several processes be merged.
write_entry <- function(..., time = now()) {
  cat(as_object(time = time, ...), "\n", file = file.path(log_folder, Sys.getpid()), append = TRUE, sep = "")
}

as_text <- function(x) {
  quoted <- function(one) {
    codes <- if (is.na(one)) integer() else utf8ToInt(iconv(one, "UTF-8", "UTF-8", sub = "?"))
    is_special <- codes < 32 | codes %in% c(34, 92)
    characters <- ifelse(is_special, sprintf("\\u%04x", codes), intToUtf8(codes, TRUE))
    paste0("\"", paste(characters, collapse = ""), "\"")
  }
  ifelse(is.na(x), "null", vapply(enc2utf8(as.character(x)), quoted, "", USE.NAMES = FALSE))
}

as_array <- function(items) paste0("[", paste(items, collapse = ","), "]")

as_object <- function(...) {
  items <- unlist(list(...))
  paste0("{", if (length(items)) paste0(as_text(names(items)), ":", items, collapse = ","), "}")
}

as_numbers <- function(x) {
  x <- as.numeric(x)
  as_array(ifelse(is.na(x), "NaN", sub("Inf", "Infinity", sprintf("%.17g", x))))
}

one_line <- function(code) paste(trimws(deparse(code, width.cutoff = 500)), collapse = " ")

is_model <- function(x) inherits(x, "mgwrsar")

# A text that is the same for equal vectors, and almost surely differs for others.
checksum <- function(x) sprintf("%a", sum(as.numeric(x) * sqrt(seq_along(x) + 1)))

model_key <- function(model) {
  slots <- attributes(model)[c("fit", "Betav", "H", "Ht")]
  paste(c(attr(model, "Model"), vapply(slots, checksum, "")), collapse = " ")
}

# Any value of R's, as an object with one key that says what kind of value it is.
encode <- function(x) {
  if (is.null(x)) return("null")
  if (inherits(x, "formula")) return(as_object(text = as_array(as_text(one_line(x)))))
  if (inherits(x, "family")) return(as_object(family = as_text(x$family), link = as_text(x$link)))
  if (is_model(x)) return(as_object(model = as_text(model_key(x))))
  if (isS4(x) && methods::is(x, "Matrix")) return(encode_sparse(x))
  if (is.data.frame(x)) return(as_object(table = as_object(vapply(unclass(x), encode_column, ""))))
  if (is.factor(x) || is.character(x)) return(as_object(text = as_array(as_text(x))))
  if (is.logical(x) && is.null(dim(x))) return(as_object(flags = as_numbers(x)))
  if (is.atomic(x) || inherits(x, "POSIXlt")) {
    labels <- if (is.matrix(x)) colnames(x) else names(x)
    return(as_object(numbers = as_numbers(x), shape = as_numbers(dim(x)), names = as_array(as_text(labels))))
  }
  if (is.list(x) && (!length(x) || !is.null(names(x)))) return(as_object(list = as_object(vapply(x, encode, ""))))
  as_object(other = as_text(class(x)[1]))
}

encode_sparse <- function(x) {
  x <- methods::as(methods::as(methods::as(x, "dMatrix"), "generalMatrix"), "TsparseMatrix")
  as_object(sparse = as_numbers(x@x), i = as_numbers(x@i), j = as_numbers(x@j), shape = as_numbers(dim(x)))
}

encode_column <- function(x) {
  if (is.character(x)) x <- factor(x)
  if (is.factor(x)) {
    levels <- as_array(as_text(levels(x)))
    return(as_object(codes = as_numbers(as.integer(x)), levels = levels, ordered = tolower(is.ordered(x))))
  }
  is_plain <- (!is.list(x) || inherits(x, "POSIXlt")) && NCOL(x) == 1
  if (is_plain) encode(drop(unname(x))) else as_object(other = as_text(class(x)[1]))
}
