# The estimators of docs/methods.md, written out one subject at a time with Cox models from the
# survival package. Nothing here is shared with the Python code; it is slow, and meant to be read.
#
#   source("estimators.R")
#   ltdr_estimate(entry, exit, event, data.frame(sex, bmi), times = c(70, 80))
#
# It is one file, so that it can be copied and sourced alone.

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

# Freedom from every cause, from `lambda`, the hazards of the causes as times x causes. `jump` is -log(1 - their sum).
competing_curve <- function(time, lambda, jump = -log(pmax(1 - rowSums(lambda), 1e-100))) {
  list(time = time, value = exp(-cumsum(jump)), hazard = cumsum(jump), lambda = lambda / pmax(rowSums(lambda), 1))
}

# As `cox_curves`. With competing causes there is one model a cause, in which the others are censored.
event_curves <- function(d) {
  if (!length(d$causes)) return(cox_curves(d$entry, d$exit, d$event, d$x, d$weight))
  models <- lapply(seq_along(d$causes), function(j) cox_curves(d$entry, d$exit, d$cause == j, d$x, d$weight))
  time <- sort(unique(d$exit[d$event]))
  function(z) {
    jumps <- do.call(cbind, lapply(models, function(model) {
      s <- model(z)
      diff(c(0, at(list(time = s$time, value = s$hazard), time, 0)))
    }))
    lambda <- -expm1(-jumps)
    shared <- rowSums(jumps > 0) > 1
    competing_curve(time, lambda, ifelse(shared, -log(pmax(1 - rowSums(lambda), 1e-100)), rowSums(jumps)))
  }
}

# (F_j(to) - F_j(t)) / S(t) for each t of `from`, as from x causes. It is built backwards, so nothing is divided by S.
incidence_between <- function(s, from, to) {
  ahead <- matrix(0, length(s$time) + 1, ncol(s$lambda))
  staying <- exp(-diff(c(0, s$hazard)))
  for (k in rev(which(s$time <= to))) ahead[k, ] <- s$lambda[k, ] + staying[k] * ahead[k + 1, ]
  ahead[findInterval(from, s$time) + 1, , drop = FALSE]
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
    cbind(i, vapply(c(0.8, 0.45, 0.2, 0.06, 0.01), function(p) min(s$time[left <= p], beyond), numeric(1)),
          c(0.4, 0.3, 0.2, 0.08, 0.02))
  })
  rows <- do.call(rbind, rows)
  entry_curves(d$entry[rows[, 1]], rows[, 2], d$x[rows[, 1], , drop = FALSE], min(d$entry), rows[, 3] * d$weight[rows[, 1]])
}

# Under censoring after entry, the last entry of each group within which K is fitted. There is one group, unless the
# robust score test finds that the length of follow-up depends on entry.
entry_groups <- function(d, length_of) {
  if (all(d$event) || all(d$entry == d$entry[1])) return(Inf)
  y <- survival::Surv(2 * rank(length_of, ties.method = "min") - d$event, !d$event) # a tied event leaves first
  test <- survival::coxph(y ~ d$entry, weights = d$weight, cluster = d$cluster, ties = "breslow", iter.max = 0)
  if (!isTRUE(test$rscore > stats::qchisq(0.999, 1))) return(Inf)
  later <- sort(unique(d$entry))[-1]
  entered <- cumsum(vapply(later, function(q) sum(d$weight[d$entry == q]), numeric(1)))
  quartiles <- vapply(1:3 / 4, function(p) min(later[entered / max(entered) >= p - 1e-9]), numeric(1))
  c(setdiff(c(min(d$entry), quartiles), max(d$entry)), Inf)
}

# Returns a function of entries and lengths of follow-up, which gives K just before each length.
follow_up_curves <- function(d, length_of) {
  bounds <- entry_groups(d, length_of)
  group_of <- function(q) findInterval(q, bounds, left.open = TRUE) + 1
  curves <- lapply(seq_along(bounds), function(group) {
    own <- group_of(d$entry) == group
    kaplan_meier(0, length_of[own], !d$event[own], d$weight[own], leaves_first = d$event[own])
  })
  function(q, length) {
    for (group in seq_along(bounds)) length[group_of(q) == group] <- just_before(curves[[group]], length[group_of(q) == group])
    length
  }
}

