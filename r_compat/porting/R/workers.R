# Finds out whether the script starts R processes that have no recorder.
#
# A cluster's master accepts one socket from each worker. A worker with a recorder logs that it connected, so
# more sockets than such workers means that some ran unseen, for example on another machine.

watch_for_workers <- function() {
  log_socket <- function(end) if (!nzchar(Sys.getenv(RUNNING))) write_entry(socket = as_text(end))
  first_process <- Sys.getpid()
  accept <- socketAccept
  connect <- socketConnection
  replace_function("socketAccept", baseenv(), function(...) {
    connection <- accept(...)
    log_socket("master")
    connection
  })
  replace_function("socketConnection", baseenv(), function(host = "localhost", port, server = FALSE, ...) {
    connection <- connect(host, port, server, ...)
    if (Sys.getpid() != first_process) assignments <<- list() # a forked worker is not running its master's code
    log_socket(if (server) "master" else "worker")
    connection
  })

  # These packages start R in ways that switch the recorder off, or that it cannot follow.
  log_unseen <- function(package) write_entry(unseen = as_text(package))
  for (package in c("Rmpi", "pbdMPI", "clustermq")) setHook(packageEvent(package, "onLoad"), function(name, ...) log_unseen(name))
  setHook(packageEvent("callr", "onLoad"), function(...) {
    prepare <- asNamespace("callr")$setup_context
    if (is.null(prepare)) return(log_unseen("callr"))
    replace_function("setup_context", asNamespace("callr"), function(...) {
      log_unseen("callr")
      prepare(...)
    })
  })
}
