# The estimators of docs/methods.md, written out one subject at a time with Cox models from the
# survival package. Nothing here is shared with the Python code; it is slow, and meant to be read.
#
#   source("estimators.R")
#   ltdr_estimate(entry, exit, event, data.frame(sex, bmi), times = c(70, 80))

# A step function as list(time, value): `value` from each `time` on, and `before` ahead of them.
at <- function(step, t, before = 1) c(before, step$value)[findInterval(t, step$time) + 1]
just_before <- function(step, t, before = 1) c(before, step$value)[findInterval(t, step$time, left.open = TRUE) + 1]

merge_near_ties <- function(times, tolerance) {
  distinct <- sort(unique(times))
  kept <- distinct[c(TRUE, diff(distinct) > tolerance)]
  kept[findInterval(times, kept)]
}

# Returns a function of a row of the model matrix, which gives its survival curve and its cumulative hazard.
cox_curves <- function(entry, exit, event, x, weight = rep(1, length(entry))) {
  if (!any(event == 1)) return(function(z) list(time = numeric(), value = numeric(), hazard = numeric()))
  y <- survival::Surv(entry, exit, event)
  control <- survival::coxph.control(eps = 1e-11, iter.max = 100, timefix = FALSE)
  model <- survival::coxph(if (ncol(x)) y ~ x else y ~ 1, weights = weight, robust = FALSE, control = control)
  base <- survival::survfit(model, se.fit = FALSE)
  jumps <- base$n.event > 0
  function(z) {
    hazard <- exp(sum((z - model$means) * model$coefficients, na.rm = TRUE)) * base$cumhaz[jumps]
    list(time = base$time[jumps], value = exp(-hazard), hazard = hazard)
  }
}

# S(to) / S(from) of a Cox curve, which does not underflow where S does.
surviving <- function(s, from, to) {
  hazard <- list(time = s$time, value = s$hazard)
  exp(at(hazard, from, 0) - at(hazard, to, 0))
}

# `leaves_first` marks rows that are out of the risk set at their own exit.
kaplan_meier <- function(entry, exit, event, weight = rep(1, length(exit)), leaves_first = FALSE) {
  time <- sort(unique(exit[event]))
  hazard <- vapply(time, function(t) {
    sum(weight[event & exit == t]) / sum(weight[entry < t & t <= exit & !(leaves_first & exit == t)])
  }, numeric(1))
  list(time = time, value = cumprod(1 - hazard), hazard = hazard)
}

# Returns a function of z that gives G as a step function. Everybody still at risk in reversed time would "fail" at
# the earliest entry, so those rows are censored, and G jumps from 0 at `earliest` by all the mass that is left.
entry_curves <- function(entry, exit, x, earliest, weight = rep(1, length(entry))) {
  reversed <- cox_curves(-exit, -entry, entry > min(entry), x, weight)
  function(z) {
    curve <- reversed(z)
    list(time = c(earliest, rev(-curve$time)), value = rev(c(1, curve$value)))
  }
}

imputed_entry_curves <- function(d, survival_of) {
  rows <- lapply(seq_along(d$entry), function(i) {
    if (d$event[i]) return(cbind(i, d$exit[i], 1))
    s <- survival_of(d$x[i, ])
    left <- surviving(s, d$exit[i], s$time)
    beyond <- 2 * max(d$exit) - min(d$entry)
    cbind(i, vapply(c(0.1, 0.3, 0.5, 0.7, 0.9), function(p) min(s$time[left <= p], beyond), numeric(1)), 1 / 5)
  })
  rows <- do.call(rbind, rows)
  entry_curves(d$entry[rows[, 1]], rows[, 2], d$x[rows[, 1], , drop = FALSE], min(d$entry), rows[, 3])
}

# K, each subject's K just before their exit, and the models that depend on the censoring design.
fit_nuisances <- function(d) {
  before <- d$censoring == "before_entry"
  length_of <- if (before) d$exit else merge_near_ties(d$exit - d$entry, d$tolerance)
  k <- kaplan_meier(if (before) d$entry else 0, length_of, !d$event, leaves_first = d$event)
  if (before && any(k$hazard == 1 & k$time <= d$start)) {
    # A risk set that censoring empties before the start does no harm: K begins afresh after it.
    k$value <- cumprod(1 - k$hazard * (k$time > max(k$time[k$hazard == 1 & k$time <= d$start])))
  }
  m <- list(k = k, k_exit = just_before(k, length_of), s = cox_curves(d$entry, d$exit, d$event, d$x))
  if (before) {
    m$s_published <- cox_curves(d$entry, d$exit, rep(1, length(d$exit)), d$x)
    m$g <- m$g_published <- entry_curves(d$entry, d$exit, d$x, min(d$entry))
  } else {
    seen <- d$event
    m$s_published <- m$s
    x <- d$x[seen, , drop = FALSE]
    m$g_published <- entry_curves(d$entry[seen], d$exit[seen], x, min(d$entry), 1 / m$k_exit[seen])
    m$g <- if (mean(d$event / m$k_exit) >= 0.95) m$g_published else imputed_entry_curves(d, m$s)
  }
  m
}

