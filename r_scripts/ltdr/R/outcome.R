# The left side of a formula: columns of entry, exit and event, with the meanings that Surv gives them.

label_of <- function(expression) paste(deparse(expression, 500L, backtick = FALSE), collapse = " ")

# Surv itself blanks the entry of a row whose exit is not after it, which would hide the cause. So where the left side
# calls it, its arguments are read one by one.
surv_arguments <- function(formula, data) {
  if (!inherits(formula, "formula") || length(formula) != 3) {
    refuse("The formula must look like Surv(entry, exit, event) ~ covariates.")
  }
  left <- formula[[2]]
  if (is.call(left) && label_of(left[[1]]) %in% c("Surv", "survival::Surv")) {
    given <- as.list(match.call(Surv, left))[-1]
    if (all(names(given) %in% c("time", "time2", "event"))) {
      roles <- list("exit", c("exit", "event"), c("entry", "exit", "event"))[[length(given)]]
      names(given) <- roles
      return(list(values = lapply(given, eval, data, environment(formula)), labels = vapply(given, label_of, "")))
    }
  }
  surv_columns(eval(left, data, environment(formula)), label_of(left))
}

surv_columns <- function(surv, label) {
  type <- if (inherits(surv, "Surv")) attr(surv, "type") else "none"
  if (!type %in% c("right", "counting", "mright", "mcounting")) {
    refuse("The left side of the formula must be a Surv of right-censored times, with or without entry times.")
  }
  values <- as.list(as.data.frame(unclass(surv)))
  names(values) <- c(if (length(values) == 3) "entry", "exit", "event")
  states <- attr(surv, "states")
  if (!is.null(states)) values$event <- factor(values$event, c(0, seq_along(states)), c("", states))
  list(values = values, labels = stats::setNames(paste(label, names(values), sep = "."), names(values)))
}

# A factor's first level is censoring, and its others are causes. Numbers are 0 and 1, or 1 and 2.
read_status <- function(status, label) {
  if (is.factor(status)) {
    codes <- as.integer(status) - 1L
    present <- sort(setdiff(codes, c(0L, NA)))
    if (!length(present)) refuse("There are no events: the first level of ", label, " means censored.")
    causes <- as.list(stats::setNames(present, levels(status)[present + 1]))
    return(list(column = codes, settings = list(causes = causes)))
  }
  codes <- if (is.numeric(status) || is.logical(status)) suppressWarnings(Surv(rep(1, length(status)), status)[, 2])
  if (is.null(codes) || any(is.na(codes) & !is.na(status))) {
    refuse(
      "The status ", label, " must be 0 and 1, 1 and 2, or FALSE and TRUE. For competing causes, make it a factor ",
      "whose first level means censored."
    )
  }
  list(column = codes, settings = list(event_value = 1L))
}

# Durations count in the unit of the exit, as they do in Surv, unless the user names another `unit`.
in_one_unit <- function(values, unit) {
  timed <- vapply(values, inherits, TRUE, "difftime") & names(values) != "event"
  if (any(timed) && is.null(unit)) {
    own <- units(values[timed][[sum(timed)]])
    values[timed] <- lapply(values[timed], as.numeric, units = own)
    if (own %in% c("days", "weeks")) unit <- own
  }
  list(values = values, unit = unit)
}

# Gives the `columns`, under the names that the user wrote, and the `settings` of the Python function that name them.
read_outcome <- function(formula, data, settings = list()) {
  found <- surv_arguments(formula, data)
  timed <- in_one_unit(found$values, settings[["unit"]])
  values <- timed$values
  labels <- found$labels
  own <- list()
  if (is.null(values$entry)) {
    values$entry <- 0
    labels[["entry"]] <- "(entry)"
  }
  if (!is.null(values$event) && !any(c("event_value", "causes", "blank_event") %in% names(settings))) {
    status <- read_status(values$event, labels[["event"]])
    values$event <- status$column
    own <- status$settings
  }
  size <- length(values$exit)
  if (!all(lengths(values) %in% c(1, size))) refuse("The arguments of Surv must have the same length.")
  labels[] <- make.unique(labels)
  columns <- lapply(values, function(column) unname(rep(column, length.out = size)))
  names(columns) <- labels[names(values)]
  own$unit <- timed$unit
  event <- if (!is.null(values$event)) labels[["event"]]
  roles <- list(entry = labels[["entry"]], exit = labels[["exit"]], event = event)
  list(columns = columns, settings = c(roles, own))
}
