# The right side of a formula, built by R's own rules. A term that is one variable stays one column, so that a factor
# is still a category in a forest, an imputation or a regression. Other terms become the columns of model.matrix.

check_terms <- function(terms) {
  variables <- as.list(attr(terms, "variables"))[-1]
  calls <- vapply(Filter(is.call, variables), function(variable) label_of(variable[[1]]), "")
  advice <- c(
    strata = "Use by = for separate curves, or event_model = ltdr_learner(\"Cox\", strata = \"site\").",
    cluster = "Name the column with cluster =.",
    frailty = "Name the column with cluster =.",
    pspline = "Use splines::ns(), or event_model = \"spline\".",
    ridge = "Use event_model = ltdr_learner(\"Cox\", penalty = 1).",
    offset = "The models take no offset.",
    tt = "Covariates must be fixed at time 0."
  )
  for (name in intersect(sub("^survival::|^stats::|(?<=frailty)\\..*", "", calls, perl = TRUE), names(advice))) {
    refuse("The formula cannot have ", name, "(). ", advice[[name]])
  }
}

# What is needed to build the same columns from new rows. A dot leaves out the columns that are `spoken_for`.
coding_of <- function(formula, data, spoken_for = character()) {
  others <- if (is.data.frame(data)) data[setdiff(names(data), spoken_for)]
  terms <- stats::delete.response(stats::terms(formula, data = others))
  check_terms(terms)
  attr(terms, "intercept") <- 1L
  frame <- stats::model.frame(terms, data, na.action = stats::na.pass, drop.unused.levels = TRUE)
  coding <- list(terms = attr(frame, "terms"), levels = stats::.getXlevels(terms, frame))
  coding$clocks <- unlist(lapply(as.list(data)[intersect(all.vars(terms), names(data))], clock_of))
  built <- build_columns(coding, data)
  c(coding, built[c("contrasts", "sources")])
}

clock_of <- function(values) {
  if (inherits(values, "difftime")) units(values) else if (inherits(values, c("Date", "POSIXt"))) class(values)[1]
}

# R would take the number behind a date or a duration, whatever it counts.
on_same_clocks <- function(data, clocks) {
  for (name in intersect(names(clocks), names(data))) {
    if (inherits(data[[name]], "difftime") && !clocks[[name]] %in% c("Date", "POSIXct", "POSIXlt")) {
      units(data[[name]]) <- clocks[[name]]
    }
    if (!identical(clock_of(data[[name]]), clocks[[name]])) {
      refuse("The column ", name, " must be the same kind of date or duration as in the fit: ", clocks[[name]], ".")
    }
  }
  data
}

plain_variable <- function(values) {
  if (is.factor(values)) {
    return(factor(as.integer(values), seq_along(levels(values)), ifelse(is.na(levels(values)), "<NA>", levels(values))))
  }
  if (is.logical(values)) as.logical(values) else replace(as.numeric(values), is.na(values), NA)
}

# Gives the `columns`, and in `sources` the names of those that each term became.
build_columns <- function(coding, data) {
  terms <- coding$terms
  labels <- attr(terms, "term.labels")
  if (!length(labels)) return(list(columns = list(), contrasts = NULL, sources = list()))
  data <- on_same_clocks(data, coding$clocks)
  frame <- stats::model.frame(terms, data, na.action = stats::na.pass, xlev = coding$levels)
  stats::.checkMFClasses(attr(terms, "dataClasses"), frame)
  variables <- lapply(seq_along(labels), function(term) which(attr(terms, "factors")[, term] > 0))
  is_plain <- vapply(variables, function(own) length(own) == 1 && NCOL(frame[[own[1]]]) == 1, TRUE)
  matrix <- if (!all(is_plain)) stats::model.matrix(terms, frame, coding$contrasts)
  parts <- lapply(seq_along(labels), function(term) {
    if (is_plain[term]) return(lapply(frame[variables[[term]]], plain_variable))
    as.list(as.data.frame(matrix[, attr(matrix, "assign") == term, drop = FALSE], optional = TRUE))
  })
  sources <- stats::setNames(lapply(parts, names), labels)
  list(columns = do.call(c, parts), contrasts = attr(matrix, "contrasts"), sources = sources)
}

# A column that is imputed on its own would lose its tie to the other columns that were built from the same variable.
check_imputable <- function(codings, columns) {
  sources <- do.call(c, unname(lapply(codings, `[[`, "sources")))
  sources <- sources[!duplicated(names(sources))]
  uses <- lapply(names(sources), function(label) all.vars(str2lang(label)))
  for (term in seq_along(uses)) {
    own <- sources[[term]]
    is_tied <- length(own) > 1 || length(uses[[term]]) > 1 || any(uses[[term]] %in% unlist(uses[-term]))
    if (is_tied && anyNA(columns[own], recursive = TRUE)) {
      refuse(
        "The term ", names(sources)[term], " has missing values, but a variable that is part of a spline, an ",
        "interaction or several terms cannot be imputed here. Impute with mice, and use ltdr_pool."
      )
    }
  }
}

# The terms of a regression, over the columns that the fit has.
regression_terms <- function(formula, fit) {
  if (is.character(formula)) return(if (length(formula) == 1) formula else as.list(formula))
  if (!inherits(formula, "formula") || length(formula) != 2) refuse("terms must be a one-sided formula, such as ~ sex.")
  terms <- stats::terms(formula)
  if (!attr(terms, "intercept")) refuse("A regression always has an intercept, or a baseline hazard.")
  check_terms(terms)
  if (!length(attr(terms, "term.labels"))) return("1")
  sources <- do.call(c, unname(lapply(fit$codings, `[[`, "sources")))
  factors <- attr(terms, "factors")
  columns <- lapply(rownames(factors), function(label) {
    if (label %in% names(sources)) sources[[label]] else label_of(str2lang(label))
  })
  if (all(attr(terms, "order") == 1)) return(as.list(unlist(columns[rowSums(factors) > 0])))
  quoted <- vapply(columns, function(own) paste0("(", paste0("`", own, "`", collapse = " + "), ")"), "")
  paste(apply(factors > 0, 2, function(used) paste(quoted[used], collapse = ":")), collapse = " + ")
}
