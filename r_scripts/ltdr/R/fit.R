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
  # haven keeps SPSS's codes for missing values, with a note that they are missing.
  for (k in which(vapply(data, inherits, TRUE, "haven_labelled"))) data[[k]] <- without_codes(data[[k]])
  data
}

without_codes <- function(column) {
  values <- as.vector(unclass(column))
  range <- attr(column, "na_range")
  in_range <- if (is.null(range)) FALSE else values >= range[1] & values <= range[2]
  replace(values, which(values %in% attr(column, "na_values") | in_range), NA)
}

checked_settings <- function(...) {
  advice <- c(
    weights = "Name the column of weights as text, with sample_weight =.",
    subset = "Take the subset of the data first.",
    na.action = "Use invalid = \"drop\" or missing = \"impute\"."
  )
  for (name in intersect(...names(), names(advice))) refuse("There is no option called ", name, ". ", advice[[name]])
  settings <- named(list(...))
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
    backend = settings[["backend"]],
    competing = !is.null(settings[["causes"]])
  )
  structure(c(about, kept), class = "ltdr")
}

# A column may be both a covariate and, say, a group. It is sent once, and as a factor if the formula made it one.
with_covariates <- function(options, built) {
  for (name in intersect(names(options), names(built))) {
    if (!identical(as.character(as_labels(options[[name]])), as.character(as_labels(built[[name]])))) {
      refuse("An option names the column ", name, ", and so does the formula in another form. Copy it to a new name.")
    }
  }
  c(Filter(is.factor, built), options, built)
}

# In survfit, the right side would give groups.
about_unused <- function(built, settings) {
  methods <- unlist(settings[["methods"]])
  is_plain <- length(methods) && all(methods %in% c("product_limit", "naive")) && is.null(settings[["treatment"]])
  if (is_plain && length(built)) {
    doubt("These methods use no covariates. For a curve for each group, use by =.", "unused-covariates")
  }
}

ltdr <- function(formula, data = NULL, ...) {
  data <- checked_data(data)
  settings <- seeded(checked_settings(...))
  outcome <- read_outcome(formula, data, settings)
  named_by <- function(options) unlist(Filter(is.character, settings[intersect(options, names(settings))]))
  own <- Filter(Negate(is.null), settings[intersect(model_options, names(settings))])
  formulas <- c(list(covariates = formula), lapply(own, as_formula, formula))
  codings <- lapply(formulas, coding_of, data, c(named_by(column_options), all.vars(formula[[2]])))
  covariates <- lapply(codings, function(coding) build_columns(coding, data)$columns)
  built <- do.call(c, unname(covariates))
  if (identical(settings[["missing"]], "impute")) check_imputable(codings, built)
  about_unused(built, settings)
  options <- c(
    lapply(columns_named(named_by(label_options), data, formula), as_labels),
    columns_named(c(named_by(column_options), strata_of(settings)), data, formula)
  )
  columns <- c(outcome$columns, with_covariates(options, built), spare_columns(data))
  settings[names(outcome$settings)] <- outcome$settings
  settings[names(covariates)] <- lapply(covariates, function(own) as.list(names(own)))
  kept <- in_python("fit", data = as_table(columns, data), settings = settings, backend = settings[["backend"]])
  new_fit(kept, match.call(), codings, settings)
}

ltdr_learner <- function(name = c("Cox", "ProductLimit", "RelativeRiskForest", "SplineCox", "Stack"), ...) {
  structure(c(list(ltdr_learner = match.arg(name)), named(list(...))), class = "ltdr_learner")
}
