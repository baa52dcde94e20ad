# ltdr() and its relatives, which turn a formula and a table into a request for a fit.

label_options <- c("by", "treatment", "id", "cluster", "sample_strata")
column_options <- c(label_options, "sample_weight", "frequency", "folds", "imputations", "origin", "study_end")
model_options <- paste0(c("event", "entry", "censoring", "treatment"), "_covariates")

# Without `data`, as inside with(), columns are looked up where the formula was written.
columns_named <- function(names, data, formula) {
  found <- lapply(names, function(name) if (is.null(data)) get0(name, environment(formula)) else data[[name]])
  Filter(function(column) !is.null(column) && !is.function(column), stats::setNames(found, names))
}

# So that a group is called 1, and not 1.0.
as_labels <- function(column) {
  is_whole <- is.double(column) && !is.object(column) && all(column == round(column) & abs(column) < 2^31, na.rm = TRUE)
  if (is_whole) as.integer(column) else column
}

# Python looks for a column that shows several rows to be one subject's, so the other plain columns go along.
spare_columns <- function(data) {
  is_plain <- function(column) {
    text <- c(character(), levels(column), if (is.character(column)) column)
    class(column)[1] %in% c("numeric", "integer", "logical", "character", "factor", "ordered") && all(validUTF8(text))
  }
  Filter(is_plain, as.list(data)[nzchar(names(data))])
}

# Of the columns that share a name, the first is kept.
as_table <- function(columns, data, size = NROW(columns[[1]])) {
  columns <- columns[!duplicated(names(columns))]
  if (any(unequal <- vapply(columns, NROW, 0) != size)) {
    refuse("The variable ", names(columns)[unequal][1], " does not have the ", size, " values that the others have.")
  }
  labels <- if (is.data.frame(data) && nrow(data) == size && .row_names_info(data) > 0) attr(data, "row.names")
  structure(columns, class = "data.frame", row.names = if (is.null(labels)) .set_row_names(size) else labels)
}

checked_data <- function(data) {
  if (inherits(data, "mids")) refuse("For tables that mice has imputed, use ltdr_pool.")
  if (!is.null(data) && !is.data.frame(data)) refuse("data must be a data frame, not a ", class(data)[1], ".")
  data
}

checked_settings <- function(settings) {
  settings <- named(settings)
  for (name in intersect(names(settings), c("entry", "exit", "event", "covariates", "follow_up"))) {
    refuse("The formula gives the times, the event and the covariates, so leave out ", name, " =.")
  }
  settings
}

as_formula <- function(covariates, like) {
  if (inherits(covariates, "formula")) return(covariates)
  stats::reformulate(c("1", sprintf("`%s`", covariates)), env = environment(like))
}

strata_of <- function(settings) {
  unlist(lapply(settings, function(value) if (inherits(value, "ltdr_learner")) value[["strata"]]), use.names = FALSE)
}

new_fit <- function(kept, call, codings, settings) {
  about <- list(
    format_version = stored_format, call = call, codings = codings,
    groups = unlist(settings[intersect(c("by", "treatment"), names(settings))], use.names = FALSE),
    strata = strata_of(settings["event_model"]),
    level = if (is.null(settings[["level"]])) 0.95 else settings[["level"]],
    competing = !is.null(settings[["causes"]])
  )
  structure(c(about, kept), class = "ltdr")
}

ltdr <- function(formula, data = NULL, ...) {
  data <- checked_data(data)
  settings <- seeded(checked_settings(list(...)))
  outcome <- read_outcome(formula, data, settings)
  named_by <- function(options) unlist(Filter(is.character, settings[intersect(options, names(settings))]))
  own <- Filter(Negate(is.null), settings[intersect(model_options, names(settings))])
  formulas <- c(list(covariates = formula), lapply(own, as_formula, formula))
  codings <- lapply(formulas, coding_of, data, named_by(column_options))
  covariates <- lapply(codings, function(coding) build_columns(coding, data)$columns)
  if (identical(settings[["missing"]], "impute")) Map(check_imputable, codings, covariates)
  columns <- c(
    outcome$columns, lapply(columns_named(named_by(label_options), data, formula), as_labels),
    do.call(c, unname(covariates)),
    columns_named(c(named_by(column_options), strata_of(settings)), data, formula),
    spare_columns(data)
  )
  settings[names(outcome$settings)] <- outcome$settings
  settings[names(covariates)] <- lapply(covariates, function(own) as.list(names(own)))
  new_fit(in_python("fit", data = as_table(columns, data), settings = settings), match.call(), codings, settings)
}

ltdr_learner <- function(name = c("Cox", "ProductLimit", "RelativeRiskForest", "SplineCox", "Stack"), ...) {
  structure(c(list(ltdr_learner = match.arg(name)), named(list(...))), class = "ltdr_learner")
}

ltdr_imputation_terms <- function(formula, data, ...) {
  settings <- checked_settings(list(...))
  outcome <- read_outcome(formula, checked_data(data), settings)
  others <- columns_named(unlist(Filter(is.character, settings[names(settings) %in% column_options])), data, formula)
  settings[names(outcome$settings)] <- outcome$settings
  in_python("terms", data = as_table(c(outcome$columns, others), data), settings = settings)
}

pool_fits <- function(fits, call) {
  states <- lapply(unname(fits), state_of)
  bases <- lapply(fits, function(fit) lapply(fit$codings, function(coding) attr(coding$terms, "predvars")))
  if (length(unique(bases)) > 1) {
    refuse("The fits differ in their terms, or in the knots of a spline. Give ltdr_pool the tables and the formula.")
  }
  pooled <- fits[[1]]
  kept <- c(in_python("pool", states = states), call = call)
  pooled[names(kept)] <- kept
  pooled
}

ltdr_pool <- function(imputed, formula = NULL, ...) {
  if (inherits(imputed, "mira")) imputed <- imputed$analyses
  if (inherits(imputed, "mids")) imputed <- mice::complete(imputed, "all")
  are_all <- function(class) is.list(imputed) && length(imputed) > 1 && all(vapply(imputed, inherits, TRUE, class))
  if (are_all("ltdr")) {
    if (length(formula) + ...length()) refuse("These are fits already, so give neither a formula nor options.")
    return(pool_fits(imputed, match.call()))
  }
  if (!are_all("data.frame")) {
    refuse("imputed must be the result of mice(), or a list of at least two data frames or fits.")
  }
  stacked <- do.call(rbind, c(unname(imputed), make.row.names = FALSE))
  stacked$.imp <- rep(seq_along(imputed), vapply(imputed, nrow, 0L))
  fit <- ltdr(formula, stacked, ..., imputations = ".imp")
  fit$call <- match.call()
  fit
}
