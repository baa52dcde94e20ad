# Treatment comparisons and the sensitivity analysis of docs/methods.md, built on estimators.R.
#
#   source("estimators.R")
#   source("comparisons.R")
#   ltdr_treatment(entry, exit, event, data.frame(sex, bmi), arm, times = c(70, 80))
#   ltdr_sensitivity(entry, exit, event, data.frame(sex, bmi), times = c(70, 80), hazard_ratios = c(0.5, 2))

# Each subject's chance of each arm, from a multinomial logistic regression. The weights may be negative, which glm
# refuses, so the score equations are solved here, by Newton steps that are halved until the score shrinks.
logistic_chances <- function(x, arm, weight) {
  x <- cbind(1, scale(x[, apply(x, 2, stats::sd) > 0, drop = FALSE]))
  others <- seq_len(max(arm))[-1]
  weight <- weight / sum(weight)
  chances <- function(beta) {
    eta <- cbind(0, x %*% matrix(beta, ncol(x)))
    odds <- exp(eta - apply(eta, 1, max))
    unname(odds / rowSums(odds))
  }
  score <- function(beta) c(crossprod(x, weight * (outer(arm, others, "==") - chances(beta)[, others])))
  beta <- numeric(ncol(x) * length(others))
  for (iteration in 1:100) {
    now <- score(beta)
    if (max(abs(now)) < 1e-11) break
    p <- chances(beta)
    information <- do.call(rbind, lapply(others, function(j) {
      do.call(cbind, lapply(others, function(k) crossprod(x, x * weight * p[, j] * ((j == k) - p[, k]))))
    }))
    step <- qr.coef(qr(information, tol = 1e-10), now)
    step[is.na(step)] <- 0
    size <- Find(function(size) sum(score(beta + size * step)^2) < sum(now^2), 0.5^(0:20))
    if (is.null(size)) break
    beta <- beta + size * step
  }
  if (max(abs(score(beta))) > 1e-7) stop("the treatment model has no solution; use fewer treatment covariates", call. = FALSE)
  chances(beta)
}

# Subjects x arms: 1(A = a) / pi_a, times pi_b for a target b. `w` is each subject's weight in the propensity's fit.
arm_factors <- function(d, w) {
  least <- pmin(0.01, as.vector(rowsum(d$weight * w, d$arm)) / sum(d$weight * w) / 10)
  p <- pmin(sweep(logistic_chances(d$treatment_x, d$arm, d$weight * w), 2, least, pmax), 1 - min(least))
  outer(d$arm, seq_along(d$arms), "==") / p * if (is.null(d$target)) 1 else p[, d$target]
}

arm_number <- function(d, label, what) {
  number <- match(as.character(label), d$arms)
  if (length(number) != 1 || is.na(number)) stop("the ", what, " must be one of the arms ", toString(d$arms), call. = FALSE)
  number
}

# Adds each subject's arm and the propensity's model matrix to the cohort. `kept` marks the rows that it holds.
add_treatment <- function(d, kept, treatment, target, covariates) {
  if (length(treatment) != length(kept)) stop("the treatment needs one value for each row", call. = FALSE)
  refuse_rows(is.na(treatment), "the treatment is missing")
  for (name in names(covariates)) refuse_rows(is.na(covariates[[name]]), paste(name, "is missing"))
  arm <- factor(treatment[kept])
  if (nlevels(arm) < 2) stop("the treatment needs at least two arms", call. = FALSE)
  eventless <- setdiff(levels(arm), arm[d$event & d$exit > d$start])
  if (length(eventless)) stop("there are no events in the arm ", toString(eventless), call. = FALSE)
  d$arms <- levels(arm)
  d$arm <- as.integer(arm)
  d$treatment_x <- model_matrix(covariates, kept)
  if (!is.null(target)) d$target <- arm_number(d, target, "target")
  d
}

# Each arm as a cohort of its own, `d`, with its models, `m`.
fit_arms <- function(d) {
  lapply(seq_along(d$arms), function(a) {
    own <- d
    for (name in c("entry", "exit", "event", "cause", "weight", "cluster")) own[[name]] <- d[[name]][d$arm == a]
    own$x <- d$x[d$arm == a, , drop = FALSE]
    if (all(own$event)) own$censoring <- "after_entry"
    list(d = own, m = fit_nuisances(own))
  })
}