# One subject's W, and N at `times`. S counts from the start; without one, d$start is -Inf.
hazard_terms <- function(i, d, m, times, trim, grid, followed) {
  before <- d$censoring == "before_entry"
  entry_factor <- function(q) if (before) at(m$k, q) else rep(1, length(q))
  s <- m$s(d$x[i, ])
  g <- m$g(d$x[i, ])
  mass <- diff(c(0, g$value))
  at_risk <- d$entry[i] < grid & grid <= d$exit[i]
  t <- grid[at_risk]
  entered <- just_before(g, t, 0)
  observed <- if (before) entered * just_before(m$k, t) else as.numeric(followed[at_risk, , drop = FALSE] %*% mass)
  surprise <- (t == d$exit[i] & d$event[i]) - (1 - surviving(s, c(-Inf, grid)[which(at_risk)], t))
  early <- t <= d$start

  q <- d$entry[i]
  first <- if (q < d$start) {
    inflation <- 1 / pmax(observed[early] / entered[early], trim)
    surviving(s, q, d$start) / max(entry_factor(q), trim) - sum(surviving(s, t[early], d$start) * inflation * surprise[early])
  } else {
    1 / max(surviving(s, d$start, q) * entry_factor(q), trim)
  }
  t <- t[!early]
  change <- surprise[!early] / pmax(observed[!early], trim) # d(t) times S(t)
  kept <- ifelse(g$time < d$start, 1, pmin(1, surviving(s, d$start, g$time) * entry_factor(g$time) / trim)) # h(q)
  # H(t) / S(t), the sum over q >= t of h(q) dG(q) / S(t)
  later <- vapply(t, function(u) {
    v <- g$time >= u
    sum(mass[v] * pmin(surviving(s, u, d$start), surviving(s, u, g$time[v]) * entry_factor(g$time[v]) / trim))
  }, numeric(1))
  weight <- first + sum(later * change)
  passed <- vapply(times, function(u) sum(surviving(s, t[t <= u], u) * change[t <= u]), numeric(1))
  c(weight, surviving(s, d$start, times) * weight - sum(kept * mass) * passed)
}

hazard_form <- function(d, m, times, trim) {
  n <- length(d$entry)
  chance <- vapply(seq_len(n), function(i) surviving(m$s(d$x[i, ]), d$start, d$entry[i]), numeric(1))
  if (d$censoring == "before_entry") chance <- chance * at(m$k, d$entry)
  if (is.null(trim)) trim <- n / sum(1 / pmax(chance, 1 / n)) / sqrt(n)
  grid <- sort(unique(d$exit[d$event]))
  followed <- outer(grid, m$g(d$x[1, ])$time, function(t, q) (q < t) * just_before(m$k, t - q - d$tolerance))
  terms <- vapply(seq_len(n), hazard_terms, numeric(1 + length(times)), d, m, times, trim, grid, followed)
  weight <- terms[1, ]
  estimate <- rowSums(terms[-1, , drop = FALSE]) / sum(weight)
  list(estimate = estimate, se = sqrt(rowSums((terms[-1, , drop = FALSE] - outer(estimate, weight))^2)) / sum(weight))
}

