# The forest on its own.

# The columns that a Python learner expects: entry, exit, event and any id.
forest_outcome <- function(formula, data, id, units = NULL) {
  outcome <- read_outcome(formula, data, units = units)
  columns <- lapply(outcome$settings[c("entry", "exit", "event")], function(name) {
    if (is.null(name)) rep(1, length(outcome$columns[[1]])) else outcome$columns[[name]]
  })
  if (!is.null(id)) columns$id <- as_labels(column_of(data, id)[[1]])
  list(table = as_table(columns, data), causes = outcome$settings$causes, units = outcome$units)
}

column_of <- function(data, name) {
  if (!is.character(name) || length(name) != 1 || !name %in% names(data)) {
    refuse("id and sample_weight must each name a column of the data, as text.")
  }
  as_table(as.list(data)[name], data)
}

ltdr_forest <- function(formula, data, id = NULL, sample_weight = NULL, ...) {
  settings <- seeded(checked_settings(...))
  if (!is.null(settings[["causes"]])) refuse("For competing causes, make the status a factor, as Surv expects.")
  data <- checked_data(data)
  weights <- if (!is.null(sample_weight)) column_of(data, sample_weight)
  outcome <- forest_outcome(formula, data, id)
  coding <- coding_of(formula, data, c(id, sample_weight))
  settings$causes <- outcome$causes
  kept <- in_python("forest", X = new_rows(coding, data), y = outcome$table, weights = weights, settings = settings)
  about <- list(format_version = stored_format, call = match.call(), formula = formula, coding = coding)
  structure(c(about, kept, list(units = outcome$units, rows = attr(data, "row.names"))), class = "ltdr_forest")
}

ask_forest <- function(forest, method, ...) ask(forest, method, list(...), "ltdr_forest")

check_request <- function(type, has_rows, has_id, has_given) {
  if (type != "survival" && has_id) refuse("With id, only survival can be predicted.")
  if (type != "incidence" && has_given) refuse("given is for type = \"incidence\" only.")
  if (!has_rows && (has_id || type != "survival")) refuse("Give newdata. Without it, only survival is predicted.")
}

predict.ltdr_forest <- function(object, newdata = NULL, times = NULL, type = c("survival", "incidence", "risk"),
                                id = NULL, given = NULL, ...) {
  chkDots(...)
  type <- match.arg(type)
  check_request(type, !is.null(newdata), !is.null(id), !is.null(given))
  if (is.null(newdata)) {
    return(as_predictions(ask_forest(object, "predict_oob", times = times), object$rows, times))
  }
  rows <- new_rows(object$coding, newdata, if (is.character(given)) given)
  if (type == "risk") return(stats::setNames(ask_forest(object, "predict", X = rows)$values, row.names(newdata)))
  found <- if (is.null(id)) {
    ask_forest(object, paste0("predict_", type), X = rows, times = times, given = given)
  } else {
    ask_forest(object, "predict_path", X = rows, y = path_of(object, newdata, id), times = times)
  }
  as_predictions(found, row.names(newdata), times)
}

# A path needs no status, so new rows need not have one.
path_of <- function(forest, newdata, id) {
  formula <- forest$formula
  left <- formula[[2]]
  if (is.call(left) && length(left) == 4) {
    formula[[2]] <- match.call(Surv, left)
    formula[[2]]$event <- 0
  }
  forest_outcome(formula, newdata, id, forest$units)$table[c("entry", "exit", "id")]
}

print.ltdr_forest <- function(x, ...) {
  cat("Relative risk forest of ", x$n_rows, " rows\n", label_of(x$formula), "\n", sep = "")
  cat(sprintf("%s: %s\n", names(x$settings), unlist(x$settings)), sep = "")
  invisible(x)
}

summary.ltdr_forest <- function(object, ...) c(object$settings, brier_score = ask_forest(object, "brier_score", ...))

ltdr_importance <- function(forest, ...) ask_forest(forest, "permutation_importance", ...)