# K, each subject's K just before their exit, and the models that depend on the censoring design.
fit_nuisances <- function(d) {
  before <- d$censoring == "before_entry"
  length_of <- if (before) d$exit else merge_near_ties(d$exit - d$entry, d$tolerance)
  k <- kaplan_meier(if (before) d$entry else 0, length_of, !d$event, d$weight, leaves_first = d$event)
  if (before && any(k$hazard == 1 & k$time <= d$start)) {
    # A risk set that censoring empties before the start does no harm: K begins afresh after it.
    k$value <- cumprod(1 - k$hazard * (k$time > max(k$time[k$hazard == 1 & k$time <= d$start])))
  }
  m <- list(k = k, k_exit = just_before(k, length_of), s = event_curves(d))
  if (before) {
    m$s_published <- cox_curves(d$entry, d$exit, rep(1, length(d$exit)), d$x, d$weight)
    m$g <- m$g_published <- entry_curves(d$entry, d$exit, d$x, min(d$entry), d$weight)
  } else {
    seen <- d$event
    m$s_published <- m$s
    x <- d$x[seen, , drop = FALSE]
    weighted <- function(k) entry_curves(d$entry[seen], d$exit[seen], x, min(d$entry), d$weight[seen] / k[seen])
    m$g_published <- weighted(m$k_exit)
    m$followed <- follow_up_curves(d, length_of)
    own_k <- m$followed(d$entry, length_of)
    reach <- stats::weighted.mean(d$event / own_k, d$weight)
    m$g <- if (reach >= 0.95) weighted(own_k) else imputed_entry_curves(d, m$s)
  }
  m
}

# Subject i's event at each of the times `t` at which they are at risk, less its chance under `s`.
surprise_at <- function(i, d, s, t) {
  hazard <- list(time = s$time, value = s$hazard)
  (t == d$exit[i] & d$event[i]) - (1 - exp(just_before(hazard, t, 0) - at(hazard, t, 0)))
}

# Subject i's W, then N at `times`, then each cause's N_j at `times`. They are at risk at the times `t`
# after the start, and `gain` is H_0 / max(R(t), trim) there.
numerators <- function(i, d, s, times, weight, t, gain) {
  change <- gain * surprise_at(i, d, s, t) # H_0 d(t) S(t)
  passed <- vapply(times, function(u) sum(surviving(s, t[t <= u], u) * change[t <= u]), numeric(1))
  survival <- surviving(s, d$start, times) * weight - passed
  if (!length(d$causes)) return(c(weight, survival))
  own <- outer(t == d$exit[i], seq_along(d$causes) == d$cause[i])
  direct <- gain * (own - s$lambda[match(t, s$time), , drop = FALSE]) # H_0 m_j(t)
  incidence <- lapply(times, function(u) {
    ahead <- incidence_between(s, c(d$start, t), u)
    ahead[1, ] * weight + colSums((t <= u) * (direct - ahead[-1, , drop = FALSE] * change))
  })
  c(weight, survival, do.call(rbind, incidence))
}

# For somebody with the curves `s` and `g`: `seen`, the chance of being under observation at some time after the start;
# `kept`, H_0; and `rho`, which restores the people like them whom the trim thins out.
chances_seen <- function(d, m, s, g, trim) {
  mass <- diff(c(0, g$value))
  alive <- surviving(s, d$start, pmax(g$time, d$start))
  stays <- if (d$censoring == "before_entry") {
    at(m$k, pmax(g$time, d$start))
  } else {
    m$followed(g$time, d$start - g$time + d$tolerance)
  }
  seen <- sum(mass * alive * stays)
  kept <- sum(mass * ifelse(g$time < d$start, 1, pmin(1, alive * stays / trim)))
  list(seen = seen, kept = kept, rho = if (kept > 0) max(min(1, seen / trim) / kept, 1) else 1)
}