# One subject's terms: a column a method, and a row for nu = 1(t > start) and for each nu = 1(t > time).
published_terms <- function(i, d, m, times, trim) {
  before <- d$censoring == "before_entry"
  floored <- function(p) pmax(p, trim)
  s <- m$s_published(d$x[i, ])
  reached <- surviving(s, min(d$entry[i], d$start), d$start)
  s$value <- surviving(s, d$start, pmax(s$time, d$start))
  g <- m$g_published(d$x[i, ])
  q <- d$entry[i]
  x <- d$exit[i]
  v <- g$time[q < g$time & g$time < x]
  last_positive <- min(1, m$k$value[m$k$value > 0])
  mass <- -diff(c(1, s$value)) / if (before) floored(pmax(at(m$k, s$time), last_positive)) else 1
  inverse_k <- 1 / floored(m$k_exit[i])
  factor <- d$event[i] * if (before) 1 else inverse_k
  terms <- t(vapply(c(d$start, times), function(time) {
    own <- (x > time) * if (before) inverse_k else 1
    regression <- function(u) at(list(time = s$time, value = cumsum((s$time > time) * mass)), u, 0) / floored(at(s, u))
    jumps <- 1 / floored(just_before(g, v, 0)) - 1 / floored(at(g, v, 0))
    weighted <- own / floored(just_before(g, x, 0))
    factor * c(
      dr_published = weighted + regression(q) / floored(at(g, q, 0)) - sum(regression(v) * jumps),
      ipw_q = weighted,
      reg_t1 = own + regression(q),
      reg_t2 = reached * sum((s$time > time) * mass) / floored(at(s, q))
    )
  }, numeric(4)))
  if (!before && d$start == -Inf) terms[1, "reg_t2"] <- factor / floored(at(s, q))
  terms
}

published_forms <- function(d, m, times, trim) {
  terms <- lapply(seq_along(d$entry), published_terms, d, m, times, trim)
  totals <- Reduce(`+`, terms)
  sapply(colnames(totals), simplify = FALSE, function(method) {
    estimate <- unname(totals[-1, method] / totals[1, method])
    if (!method %in% c("dr_published", "ipw_q")) return(list(estimate = estimate))
    squares <- Reduce(`+`, lapply(terms, function(own) (own[-1, method] - estimate * own[1, method])^2))
    list(estimate = estimate, se = unname(sqrt(squares) / totals[1, "ipw_q"]))
  })
}

classical_curves <- function(d, m, times, trim) {
  entered <- vapply(seq_along(d$exit), function(i) {
    g <- m$g_published(d$x[i, ])
    just_before(g, d$exit[i], 0)
  }, numeric(1))
  beyond <- d$event & d$exit > d$start
  curves <- list(
    cw = kaplan_meier(-Inf, d$exit, beyond, 1 / pmax(entered, trim)),
    product_limit = kaplan_meier(d$entry, d$exit, beyond),
    naive = kaplan_meier(-Inf, d$exit, beyond)
  )
  lapply(curves, function(curve) list(estimate = at(curve, times)))
}

check_cohort <- function(entry, exit, event, covariates) {
  refuse <- function(bad, what) {
    if (any(bad)) stop(sprintf("%s in %d rows (%s)", what, sum(bad), toString(utils::head(which(bad)))), call. = FALSE)
  }
  refuse(!is.finite(entry) | !is.finite(exit), "entry or exit is not a finite number")
  refuse(exit <= entry, "exit is not after entry")
  refuse(!event %in% c(0, 1), "the event is not 0 or 1")
  for (name in names(covariates)) refuse(is.na(covariates[[name]]), paste(name, "is missing"))
  if (!any(event == 1)) stop("there are no events", call. = FALSE)
}

# For each method, list(estimate, se) of P(T > times), as from fit(..., monotone=False, bootstrap=0).
ltdr_estimate <- function(entry, exit, event, covariates, times,
                          censoring = c("after_entry", "before_entry"), start = NULL, trim = NULL) {
  censoring <- match.arg(censoring)
  check_cohort(entry, exit, event, covariates)
  distinct <- unique(c(entry, exit))
  tolerance <- sqrt(.Machine$double.eps) * min(mean(abs(distinct)), diff(range(distinct)))
  clock <- matrix(merge_near_ties(c(entry, exit), tolerance), ncol = 2)
  covariates <- droplevels(stats::setNames(covariates, sprintf("x%d", seq_along(covariates))))
  x <- if (ncol(covariates)) stats::model.matrix(~., covariates)[, -1, drop = FALSE] else matrix(0, length(exit), 0)
  d <- list(entry = clock[, 1], exit = clock[, 2], event = event == 1, x = x, tolerance = tolerance)
  d$start <- if (is.null(start) || start <= min(entry) + tolerance) -Inf else c(clock[abs(clock - start) <= tolerance], start)[1]
  d$censoring <- if (all(d$event)) "after_entry" else censoring
  m <- fit_nuisances(d)
  times <- pmax(times + tolerance, d$start)
  if (!is.null(trim)) trim <- max(trim, 1e-50)
  floor <- if (is.null(trim)) 1e-7 else trim
  c(list(dr = hazard_form(d, m, times, trim)), published_forms(d, m, times, floor), classical_curves(d, m, times, floor))
}
