# Tables that were imputed elsewhere.

ltdr_imputation_terms <- function(formula, data, ...) {
  settings <- checked_settings(...)
  data <- checked_data(data)
  outcome <- read_outcome(formula, data, settings)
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

# rbind drops the class of a Surv column.
stacked_tables <- function(imputed) {
  stacked <- do.call(rbind, c(unname(imputed), make.row.names = FALSE))
  for (name in names(Filter(function(column) inherits(column, "Surv"), imputed[[1]]))) {
    stacked[[name]] <- imputed[[1]][[name]][rep(seq_len(nrow(imputed[[1]])), length(imputed))]
    if (!all(vapply(imputed, function(table) identical(table[[name]], imputed[[1]][[name]]), TRUE))) {
      refuse("The tables differ in ", name, ". Only covariates may be imputed.")
    }
  }
  stacked$.imp <- rep(seq_along(imputed), vapply(imputed, nrow, 0L))
  stacked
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
  fit <- ltdr(formula, stacked_tables(imputed), ..., imputations = ".imp")
  fit$call <- match.call()
  fit
}
