# Runs a script, and logs each of its calls to mgwrsar as a line of JSON: Rscript record.R script log

local({
  script <- commandArgs(trailingOnly = TRUE)[1]
  log_file <- commandArgs(trailingOnly = TRUE)[2]
  if (!l10n_info()[["UTF-8"]]) suppressWarnings(Sys.setlocale("LC_CTYPE", "C.UTF-8"))

  as_text <- function(x) {
    escaped <- vapply(enc2utf8(as.character(x)), function(one) {
      codes <- if (is.na(one)) integer() else utf8ToInt(iconv(one, "UTF-8", "UTF-8", sub = "?"))
      letters <- ifelse(codes < 32 | codes %in% c(34, 92), sprintf("\\u%04x", codes), intToUtf8(codes, TRUE))
      paste0("\"", paste(letters, collapse = ""), "\"")
    }, "", USE.NAMES = FALSE)
    ifelse(is.na(x), "null", escaped)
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

  # Every value is an object with one key that says what it is.
  encode <- function(x) {
    if (is.null(x)) return("null")
    if (inherits(x, "formula")) return(as_object(text = as_array(as_text(one_line(x)))))
    if (inherits(x, "family")) return(as_object(family = as_text(x$family), link = as_text(x$link)))
    if (methods::is(x, "mgwrsar")) return(as_object(model = as_text(key_of(x))))
    if (methods::is(x, "Matrix")) {
      x <- methods::as(methods::as(methods::as(x, "dMatrix"), "generalMatrix"), "TsparseMatrix")
      return(as_object(sparse = as_numbers(x@x), i = as_numbers(x@i), j = as_numbers(x@j), shape = as_numbers(dim(x))))
    }
    if (is.data.frame(x)) return(as_object(table = as_object(vapply(unclass(x), encode_column, ""))))
    if (is.factor(x)) return(as_object(text = as_array(as_text(x))))
    if (is.character(x)) return(as_object(text = as_array(as_text(x))))
    if (is.logical(x) && is.null(dim(x))) return(as_object(flags = as_numbers(x)))
    if (is.atomic(x) || inherits(x, "POSIXlt")) {
      labels <- if (is.matrix(x)) colnames(x) else names(x)
      return(as_object(numbers = as_numbers(x), shape = as_numbers(dim(x)), names = as_array(as_text(labels))))
    }
    if (is.list(x) && (!length(x) || !is.null(names(x)))) return(as_object(list = as_object(vapply(x, encode, ""))))
    as_object(other = as_text(class(x)[1]))
  }
  encode_column <- function(x) {
    if (is.character(x)) x <- factor(x)
    if (is.factor(x)) {
      return(as_object(codes = as_numbers(as.integer(x)), levels = as_array(as_text(levels(x))), ordered = tolower(is.ordered(x))))
    }
    if ((is.list(x) && !inherits(x, "POSIXlt")) || NCOL(x) != 1) as_object(other = as_text(class(x)[1])) else encode(drop(unname(x)))
  }

  key_of <- function(model) {
    fit <- as.numeric(attr(model, "fit"))
    numbers <- c(sum(fit * seq_along(fit)), sum(attr(model, "Betav")), attr(model, "H"), attr(model, "Ht"))
    paste(attr(model, "Model"), paste(sprintf("%a", as.numeric(numbers)), collapse = " "))
  }
  FIELDS <- c("Betav", "Betac", "sev", "se", "fit", "tS", "edf", "SSR", "RMSE", "CV", "AIC", "AICc", "BIC", "R2", "H", "Ht", "Model")
  describe <- function(value) {
    if (methods::is(value, "mgwrsar")) {
      slots <- Filter(length, attributes(value)[intersect(FIELDS, names(attributes(value)))])
      return(as_object(key = as_text(key_of(value)), fields = as_object(vapply(slots, encode, ""))))
    }
    model <- if (is.list(value)) Find(function(item) methods::is(item, "mgwrsar"), value[c("best_model", "model")])
    if (!is.null(model)) return(describe(model))
    if (is.list(value) && !is.null(value[["Y_predicted"]])) value <- value[["Y_predicted"]]
    if (is.list(value) && !is.null(value[["T"]])) value <- value[["T"]]
    if (is.matrix(value) && "T" %in% colnames(value)) value <- value[, "T"]
    as_object(fields = as_object(value = if (is.list(value)) encode(value) else encode(as.numeric(value))))
  }

  # A formula may take values from outside its table: a column of them joins the table, and a single one the formula.
  self_contained <- function(values, caller) {
    formula <- tryCatch(stats::as.formula(values$formula, caller), error = function(error) NULL)
    if (is.null(formula) || !is.data.frame(values$data)) return(values)
    for (name in setdiff(all.vars(formula), c(names(values$data), "."))) {
      value <- get0(name, environment(formula))
      if (!is.atomic(value) || is.null(value)) next
      if (length(value) == nrow(values$data)) {
        values$data[[name]] <- value
      } else {
        formula[] <- lapply(formula, function(side) do.call(substitute, list(side, stats::setNames(list(unname(value)), name))))
      }
    }
    values$formula <- formula
    values
  }

  state <- list2env(list(depth = 0, line = 0, error = "", assignments = list()))
  write_line <- function(...) cat(as_object(...), "\n", file = log_file, append = TRUE, sep = "")

  note_assignments <- function(code) {
    if (!is.call(code)) return()
    if (is.name(code[[1]]) && as.character(code[[1]]) %in% c("<-", "=", "<<-") && length(code) == 3) {
      state$assignments <- c(list(list(name = all.vars(code[[2]])[1], calls = calls_in(code[[3]]))), state$assignments)
    }
    for (part in as.list(code)) if (!missing(part)) note_assignments(part)
  }
  calls_in <- function(code) {
    if (!is.call(code) || (identical(code[[1]], as.name("function")) && !isTRUE(attr(code, "applied")))) return(character())
    applies <- grepl("apply$|^Map$", one_line(code[[1]]))
    inner <- lapply(as.list(code), function(part) {
      if (missing(part) || !is.call(part)) return(NULL)
      calls_in(if (applies) structure(part, applied = TRUE) else part)
    })
    c(one_line(code), unlist(inner))
  }
  # The innermost running call whose value the script assigns.
  assigned_name <- function(calls) {
    for (call in rev(vapply(calls, function(call) if (object.size(call) < 1e5) one_line(call) else "", ""))) {
      for (assignment in state$assignments) if (call %in% assignment$calls) return(assignment$name)
    }
    NULL
  }

  enter <- function(name, frame, call, original, caller) {
    entry <- NULL
    if (state$depth == 0) {
      given <- Filter(function(argument) !eval(call("missing", as.name(argument)), frame), setdiff(names(formals(original)), "..."))
      values <- lapply(stats::setNames(nm = given), get, frame)
      calls <- utils::head(sys.calls(), -1)
      if (name == "predict_mgwrsar") {
        call <- c(Filter(function(one) grepl("predict$", one_line(one[[1]])[1]), calls), call)[[1]]
        original <- function(object, newdata, newdata_coords, W, ...) NULL
      }
      written <- tryCatch(as.list(match.call(original, call, envir = caller))[-1], error = function(error) list())
      sources <- vapply(written, function(code) if (is.language(code)) c(all.vars(code), "")[1] else "", "")
      entry <- c(
        call = as_text(name), line = state$line, name = as_text(c(assigned_name(calls), "")[1]),
        sources = as_object(stats::setNames(as_text(sources), names(sources))),
        arguments = as_object(vapply(self_contained(values, caller), encode, ""))
      )
    }
    state$depth <- state$depth + 1
    entry
  }
  leave <- function(entry, value) {
    state$depth <- state$depth - 1
    if (is.null(entry)) return()
    if (identical(value, state)) write_line(entry, stopped = as_text(geterrmessage())) else write_line(entry, result = describe(value))
  }

  # The function's own body stays in place, since it looks at its call and its frames. Its exits must not replace ours.
  adding_exits <- function(code) {
    if (!is.call(code) || identical(code[[1]], as.name("function"))) return(code)
    if (identical(code[[1]], as.name("on.exit"))) return(`$<-`(match.call(function(expr, add, after) NULL, code), "add", TRUE))
    for (k in seq_along(code)) if (is.call(code[[k]])) code[[k]] <- adding_exits(code[[k]])
    code
  }
  watch <- function(name, package) {
    original <- get(name, package)
    watched <- original
    body(watched) <- bquote({
      .entry <- .(enter)(.(name), environment(), sys.call(), .(original), parent.frame())
      on.exit(.(leave)(.entry, returnValue(.(state))))
      .(adding_exits(body(original)))
    })
    unlockBinding(name, package)
    assign(name, watched, package)
  }

  if (!suppressWarnings(suppressPackageStartupMessages(requireNamespace("mgwrsar", quietly = TRUE)))) {
    write_line(absent = "true")
    quit(save = "no")
  }
  write_line(versions = as_object(R = as_text(getRversion()), mgwrsar = as_text(utils::packageVersion("mgwrsar"))))
  WATCHED <- c(
    "MGWRSAR", "multiscale_gwr", "TDS_MGWR", "atds_gwr", "gtwr_HWB2010", "search_bandwidths", "golden_search_bandwidth",
    "golden_search_2d_bandwidth", "predict_mgwrsar", "mgwrsar_bootstrap_test", "mgwrsar_bootstrap_test_all"
  )
  for (name in intersect(WATCHED, ls(asNamespace("mgwrsar")))) watch(name, asNamespace("mgwrsar"))
  options(device = function(...) grDevices::pdf(NULL))
  assign("commandArgs", function(trailingOnly = FALSE) if (trailingOnly) character() else c("R", paste0("--file=", script)), attach(NULL, name = "port"))

  tryCatch(
    {
      lines <- vapply(attr(parse(script, keep.source = TRUE, encoding = "UTF-8"), "srcref"), `[`, 0L, 1)
      code <- parse(script, keep.source = FALSE, encoding = "UTF-8")
      for (k in seq_along(code)) {
        state$line <- lines[k]
        note_assignments(code[[k]])
        workers <- intersect(all.names(code[[k]]), c("parLapply", "parSapply", "parApply", "clusterApply", "clusterMap", "clusterEvalQ", "multisession"))
        if (length(workers)) write_line(call = as_text(workers[1]), line = state$line, elsewhere = "true")
        eval(code[[k]], globalenv())
      }
    },
    error = function(error) write_line(error = as_text(conditionMessage(error)), line = state$line)
  )
})
