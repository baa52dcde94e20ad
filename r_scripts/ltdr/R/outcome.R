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
  units <- unlist(lapply(attr(surv, "inputAttributes")[c("time", "time2")], `[[`, "units"))
  if (length(unique(units)) > 1) refuse("The times of ", label, " were in different units. Convert them to one.")
  times <- setdiff(names(values), "event")
  if (length(units)) values[times] <- lapply(values[times], as.difftime, units = units[[1]])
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

# Durations count in the unit of the exit, as they do in Surv, or in R's `units` if those are given. If the user names
# a `unit`, Python converts them.
in_one_unit <- function(values, unit, units) {
  timed <- vapply(values, inherits, TRUE, "difftime") & names(values) != "event"
  if (any(timed) && is.null(unit)) {
    if (is.null(units)) units <- units(values[timed][[sum(timed)]])
    values[timed] <- lapply(values[timed], as.numeric, units = units)
    if (units %in% c("days", "weeks")) unit <- units
  }
  list(values = values, unit = unit, units = units)
}

# Gives the `columns`, under the names that the user wrote, and the `settings` of the Python function that name them.
read_outcome <- function(formula, data, settings = list(), units = NULL) {
  found <- surv_arguments(formula, data)
  timed <- in_one_unit(found$values, settings[["unit"]], units)
  values <- timed$values
  labels <- found$labels
  own <- list()
  if (is.null(values$entry)) {
    values$entry <- 0
    labels[["entry"]] <- "(entry)"
  }
  if (!is.null(values$event) && is.null(c(settings[["event_value"]], settings[["causes"]]))) {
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
  list(columns = columns, settings = c(roles, own), units = timed$units)
}