# mu: the event model's survival and incidences for everybody, with columns like those of N.
predictions <- function(d, m, times) {
  do.call(rbind, lapply(seq_along(d$entry), function(i) {
    s <- m$s(d$x[i, ])
    incidence <- if (length(d$causes)) lapply(times, function(u) incidence_between(s, d$start, u))
    c(surviving(s, d$start, times), do.call(rbind, as.list(incidence)))
  }))
}

# For each arm, the estimate and everybody's influence on it, as from `ratio_of`.
standardised_ratios <- function(d, arms, times, trim) {
  terms <- lapply(arms, function(arm) doubly_robust_terms(arm$d, arm$m, times, trim))
  w <- unsplit(lapply(terms, `[[`, "w"), d$arm)
  factors <- arm_factors(d, w)
  standard <- if (is.null(d$target)) w else w * (d$arm == d$target)
  lapply(seq_along(arms), function(a) {
    mu <- predictions(d, arms[[a]]$m, times)
    n <- 0 * mu
    n[d$arm == a, ] <- terms[[a]]$n
    ratio_of(d, list(w = standard, n = factors[, a] * (n - mu * w) + mu * standard))
  })
}

# Likewise for Kaplan-Meier and Aalen-Johansen curves weighted by `factors`, which are taken as known.
weighted_ratios <- function(d, factors, entry, times) {
  lapply(seq_along(d$arms), function(a) {
    d$weight <- d$weight * factors[, a]
    d$event <- d$event & d$arm == a
    ratio_of(d, product_limit_terms(d, entry, times))
  })
}

# For dr, product_limit and naive: `arms`, each arm's curves as from `ltdr_estimate`, and `differences`, those of each
# other arm less the `reference`, which is the first arm unless given. The other arguments are those of `ltdr_estimate`.
ltdr_treatment <- function(entry, exit, event, covariates, treatment, times,
                           censoring = c("after_entry", "before_entry"), start = NULL, trim = NULL,
                           causes = NULL, sample_weight = NULL, cluster = NULL, sample_strata = NULL,
                           population = c("source", "enrolled"),
                           target = NULL, treatment_covariates = covariates, reference = NULL) {
  sampling <- read_sampling(length(exit), sample_weight, cluster, sample_strata)
  d <- read_cohort(entry, exit, event, covariates, match.arg(censoring), start, causes, sampling, match.arg(population))
  d <- add_treatment(d, sampling$weight > 0, treatment, target, treatment_covariates)
  base <- if (is.null(reference)) 1 else arm_number(d, reference, "reference")
  times <- pmax(times + d$tolerance, d$start)
  methods <- list(
    dr = standardised_ratios(d, fit_arms(d), times, if (!is.null(trim)) max(trim, 1e-50)),
    product_limit = weighted_ratios(d, arm_factors(d, 1), d$entry, times),
    naive = weighted_ratios(d, outer(d$arm, seq_along(d$arms), "=="), rep(-Inf, length(d$entry)), times)
  )
  lapply(methods, function(ratios) {
    names(ratios) <- d$arms
    list(
      arms = lapply(ratios, curves_of_ratio, d = d),
      reference = d$arms[base],
      differences = lapply(ratios[-base], function(own) curves_of_ratio(d, Map(`-`, own, ratios[[base]])))
    )
  })
}

# If the hazard before entry is `ratio` times the model's: `w`, how many people alive at the start each subject stands
# for, and `alive`, the share of them who are alive at each time.
people_behind <- function(d, m, times, trim, ratio) {
  trim <- chosen_trim(d, m, trim)
  rows <- do.call(rbind, lapply(seq_along(d$entry), function(i) {
    s <- m$s(d$x[i, ])
    q <- max(d$entry[i], d$start)
    k <- if (d$censoring == "before_entry") at(m$k, d$entry[i]) else 1
    entering <- max(surviving(s, d$start, q) * k, trim) / max(k, trim)
    reaching_start <- surviving(s, min(d$entry[i], d$start), d$start)
    alive <- surviving(s, d$start, pmin(q, times))^ratio * surviving(s, pmin(q, times), times)
    # The people whom rho restores are taken to enter when the trim begins to thin them out, with S at `late`.
    grid <- if (d$censoring == "before_entry") c(s$time, m$k$time[m$k$time <= max(d$entry)]) else s$time
    grid <- grid[grid > d$start]
    curve <- surviving(s, d$start, grid)
    late <- max(trim, curve[curve * (if (d$censoring == "before_entry") at(m$k, grid) else 1) < trim])
    restored <- (chances_seen(d, m, s, m$g(d$x[i, ]), trim)$rho - 1) / entering * late^(1 - ratio)
    alive_if_late <- pmax(surviving(s, d$start, times), late)^(ratio - 1) * surviving(s, d$start, times)
    people <- entering^-ratio + restored
    c(reaching_start / max(k, trim) * people, (entering^-ratio * alive + restored * alive_if_late) / people)
  }))
  list(w = rows[, 1], alive = rows[, -1, drop = FALSE])
}

