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

# Returns a function of a row of the model matrix, which gives its survival curve.
cox_curves <- function(entry, exit, event, x, weight = rep(1, length(entry))) {
  y <- survival::Surv(entry, exit, event)
  control <- survival::coxph.control(eps = 1e-11, iter.max = 100, timefix = FALSE)
  model <- survival::coxph(if (ncol(x)) y ~ x else y ~ 1, weights = weight, robust = FALSE, control = control)
  base <- survival::survfit(model, se.fit = FALSE)
  jumps <- base$n.event > 0
  function(z) {
    risk <- exp(sum((z - model$means) * model$coefficients, na.rm = TRUE))
    list(time = base$time[jumps], value = exp(-risk * base$cumhaz[jumps]))
  }
}

# `leaves_first` marks rows that are out of the risk set at their own exit.
kaplan_meier <- function(entry, exit, event, weight = rep(1, length(exit)), leaves_first = FALSE) {
  time <- sort(unique(exit[event]))
  hazard <- vapply(time, function(t) {
    sum(weight[event & exit == t]) / sum(weight[entry < t & t <= exit & !(leaves_first & exit == t)])
  }, numeric(1))
  list(time = time, value = cumprod(1 - hazard))
}

# Returns a function of z that gives G as a step function, with `floor`, its value below the first jump.
entry_curves <- function(entry, exit, x, weight = rep(1, length(entry))) {
  reversed <- cox_curves(-exit, -entry, rep(1, length(entry)), x, weight)
  function(z) {
    curve <- reversed(z)
    values <- rev(c(1, curve$value))
    list(time = rev(-curve$time), value = values[-1], floor = values[1])
  }
}

imputed_entry_curves <- function(d, survival_of) {
  rows <- lapply(seq_along(d$entry), function(i) {
    if (d$event[i]) return(cbind(i, d$exit[i], 1))
    s <- survival_of(d$x[i, ])
    left <- s$value / at(s, d$exit[i])
    beyond <- 2 * max(d$exit) - min(d$entry)
    cbind(i, vapply(c(0.1, 0.3, 0.5, 0.7, 0.9), function(p) min(s$time[left <= p], beyond), numeric(1)), 1 / 5)
  })
  rows <- do.call(rbind, rows)
  entry_curves(d$entry[rows[, 1]], rows[, 2], d$x[rows[, 1], , drop = FALSE], rows[, 3])
}

# K, each subject's K just before their exit, and the models that depend on the censoring design.
fit_nuisances <- function(d) {
  before <- d$censoring == "before_entry"
  length_of <- if (before) d$exit else merge_near_ties(d$exit - d$entry, d$tolerance)
  k <- kaplan_meier(if (before) d$entry else 0, length_of, !d$event, leaves_first = d$event)
  m <- list(k = k, k_exit = just_before(k, length_of), s = cox_curves(d$entry, d$exit, d$event, d$x))
  if (before) {
    m$s_published <- cox_curves(d$entry, d$exit, rep(1, length(d$exit)), d$x)
    m$g <- m$g_published <- entry_curves(d$entry, d$exit, d$x)
  } else {
    seen <- d$event
    m$s_published <- m$s
    m$g_published <- entry_curves(d$entry[seen], d$exit[seen], d$x[seen, , drop = FALSE], 1 / m$k_exit[seen])
    m$g <- if (mean(d$event / m$k_exit) >= 0.95) m$g_published else imputed_entry_curves(d, m$s)
  }
  m
}

