# Comparisons, regression, sensitivity, diagnostics and the report. Each is the Python method of the same name.

ltdr_compare <- function(fit, estimand, at, ...) ask(fit, "compare", list(estimand = estimand, at = at, ...))

ltdr_equality_test <- function(fit, ...) ask(fit, "equality_test", list(...))

ltdr_hazard_ratio <- function(fit, end = NULL, ...) ask(fit, "hazard_ratio", list(end = end, ...))

ltdr_regression <- function(fit, terms, outcome, time, link = NULL) {
  state_of(fit)
  settings <- list(terms = regression_terms(terms, fit), outcome = outcome, time = time, link = link)
  found <- ask(fit, "regression", settings)
  structure(found$table, tests = found$tests, effects = found$effects)
}

ltdr_sensitivity <- function(fit, times, hazard_ratios = NULL, ...) {
  ask(fit, "sensitivity", list(times = times, hazard_ratios = hazard_ratios, ...))
}

ltdr_diagnostics <- function(fit, ...) structure(ask(fit, "diagnostics", list(...)), class = "ltdr_diagnostics")

print.ltdr_diagnostics <- function(x, ...) {
  for (check in x) {
    cat(check$title, if (check$flagged) " [flagged]", "\n", sep = "")
    cat(strwrap(check$reading, indent = 2, exdent = 2), sep = "\n")
  }
  invisible(x)
}

ltdr_report <- function(fit, path, ...) {
  ask(fit, "to_html", list(path = normalizePath(path, mustWork = FALSE), ...))
  invisible(path)
}