# One subject's terms, as from `numerators`. S counts from the start; without one, d$start is -Inf.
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
  surprise <- surprise_at(i, d, s, t)
  early <- t <= d$start
  chances <- chances_seen(d, m, s, g, trim)

  if (d$population == "enrolled") {
    # With a start, these are the people followed beyond it.
    if (d$exit[i] <= d$start) return(numerators(i, d, s, times, 0, numeric(), numeric()))
    return(numerators(i, d, s, times, 1, t[!early], 1 / pmax(observed[!early] / chances$seen, trim)))
  }

  q <- d$entry[i]
  first <- if (q < d$start) {
    inflation <- 1 / pmax(observed[early] / entered[early], trim)
    surviving(s, q, d$start) / max(entry_factor(q), trim) - sum(surviving(s, t[early], d$start) * inflation * surprise[early])
  } else {
    1 / max(surviving(s, d$start, q) * entry_factor(q), trim)
  }
  t <- t[!early]
  change <- surprise[!early] / pmax(observed[!early], trim) # d(t) times S(t)
  # H(t) / S(t), the sum over q >= t of h(q) dG(q) / S(t)
  later <- vapply(t, function(u) {
    v <- g$time >= u
    sum(mass[v] * pmin(surviving(s, u, d$start), surviving(s, u, g$time[v]) * entry_factor(g$time[v]) / trim))
  }, numeric(1))
  chances$rho * numerators(i, d, s, times, first + sum(later * change), t, chances$kept / pmax(observed[!early], trim))
}

# Everybody's terms: list(w, n), with a row of `n` for each subject and its columns as in `numerators`.
collect_terms <- function(d, terms_of, ...) {
  terms <- do.call(rbind, lapply(seq_along(d$entry), terms_of, d, ...))
  list(w = terms[, 1], n = terms[, -1, drop = FALSE])
}

chosen_trim <- function(d, m, trim) {
  n <- length(d$entry)
  if (is.null(trim) && d$population == "enrolled") trim <- 1 / sqrt(n)
  if (is.null(trim)) {
    chance <- vapply(seq_len(n), function(i) surviving(m$s(d$x[i, ]), d$start, d$entry[i]), numeric(1))
    if (d$censoring == "before_entry") chance <- chance * at(m$k, d$entry)
    trim <- 1 / stats::weighted.mean(1 / pmax(chance, 1 / n), d$weight) / sqrt(n)
  }
  trim
}

doubly_robust_terms <- function(d, m, times, trim) {
  grid <- sort(unique(d$exit[d$event]))
  followed <- if (d$censoring == "after_entry") {
    outer(grid, m$g(d$x[1, ])$time, function(t, q) (q < t) * m$followed(q, t - q - d$tolerance))
  }
  terms <- collect_terms(d, hazard_terms, m, times, chosen_trim(d, m, trim), grid, followed)
  if (!isTRUE(sum(d$weight * terms$w) > 0)) stop("the weights do not add up to a positive number; use a larger trim", call. = FALSE)
  terms
}

# Kaplan-Meier and Aalen-Johansen in the same form: W is 1, and R(t) is the share at risk over S(t-).
product_limit_terms <- function(d, entry, times) {
  time <- sort(unique(d$exit[d$event & d$exit > d$start]))
  at_risk <- vapply(time, function(t) sum(d$weight[entry < t & t <= d$exit]), numeric(1))
  of_cause <- outer(d$cause, seq_len(max(length(d$causes), 1)), "==")
  s <- competing_curve(time, outer(time, d$exit, "==") %*% (d$weight * of_cause) / at_risk)
  gain <- just_before(s, time) * sum(d$weight) / at_risk
  collect_terms(d, function(i, d) {
    own <- entry[i] < time & time <= d$exit[i]
    numerators(i, d, s, times, 1, time[own], gain[own])
  })
}

