# Follows the script's own statements: their lines, the names that they assign, and the figures that they print.

assignments <- list() # the latest first

follow_statements <- function(script) {
  parsed <- tryCatch(parse(script, keep.source = TRUE, encoding = "UTF-8"), error = function(error) NULL)
  lines <- vapply(attr(parsed, "srcref"), `[`, 0L, 1)
  code <- if (length(lines)) parse(script, keep.source = FALSE, encoding = "UTF-8")
  position <- 0
  begin_next <- function() {
    position <<- position + 1
    if (position > length(code)) return()
    write_entry(line = lines[position], assigns = as_text(c(assigned_by(code[[position]]), "")[1]))
    note_assignments(code[[position]])
  }
  # R calls this after each statement at the top level.
  addTaskCallback(function(statement, value, ...) {
    try(log_figure(statement, value), silent = TRUE)
    begin_next()
    TRUE
  })
  globalCallingHandlers(error = function(error) write_entry(error = as_text(conditionMessage(error))))
  is_absent <- function(package) !nzchar(system.file(package = package))
  log_absent <- function(...) write_entry(absent = as_array(as_text(Filter(is_absent, c("mgwrsar", OTHER_PACKAGES)))))
  reg.finalizer(parent.env(environment()), log_absent, onexit = TRUE)
  begin_next()
}

function_name <- function(code) if (is.call(code) && is.name(code[[1]])) as.character(code[[1]]) else ""

assigned_by <- function(code) {
  if (function_name(code) %in% c("<-", "=", "<<-") && length(code) == 3) c(all.vars(code[[2]]), "")[1]
}

note_assignments <- function(code) {
  if (!is.call(code)) return()
  if (!is.null(name <- assigned_by(code))) {
    noted <- list(name = name, calls = calls_in(code[[3]]), inputs = all.vars(code[[3]]))
    assignments <<- c(list(noted), assignments)
  }
  for (part in as.list(code)) if (!missing(part)) note_assignments(part)
}

# The statements of each file that source() is running are noted once.
note_sourced_files <- function() {
  for (k in seq_len(sys.nframe())) {
    frame <- sys.frame(k)
    if (!identical(sys.function(k), source) || isTRUE(frame$.is_noted)) next
    for (statement in frame$exprs) note_assignments(statement)
    frame$.is_noted <- TRUE
  }
}

# The calls whose values go into an expression. Those in a function count only if it is applied there.
calls_in <- function(code, is_applied = FALSE) {
  if (!is.call(code) || (function_name(code) == "function" && !is_applied)) return(character())
  applies <- grepl("[aA]pply$|^Map$", one_line(code[[1]]))
  inner <- lapply(as.list(code), function(part) if (!missing(part)) calls_in(part, applies))
  c(one_line(code), unlist(inner))
}

# The variable that takes the value of the innermost running call that is assigned at all.
assigned_name <- function(stack) {
  for (call in rev(stack)) {
    if (utils::object.size(call) > 1e5) next # do.call() puts whole tables into a call
    text <- one_line(call)
    for (assignment in assignments) if (text %in% assignment$calls) return(assignment$name)
  }
  ""
}

# These variables, and all that they were computed from.
origins_of <- function(variables) {
  for (assignment in assignments) if (assignment$name %in% variables) variables <- union(variables, assignment$inputs)
  variables
}

ARITHMETIC <- c("(", "+", "-", "*", "/", "^", "sqrt", "abs", "log", "exp", "mean", "sum")
LOOKING_UP <- c("$", "@", "[", "[[", "(", "-", ":", "c")

# Logs a statement that shows a model's slot, or works out a few numbers, such as the error of a prediction.
log_figure <- function(statement, value) {
  name <- assigned_by(statement)
  code <- if (!is.null(name)) statement[[3]] else if (function_name(statement) == "print") statement[[2]] else statement
  if (!is.call(code) || !is.numeric(value) || length(value) > 12) return()
  tree <- as_tree(code)
  # An assignment may have changed what the expression was computed from.
  if (identical(eval(code, globalenv()), value)) write_entry(figure = as_text(c(name, one_line(code))[1]), tree = tree)
}

only_looks_up <- function(code) {
  !is.call(code) || (function_name(code) %in% LOOKING_UP && all(vapply(as.list(code)[-1], only_looks_up, TRUE)))
}

# An expression as a tree of arithmetic, whose leaves are slots of models and vectors. Anything else stops.
as_tree <- function(code) {
  operation <- function_name(code)
  if (operation %in% ARITHMETIC && is.null(names(code))) {
    return(as_object(operation = as_text(operation), of = as_array(vapply(as.list(code)[-1], as_tree, ""))))
  }
  stopifnot(only_looks_up(code))
  if (operation %in% c("@", "$")) {
    owner <- eval(code[[2]], globalenv())
    model <- if (is_model(owner)) owner else best_model(owner)
    if (!is.null(model)) return(as_object(model = as_text(model_key(model)), slot = as_text(as.character(code[[3]]))))
  }
  value <- eval(code, globalenv())
  stopifnot(is.numeric(value), NCOL(value) == 1)
  as_object(key = as_text(checksum(value)), values = as_numbers(value))
}
