# The usual generics for a fit.

print.ltdr <- function(x, ...) {
  cat(suppressWarnings(ask(x, "summary", list(...)), "ltdr_warning"), "\n") # the summary shows them itself
  invisible(x)
}

summary.ltdr <- function(object, times = NULL, estimand = "survival", ...) {
  estimand <- match.arg(estimand, c("survival", "incidence", "rmst", "time_lost", "quantile", "band"))
  ask(object, estimand, c(if (estimand == "quantile") list(q = times) else list(times = times), list(...)))
}

check_level <- function(fit, level) {
  if (!isTRUE(all.equal(level, fit$level))) {
    refuse("This fit has limits at the level ", fit$level, ". For others, fit again with level = ", level, ".")
  }
}

confint.ltdr <- function(object, parm = NULL, level = object$level, ...) {
  check_level(object, level)
  table <- if (is.null(parm)) summary(object, ...) else summary(object, parm, ...)
  keys <- table[seq_len(match("estimate", names(table)) - 1)]
  if (length(object$methods) == 1 && length(keys) > 1) keys$method <- NULL
  shares <- paste(format(50 + c(-50, 50) * level, trim = TRUE), "%")
  structure(cbind(table$lower, table$upper), dimnames = list(do.call(paste, c(unname(keys), sep = ", ")), shares))
}

tidy.ltdr <- function(x, ..., conf.int = TRUE, conf.level = x$level) { # nolint: object_name_linter.
  check_level(x, conf.level)
  table <- summary(x, ...)
  names(table)[match(c("se", "lower", "upper"), names(table))] <- c("std.error", "conf.low", "conf.high")
  if (conf.int) table else table[setdiff(names(table), c("conf.low", "conf.high"))]
}

# The covariates of `newdata` as they were built for the fit, and the `others` as they are.
new_rows <- function(coding, newdata, others = NULL) {
  if (!is.data.frame(newdata)) refuse("newdata must be a data frame.")
  newdata <- checked_data(newdata)
  absent <- setdiff(others, names(newdata))
  if (length(absent)) refuse("newdata lacks the column ", absent[1], ".")
  columns <- c(lapply(as.list(newdata)[others], as_labels), build_columns(coding, newdata)$columns)
  as_table(stats::setNames(columns, as.character(names(columns))), newdata, nrow(newdata))
}

# A matrix of rows by times or, with causes, an array of rows by times by causes.
as_predictions <- function(found, rows, times) {
  labels <- list(if (is.null(found$rows)) rows else found$rows, time = as.character(times))
  if (!is.null(found$causes)) labels$cause <- found$causes
  array(found$values, unname(lengths(labels)), labels)
}

predict.ltdr <- function(object, newdata, times, type = c("survival", "incidence"), given = NULL, ...) {
  state_of(object)
  coding <- object$codings[[if (is.null(object$codings$event_covariates)) "covariates" else "event_covariates"]]
  rows <- new_rows(coding, newdata, c(object$groups, object$strata, if (is.character(given)) given))
  settings <- list(new_rows = rows, times = times, given = given, ...)
  found <- ask(object, paste0("predict_", match.arg(type)), settings)
  if (is.data.frame(found)) found else as_predictions(found, row.names(newdata), times)
}