# The standard error of each column's sum, from its cluster totals. `influence` has a row for each subject.
sampling_error <- function(d, influence) {
  totals <- apply(influence, 2, function(u) tapply(u, d$cluster, sum, default = 0))
  if (!is.null(d$cluster_stratum)) {
    size <- tabulate(d$cluster_stratum)[d$cluster_stratum]
    totals <- (totals - apply(totals, 2, stats::ave, d$cluster_stratum)) * sqrt(size / (size - 1))
  }
  sqrt(colSums(totals^2))
}

# The ratios of the weighted sums of N and W, and each subject's influence on them.
ratio_of <- function(d, terms) {
  total <- sum(d$weight * terms$w)
  estimate <- colSums(d$weight * terms$n) / total
  list(estimate = estimate, influence = d$weight * (terms$n - outer(terms$w, estimate)) / total)
}

curves_from <- function(d, terms) curves_of_ratio(d, ratio_of(d, terms))

curves_of_ratio <- function(d, ratio) {
  se <- sampling_error(d, ratio$influence)
  curve <- rep(0:length(d$causes), each = length(se) / (1 + length(d$causes)))
  one <- function(j) list(estimate = ratio$estimate[curve == j], se = se[curve == j])
  c(one(0), if (length(d$causes)) list(incidence = stats::setNames(lapply(seq_along(d$causes), one), names(d$causes))))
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

refuse_rows <- function(bad, what) {
  if (any(bad)) stop(sprintf("%s in %d rows (%s)", what, sum(bad), toString(utils::head(which(bad)))), call. = FALSE)
}

check_cohort <- function(entry, exit, event, covariates) {
  refuse_rows(!is.finite(entry) | !is.finite(exit), "entry or exit is not a finite number")
  refuse_rows(exit <= entry, "exit is not after entry")
  refuse_rows(!event %in% c(0, 1), "the event is not 0 or 1")
  for (name in names(covariates)) refuse_rows(is.na(covariates[[name]]), paste(name, "is missing"))
  if (!any(event == 1)) stop("there are no events", call. = FALSE)
}

# The number of each row's cause, and 0 for the censored. `causes` is a named list of codes.
read_causes <- function(event, causes) {
  refuse_rows(is.na(event), "the event is missing")
  codes <- unlist(causes)
  if (anyDuplicated(codes) || anyDuplicated(names(causes))) stop("a cause or its code is given twice", call. = FALSE)
  cause <- c(0, rep(seq_along(causes), lengths(causes)))[match(event, codes, nomatch = 0) + 1]
  absent <- names(causes)[!seq_along(causes) %in% cause]
  if (length(absent)) stop("no row has the cause ", toString(absent), call. = FALSE)
  cause
}

# Each row's weight and cluster, and each cluster's stratum. Clusters may be numbered afresh in each stratum.
read_sampling <- function(n, weight, cluster, strata) {
  numbered <- function(columns, what) {
    columns <- as.data.frame(columns)
    if (nrow(columns) != n) stop(what, " needs one value for each row", call. = FALSE)
    refuse_rows(!stats::complete.cases(columns), paste(what, "is missing"))
    key <- do.call(paste, unname(lapply(columns, function(column) match(column, column))))
    match(key, unique(key))
  }
  if (is.null(weight)) weight <- rep(1, n)
  if (!is.numeric(weight) || length(weight) != n) stop("the sampling weight needs a number for each row", call. = FALSE)
  refuse_rows(!is.finite(weight) | weight < 0, "the sampling weight is missing, infinite or negative")
  cluster <- if (is.null(cluster)) seq_len(n) else numbered(cluster, "the cluster")
  cluster_stratum <- NULL
  if (!is.null(strata)) {
    stratum <- numbered(strata, "the stratum")
    cluster <- numbered(cbind(stratum, cluster), "the cluster")
    cluster_stratum <- stratum[!duplicated(cluster)]
    alone <- tabulate(cluster_stratum)[stratum] == 1
    if (any(alone)) stop("the stratum ", toString(unique(strata[alone])), " has only one cluster", call. = FALSE)
  }
  if (max(cluster) == 1) stop("all the rows are in one cluster", call. = FALSE)
  list(weight = weight, cluster = factor(cluster), cluster_stratum = cluster_stratum)
}

model_matrix <- function(covariates, kept) {
  if (!ncol(covariates)) return(matrix(0, sum(kept), 0))
  covariates <- stats::setNames(covariates[kept, , drop = FALSE], sprintf("x%d", seq_along(covariates)))
  stats::model.matrix(~., droplevels(covariates))[, -1, drop = FALSE]
}

# The cohort as the functions above read it. Rows of weight 0 are left out, but their clusters still count.
read_cohort <- function(entry, exit, event, covariates, censoring, start, causes, sampling, population) {
  causes <- as.list(causes)
  labels <- vapply(causes, toString, character(1))
  names(causes) <- if (is.null(names(causes))) labels else ifelse(nzchar(names(causes)), names(causes), labels)
  cause <- if (length(causes)) read_causes(event, causes) else as.numeric(event == 1)
  check_cohort(entry, exit, if (length(causes)) cause > 0 else event, covariates)
  kept <- sampling$weight > 0
  cause <- cause[kept]
  if (!any(cause > 0)) stop("every event has a sampling weight of 0", call. = FALSE)
  distinct <- unique(c(entry[kept], exit[kept]))
  tolerance <- sqrt(.Machine$double.eps) * min(mean(abs(distinct)), diff(range(distinct)))
  clock <- matrix(merge_near_ties(c(entry[kept], exit[kept]), tolerance), ncol = 2)
  x <- model_matrix(covariates, kept)
  list(
    entry = clock[, 1], exit = clock[, 2], event = cause > 0, cause = cause, causes = causes, x = x,
    weight = sampling$weight[kept] / mean(sampling$weight[kept]), cluster = sampling$cluster[kept],
    cluster_stratum = sampling$cluster_stratum, tolerance = tolerance, population = population,
    start = if (is.null(start) || start <= min(clock) + tolerance) -Inf else c(clock[abs(clock - start) <= tolerance], start)[1],
    censoring = if (all(cause > 0)) "after_entry" else censoring
  )
}

# For each method, list(estimate, se) of P(T > times), as from fit(..., monotone=False, bootstrap=0).
#
# `causes` holds event codes, as c(1, 2) or list(dementia = 1, death = 2:3), and adds `incidence`, a list(estimate, se)
# for each cause. `sample_weight`, `cluster` and `sample_strata` have a value for each row; `cluster` may be a data frame.
# With any of these, or the enrolled population, the methods are dr, product_limit and naive.
ltdr_estimate <- function(entry, exit, event, covariates, times,
                          censoring = c("after_entry", "before_entry"), start = NULL, trim = NULL,
                          causes = NULL, sample_weight = NULL, cluster = NULL, sample_strata = NULL,
                          population = c("source", "enrolled")) {
  censoring <- match.arg(censoring)
  population <- match.arg(population)
  sampling <- read_sampling(length(exit), sample_weight, cluster, sample_strata)
  d <- read_cohort(entry, exit, event, covariates, censoring, start, causes, sampling, population)
  m <- fit_nuisances(d)
  times <- pmax(times + d$tolerance, d$start)
  if (!is.null(trim)) trim <- max(trim, 1e-50)
  dr <- curves_from(d, doubly_robust_terms(d, m, times, trim))
  if (population == "enrolled" || length(c(causes, sample_weight, cluster, sample_strata))) {
    entries <- list(product_limit = d$entry, naive = rep(-Inf, length(d$entry)))
    return(c(list(dr = dr), lapply(entries, function(entry) curves_from(d, product_limit_terms(d, entry, times)))))
  }
  floor <- if (is.null(trim)) 1e-7 else trim
  c(list(dr = dr), published_forms(d, m, times, floor), classical_curves(d, m, times, floor))
}
