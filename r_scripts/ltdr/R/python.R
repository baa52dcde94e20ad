# Finding Python, asking it a question, and turning its errors and warnings into conditions.

protocol <- 1L
engine <- new.env(parent = emptyenv())

# This runs when the package is installed, in the folder of its source. ltdr_bridge is on no index, so that clone
# is the only place from which reticulate may be asked to install it.
clone <- normalizePath(file.path("..", ".."), winslash = "/", mustWork = FALSE)

.onLoad <- function(libname, pkgname) { # nolint: object_name_linter.
  prefix <- dirname(dirname(R.home()))
  beside_r <- Sys.glob(file.path(prefix, "lib", "python3*", "site-packages", "ltdr_bridge-*"))
  if (dir.exists(file.path(prefix, "conda-meta")) && length(beside_r)) {
    if (!reticulate::py_available()) reticulate::use_python(file.path(prefix, "bin", "python"), required = FALSE)
  } else if ("py_require" %in% getNamespaceExports("reticulate")) {
    declare <- getExportedValue("reticulate", "py_require")
    if (file.exists(file.path(clone, "ltdr_bridge", "version.py"))) {
      declare(paste0("ltdr_bridge @ file:///", gsub(" ", "%20", sub("^/", "", clone), fixed = TRUE)))
    }
  }
}

refuse <- function(..., code = "data") {
  stop(errorCondition(paste0(...), code = code, class = c(paste0("ltdr_", code, "_error"), "ltdr_error")))
}

doubt <- function(message, code) {
  classes <- c(paste0("ltdr_warning_", gsub("-", "_", code, fixed = TRUE)), "ltdr_warning")
  warning(warningCondition(message, code = code, class = classes))
}

without_engine <- function(condition) {
  python <- if (reticulate::py_available()) paste0(" from ", reticulate::py_config()$python)
  refuse(
    "The Python package ltdr_bridge 0.3.0 or later cannot be loaded", python, ". In a clone of ltdr_bridge, run\n",
    "  python3 -m venv .venv && .venv/bin/pip install .\n",
    "Then restart R, and before anything else call\n",
    "  Sys.setenv(RETICULATE_PYTHON = \"/path/to/the/clone/.venv/bin/python\")\n",
    "The cause was: ", conditionMessage(condition),
    code = "backend"
  )
}

# The converters are those that the Python package ships, so the two sides always agree on them.
started <- function() {
  if (is.null(engine$host)) {
    host <- tryCatch(reticulate::import("ltdr_bridge.r.host"), error = without_engine)
    engine$converter <- new.env(parent = baseenv())
    sys.source(host$CONVERTER, engine$converter)
    engine$host <- host
    reg.finalizer(engine, function(engine) try(engine$host$leave(), silent = TRUE), onexit = TRUE)
  }
  engine
}

interrupted <- function() {
  signalCondition(structure(list(), class = c("interrupt", "condition")))
  invokeRestart("abort")
}

# `request` names a function of ltdr_bridge.r.host, and the other arguments are passed to it.
in_python <- function(request, ..., backend = NULL) {
  answer <- started()$host$answer
  arguments <- sent_setting(list(...))
  # The R backend calls back into R. If R freed a Python object meanwhile, older versions of reticulate would crash.
  if (identical(backend, "r")) gc()
  reply <- answer(protocol, request, arguments)
  notes <- received(reply[[2]])
  if (identical(notes$error$code, "interrupt")) interrupted()
  for (note in notes$warnings) doubt(note$message, note$code)
  if (!is.null(notes$error)) refuse(notes$error$message, code = notes$error$code)
  received(reply[[1]])
}

# The layout of a fit or a forest, which saveRDS stores. Later versions of the package must open every earlier one.
stored_format <- 1L

state_of <- function(object, class = "ltdr") {
  if (!inherits(object, class)) refuse("This needs the result of ", class, "().")
  if (object$format_version > stored_format) {
    refuse("This was saved in format ", object$format_version, ", by a newer ltdr. Upgrade to open it.")
  }
  object$state
}

# Calls a method of the Python object. The `settings` that are NULL keep their defaults.
ask <- function(object, method, settings = list(), class = "ltdr") {
  settings <- Filter(Negate(is.null), named(settings))
  state <- state_of(object, class)
  in_python("ask", state = state, method = method, settings = settings, backend = object[["backend"]])
}

named <- function(settings) {
  if (length(settings) && (is.null(names(settings)) || !all(nzchar(names(settings))))) {
    refuse("Every option needs its name, as in start = 50.")
  }
  stats::setNames(Map(plain_setting, settings, names(settings)), as.character(names(settings)))
}

# Names make a dict in Python, which only two options take.
plain_setting <- function(value, name) {
  if (inherits(value, "difftime")) refuse("Give ", name, " as a plain number, in the unit of the fit's times.")
  if (is.factor(value)) value <- stats::setNames(as.character(value), names(value))
  if (is.atomic(value) && !name %in% c("causes", "hazard_ratios")) unname(value) else value
}

# Drawn from R's own stream, so that set.seed fixes the result.
seeded <- function(settings) {
  if (is.null(settings[["random_state"]])) settings$random_state <- sample.int(.Machine$integer.max, 1L)
  settings
}