hazard_form <- function(d, m, times, trim) {
  n <- length(d$entry)
  before <- d$censoring == "before_entry"
  chance <- vapply(seq_len(n), function(i) at(m$s(d$x[i, ]), d$entry[i]), numeric(1))
  if (before) chance <- chance * at(m$k, d$entry)
  if (is.null(trim)) trim <- n / sum(1 / pmax(chance, 1 / n)) / sqrt(n)
  grid <- sort(unique(d$exit[d$event]))
  entries <- m$g(d$x[1, ])$time
  followed <- outer(grid, entries, function(t, q) (q < t) * just_before(m$k, t - q - d$tolerance))

  terms <- vapply(seq_len(n), function(i) {
    s <- m$s(d$x[i, ])
    g <- m$g(d$x[i, ])
    at_risk <- d$entry[i] < grid & grid <= d$exit[i]
    t <- grid[at_risk]
    entered <- just_before(g, t, g$floor)
    observed <- if (before) entered * just_before(m$k, t) else followed[at_risk, , drop = FALSE] %*% diff(c(0, g$value))
    hazard <- ifelse(just_before(s, t) > 0, 1 - at(s, t) / just_before(s, t), 0)
    change <- ((t == d$exit[i] & d$event[i]) - hazard) / (pmax(at(s, t), trim) * pmax(as.numeric(observed), trim))
    weight <- 1 / max(chance[i], trim) + sum((1 - entered) * change)
    c(weight, at(s, times) * (weight - vapply(times, function(u) sum(change[t <= u]), numeric(1))))
  }, numeric(1 + length(times)))
  weight <- terms[1, ]
  estimate <- rowSums(terms[-1, , drop = FALSE]) / sum(weight)
  list(estimate = estimate, se = sqrt(rowSums((terms[-1, , drop = FALSE] - outer(estimate, weight))^2)) / sum(weight))
}

# One subject's terms: a column a method, and a row for nu = 1 and for each nu = 1(t > time).
published_terms <- function(i, d, m, times, trim) {
  before <- d$censoring == "before_entry"
  floored <- function(p) pmax(p, trim)
  s <- m$s_published(d$x[i, ])
  g <- m$g_published(d$x[i, ])
  q <- d$entry[i]
  x <- d$exit[i]
  v <- g$time[q < g$time & g$time < x]
  last_positive <- min(1, m$k$value[m$k$value > 0])
  mass <- -diff(c(1, s$value)) / if (before) floored(pmax(at(m$k, s$time), last_positive)) else 1
  inverse_k <- 1 / floored(m$k_exit[i])
  factor <- d$event[i] * if (before) 1 else inverse_k
  terms <- t(vapply(c(-Inf, times), function(time) {
    own <- (x > time) * if (before) inverse_k else 1
    regression <- function(u) at(list(time = s$time, value = cumsum((s$time > time) * mass)), u, 0) / floored(at(s, u))
    jumps <- 1 / floored(just_before(g, v, g$floor)) - 1 / floored(at(g, v, g$floor))
    weighted <- own / floored(just_before(g, x, g$floor))
    factor * c(
      dr_published = weighted + regression(q) / floored(at(g, q, g$floor)) - sum(regression(v) * jumps),
      ipw_q = weighted,
      reg_t1 = own + regression(q),
      reg_t2 = sum((s$time > time) * mass) / floored(at(s, q))
    )
  }, numeric(4)))
  if (!before) terms[1, "reg_t2"] <- factor / floored(at(s, q))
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
    just_before(g, d$exit[i], g$floor)
  }, numeric(1))
  curves <- list(
    cw = kaplan_meier(-Inf, d$exit, d$event, 1 / pmax(entered, trim)),
    product_limit = kaplan_meier(d$entry, d$exit, d$event),
    naive = kaplan_meier(-Inf, d$exit, d$event)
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
  keep <- if (is.null(start)) rep(TRUE, length(exit)) else exit > start + tolerance
  clock <- matrix(merge_near_ties(c(pmax(entry[keep], max(start, -Inf)), exit[keep]), tolerance), ncol = 2)
  covariates <- droplevels(stats::setNames(covariates, sprintf("x%d", seq_along(covariates)))[keep, , drop = FALSE])
  x <- if (ncol(covariates)) stats::model.matrix(~., covariates)[, -1, drop = FALSE] else matrix(0, sum(keep), 0)
  d <- list(entry = clock[, 1], exit = clock[, 2], event = event[keep] == 1, x = x, tolerance = tolerance)
  d$censoring <- if (all(d$event)) "after_entry" else censoring
  m <- fit_nuisances(d)
  times <- times + tolerance
  if (!is.null(trim)) trim <- max(trim, 1e-50)
  floor <- if (is.null(trim)) 1e-7 else trim
  c(list(dr = hazard_form(d, m, times, trim)), published_forms(d, m, times, floor), classical_curves(d, m, times, floor))
}
