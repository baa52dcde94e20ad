# The nuisance models. Covariates are always called x1, x2, ... here, so a user's column name is
# never part of a formula. Near-tied times are merged by the caller, hence timefix = FALSE.

# `columns` is a list of numeric vectors; one with `levels[j]` > 0 holds the codes 0, 1, ... of a factor.
covariate_frame <- function(columns, levels, rows) {
  frame <- data.frame(row.names = seq_len(rows))
  for (j in seq_along(columns)) {
    values <- columns[[j]]
    frame[[paste0("x", j)]] <- if (levels[j] > 0) factor(values, seq_len(levels[j]) - 1) else values
  }
  frame
}

survival_formula <- function(terms) {
  known <- list2env(list(Surv = survival::Surv, strata = survival::strata), parent = asNamespace("stats"))
  stats::reformulate(if (length(terms)) terms else "1", quote(Surv(entry, exit, event)), env = known)
}

# `stratum` numbers the strata from 0, or is NULL. `hazard` is cumulative, at the covariates `means`.
fit_cox <- function(columns, levels, entry, exit, event, weight, stratum = NULL, ties = "efron", terms = NULL) {
  covariates <- covariate_frame(columns, levels, length(entry))
  data <- cbind(covariates, entry = entry, exit = exit, event = event, weight = weight)
  stratified <- length(unique(stratum)) > 1
  if (stratified) data$stratum <- factor(stratum)
  model <- survival::coxph(
    survival_formula(c(names(covariates), if (stratified) "strata(stratum)")),
    data = data, weights = weight, ties = ties, robust = FALSE, model = TRUE, x = TRUE,
    control = survival::coxph.control(eps = 1e-11, iter.max = 100, toler.inf = 1e-3, timefix = FALSE)
  )
  curve <- survival::survfit(model, se.fit = FALSE)
  layer <- if (stratified) rep(seq_along(curve$strata), curve$strata) - 1L else integer(length(curve$time))
  jumps <- curve$n.event > 0
  if (length(terms)) names(model$coefficients) <- terms
  list(
    model = model, coef = as.numeric(model$coefficients), covariance = as.numeric(model$var),
    means = as.numeric(model$means), time = curve$time[jumps], hazard = curve$cumhaz[jumps], stratum = layer[jumps]
  )
}

fit_product_limit <- function(entry, exit, event, weight) {
  data <- data.frame(entry = entry, exit = exit, event = event, weight = weight)
  model <- survival::survfit(survival_formula(NULL), data = data, weights = weight, robust = FALSE, timefix = FALSE)
  jumps <- model$n.event > 0
  hazard <- model$n.event[jumps] / model$n.risk[jumps]
  list(model = model, time = model$time[jumps], survival = model$surv[jumps], hazard = hazard)
}