# p_ratio as arms x times. The ratios change who is in each arm's population, so the propensity is fitted again.
shares_alive <- function(d, arms, times, trim, ratios) {
  people <- Map(function(arm, ratio) people_behind(arm$d, arm$m, times, trim, ratio), arms, ratios)
  w <- unsplit(lapply(people, `[[`, "w"), d$arm)
  factors <- if (length(arms) > 1) rowSums(arm_factors(d, w)) else 1
  do.call(rbind, lapply(seq_along(arms), function(a) {
    weight <- (d$weight * w * factors)[d$arm == a]
    colSums(weight * people[[a]]$alive) / sum(weight)
  }))
}

# Scenarios x arms, from one vector for all the arms, or a list of them by arm. An arm left out keeps the ratio 1.
read_scenarios <- function(d, hazard_ratios) {
  given <- unlist(hazard_ratios)
  if (!is.numeric(given) || anyNA(given) || any(given < 0.01 | given > 100)) {
    stop("the hazard ratios must lie between 0.01 and 100", call. = FALSE)
  }
  if (is.null(names(hazard_ratios))) return(matrix(given, length(given), length(d$arms)))
  if (length(d$arms) == 1) stop("hazard ratios by arm need a treatment", call. = FALSE)
  size <- max(lengths(hazard_ratios))
  if (!all(lengths(hazard_ratios) %in% c(1, size))) stop("each arm needs one hazard ratio, or as many as the others", call. = FALSE)
  ratios <- matrix(1, size, length(d$arms))
  for (k in seq_along(hazard_ratios)) ratios[, arm_number(d, names(hazard_ratios)[k], "name of a hazard ratio")] <- hazard_ratios[[k]]
  ratios
}

# A data frame of the dr curve, and of its `shift` from the fit's, if people who have not yet entered have their event
# at `hazard_ratios` times the rate of those who have. With a `treatment`, the ratios may be a list by arm.
ltdr_sensitivity <- function(entry, exit, event, covariates, times, hazard_ratios,
                             censoring = c("after_entry", "before_entry"), start = NULL, trim = NULL,
                             causes = NULL, sample_weight = NULL, cluster = NULL, sample_strata = NULL,
                             population = "source", treatment = NULL, target = NULL, treatment_covariates = covariates) {
  if (population != "source") stop("a sensitivity analysis needs the source population", call. = FALSE)
  if (is.null(treatment) && !is.null(target)) stop("a target needs a treatment", call. = FALSE)
  sampling <- read_sampling(length(exit), sample_weight, cluster, sample_strata)
  d <- read_cohort(entry, exit, event, covariates, match.arg(censoring), start, causes, sampling, population)
  d <- if (is.null(treatment)) {
    c(d, list(arms = "", arm = rep(1, length(d$entry))))
  } else {
    add_treatment(d, sampling$weight > 0, treatment, target, treatment_covariates)
  }
  scenarios <- read_scenarios(d, hazard_ratios)
  arms <- fit_arms(d)
  read_at <- pmax(times + d$tolerance, d$start)
  if (!is.null(trim)) trim <- max(trim, 1e-50)
  fits <- if (is.null(treatment)) {
    list(ratio_of(d, doubly_robust_terms(d, arms[[1]]$m, read_at, trim)))
  } else {
    standardised_ratios(d, arms, read_at, trim)
  }
  unshifted <- shares_alive(d, arms, read_at, trim, 1)
  shifts <- lapply(seq_len(nrow(scenarios)), function(k) shares_alive(d, arms, read_at, trim, scenarios[k, ]) - unshifted)
  table <- do.call(rbind, lapply(seq_along(arms), function(a) {
    shift <- unlist(lapply(shifts, function(by_arm) by_arm[a, ]))
    data.frame(
      group = d$arms[a], hazard_ratio = rep(scenarios[, a], each = length(times)), time = times,
      estimate = fits[[a]]$estimate[seq_along(times)] + shift, shift = shift, row.names = NULL
    )
  }))
  if (is.null(treatment)) table[-1] else table
}
