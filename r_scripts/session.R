# Calling R from Python without leaving a trace in the user's session.

# Returns a function that puts the random state, and the kind of generator, back as they are now.
remember_random_state <- function() {
  seed <- globalenv()$.Random.seed
  kind <- RNGkind()
  forget <- function() rm(list = intersect(".Random.seed", names(globalenv())), envir = globalenv())
  function() {
    if (is.null(seed)) {
      suppressWarnings(RNGkind(kind[1], kind[2], kind[3]))
      forget()
    } else {
      assign(".Random.seed", seed, envir = globalenv())
    }
    # R holds the state in memory too, and compiled callers such as reticulate write that back when they return.
    # Drawing nothing loads it from .Random.seed or, if there is none, from the clock.
    sample.int(1L, 0L)
    if (is.null(seed)) forget()
  }
}

# Calls `fun` on `arguments`, seeded and in silence. Returns list(value, error, warnings).
guarded_call <- function(fun, arguments, seed = 1L) {
  restore_random_state <- remember_random_state()
  # One core: a fork of an embedded R is not safe. The rest shield us from the user's settings.
  settings <- options(
    mc.cores = 1L, rf.cores = 1L, warn = 0, OutDec = ".", na.action = "na.omit",
    contrasts = c("contr.treatment", "contr.treatment")
  )
  on.exit({
    options(settings)
    restore_random_state()
  })
  set.seed(seed, kind = "Mersenne-Twister", normal.kind = "Inversion", sample.kind = "Rejection")
  result <- list(value = NULL, error = character(), warnings = character())
  utils::capture.output(invisible(tryCatch(
    withCallingHandlers(
      result["value"] <- list(do.call(fun, arguments, quote = TRUE)),
      warning = function(condition) {
        result$warnings <<- c(result$warnings, enc2utf8(conditionMessage(condition)))
        tryInvokeRestart("muffleWarning")
      },
      message = function(condition) tryInvokeRestart("muffleMessage")
    ),
    error = function(condition) result$error <<- enc2utf8(conditionMessage(condition))
  )))
  result
}

# Loads a package without attaching it, and returns its version.
package_version_of <- function(name) {
  loadNamespace(name)
  as.character(utils::packageVersion(name))
}

r_version <- function() as.character(getRversion())

# For fitted models that travel between processes.
to_bytes <- function(object) serialize(object, NULL)
from_bytes <- function(bytes) unserialize(bytes)
