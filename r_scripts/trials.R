# A tiny piece of real work for each package, for `ltdr doctor`. Needs models.R and forests.R.

# Forty subjects with delayed entry, in whom a larger z brings an earlier exit.
trial_cohort <- function() {
  i <- seq_len(40)
  data.frame(entry = (i %% 5) / 10, exit = 1 + (41 - i + 7 * (i %% 3)) / 10, event = as.numeric(i %% 4 > 0), z = i / 40)
}

trial_forest <- function(kind, data) {
  columns <- list(data$z, data$entry)
  found <- fit_forest(kind, columns, c(0, 0), data$entry, data$exit, data$event, 2L, 2L, 5L, FALSE, 0.632, 10L)
  identical(forest_leaves(found$model, columns, c(0, 0)), found$leaves)
}

# Each returns TRUE if its result makes sense.
trials <- list(
  survival = function(data) {
    weight <- rep(1, nrow(data))
    cox <- fit_cox(list(data$z), 0, data$entry, data$exit, data$event, weight)
    curve <- fit_product_limit(data$entry, data$exit, data$event, weight)
    cox$coef > 0 && all(diff(curve$survival) < 0)
  },
  jsonlite = function(data) all.equal(jsonlite::fromJSON(jsonlite::toJSON(data)), data),
  ipred = function(data) inherits(ipred::ipredbagg(data$exit, data["z"], nbagg = 2), "regbagg"),
  prodlim = function(data) {
    formula <- stats::as.formula("Hist(exit, event) ~ 1", asNamespace("prodlim"))
    all(diff(prodlim::prodlim(formula, data)$surv) <= 0)
  },
  partykit = function(data) partykit::width(partykit::ctree(exit ~ z, data)) > 1,
  LTRCforests = function(data) trial_forest("ltrccif", data) && trial_forest("ltrcrrf", data)
)

# The package's version, once it has passed its trial.
try_package <- function(name) {
  if (!nzchar(system.file(package = name))) stop("not installed", call. = FALSE)
  loadNamespace(name)
  version <- as.character(utils::packageVersion(name))
  if (!isTRUE(trials[[name]](trial_cohort()))) stop(version, " gave a wrong result in a small trial", call. = FALSE)
  version
}
