data <- simulated()
plain <- Surv(entry, exit, died) ~ x + site

test_that("NA in every type of column is missing, in a data frame and in a tibble", {
  data$day <- as.Date("2020-01-01") + data$count * 7
  data$moment <- as.POSIXct("2020-01-01", tz = "UTC") + data$x
  data$wait <- as.difftime(round(abs(data$x), 2), units = "weeks")
  data$unused <- Surv(data$exit, data$died)
  data$notes <- I(as.list(data$x))
  blank <- c("x", "site", "count", "smoker", "job", "day", "wait", "died", "entry", "arm", "moment")
  for (k in seq_along(blank)) data[[blank[k]]][3 * k + 0:2] <- NA
  formula <- Surv(entry, exit, died) ~ x + site + count + smoker + job + wait
  theirs <- transform(data[setdiff(names(data), c("unused", "notes"))], wait = as.numeric(wait))
  options <- "covariates=['x', 'site', 'count', 'smoker', 'job', 'wait'], by='arm', invalid='drop'"
  expected <- python_curve(options, theirs)
  for (table in list(data, tibble::as_tibble(data))) {
    fit <- quick(formula, table, by = "arm", invalid = "drop")
    same(curve(fit), expected)
    expect_identical(fit$n_dropped, 27L)
  }
  expect_identical(quick(Surv(entry, exit, died) ~ day, data, invalid = "drop")$n_dropped, 9L)
  expect_error(quick(Surv(exit, died) ~ smoker, data), "'smoker' is missing.*\\(12, 13, 14\\)", class = "ltdr_error")
})

test_that("the status has the meanings of Surv", {
  expected <- python_curve("covariates=['x', 'site']", data)
  data$alive <- data$died + 1 # Python would question the name
  data$y <- with(data, Surv(entry, exit, died))
  for (left in c("Surv(entry, exit, alive)", "Surv(entry, exit, died == 1)", "y", "Surv(entry, event = died, exit)")) {
    same(curve(quick(as.formula(paste(left, "~ x + site")), data)), expected)
  }
  expect_error(quick(Surv(entry, exit, died * (1 + smoker)) ~ x, data), "make it a factor")
  expect_error(quick(Surv(entry, exit, died, type = "interval") ~ x, data), "right-censored")
})

test_that("the product-limit curves are those of survfit, with and without entry and with competing causes", {
  data$cause <- factor(data$died * (1 + data$smoker), 0:3, c("none", "stroke", "heart", "unused"))
  for (formula in c(Surv(entry, exit, died) ~ 1, Surv(exit, died) ~ 1, Surv(exit) ~ 1)) {
    ours <- curve(quick(formula, data, methods = "product_limit"))
    same(ours$estimate, summary(survfit(formula, data), times = c(200, 400))$surv)
  }
  data$y <- with(data, Surv(entry, exit, cause))
  theirs <- summary(survfit(y ~ 1, data, id = seq_len(300)), times = c(200, 400))$pstate[, 2:3]
  for (formula in c(Surv(entry, exit, cause) ~ 1, y ~ 1)) {
    ours <- summary(quick(formula, data, methods = "product_limit"), c(200, 400), "incidence")
    same(ours$estimate, c(theirs))
    expect_identical(unique(ours$cause), c("stroke", "heart"))
  }
})

test_that("durations keep their units, and dates count from their origin", {
  expected <- python_curve("covariates=['x', 'site']", data)
  timed <- transform(data, entry = as.difftime(entry / 7, units = "weeks"), exit = as.difftime(exit, units = "days"))
  same(curve(quick(plain, timed)), expected)
  same(curve(quick(plain, timed, unit = "years"), c(200, 400) / 365.25), expected)
  born <- as.Date("1990-03-01") + 11 * seq_len(300)
  dated <- transform(data, born = born, entry = born + entry, exit = born + exit)
  same(curve(quick(plain, dated, origin = "born", unit = "days")), expected)
  dated$exit[data$died == 0][1:9] <- NA
  end <- as.Date("1999-01-01")
  options <- "covariates=['x', 'site'], origin='born', unit='days', study_end='1999-01-01', invalid='drop'"
  fit <- quick(plain, dated, origin = "born", unit = "days", study_end = end, invalid = "drop")
  same(curve(fit), python_curve(options, dated))
})

test_that("the right side follows R's rules, for new rows too", {
  formula <- Surv(entry, exit, died) ~ splines::ns(x, 2) + site * log1p(count) + ordered(job) + smoker:count
  fit <- quick(formula, data)
  theirs <- data.frame(data[c("entry", "exit", "died")], unname(model.matrix(formula[-2], data)[, -1]))
  same(curve(fit), python_curve("covariates=list(d.columns[3:])", theirs))
  fit <- quick(Surv(entry, exit - seq_len(300) / 1000, died) ~ splines::ns(x, 2) + site * log1p(count), data)
  cox <- coxph(Surv(entry, exit - seq_len(300) / 1000, died) ~ splines::ns(x, 2) + site * log1p(count), data)
  new <- transform(data[1:2, ], site = "north")
  same(predict(fit, new, c(200, 400)), t(summary(survfit(cox, new), times = c(200, 400))$surv), 1e-6)
  expect_error(predict(fit, transform(new, site = "east"), 200), "new level")
  dotted <- quick(Surv(entry, exit, died) ~ ., data[c("entry", "exit", "died", "x", "site", "arm")], cluster = "arm")
  same(curve(dotted)$estimate, curve(quick(plain, data))$estimate)
  expected <- python_curve("covariates=['x', 'site'], entry_covariates=['count']", data)
  same(curve(quick(plain, data, entry_covariates = ~count)), expected)
  expect_error(quick(Surv(entry, exit, died) ~ x + strata(site), data), "cannot have strata")
  expect_error(quick(Surv(entry, exit, died) ~ x + offset(count), data), "no offset")
})

test_that("names and labels stay text", {
  names(data)[names(data) == "x"] <- "a `b` + stop('x')"
  fit <- quick(Surv(entry, exit, died) ~ ., data[1:4], methods = "dr")
  same(curve(fit), curve(quick(Surv(entry, exit, died) ~ x, simulated())))
  expect_identical(summary(quick(Surv(entry, exit, died) ~ 1, data, by = "site"), 200)$group, levels(data$site))
})

test_that("no option changes what the status or a covariate means", {
  expected <- curve(quick(plain, data))$estimate
  other <- transform(data, site = as.character(as.integer(site)), died = factor(died, labels = c("yes", "no")))
  same(curve(quick(plain, other, sample_strata = "site", causes = NULL, level = c(a = 0.9)))$estimate, expected)
  other <- transform(data, died = replace(died + 1, which(died == 0)[1:5], NA))
  same(curve(quick(plain, other, blank_event = "censored"))$estimate, expected)
  data$m <- cbind(data$x, data$count)
  data$m1 <- data$arm
  expect_error(quick(Surv(entry, exit, died) ~ m, data, by = "m1"), "new name")
  expect_warning(ltdr(plain, data, methods = "naive", bootstrap = 0), class = "ltdr_warning_unused_covariates")
})

test_that("SPSS's codes for missing values are missing", {
  coded <- data
  coded$x <- structure(replace(data$x, 1:20, 9), na_values = 9, class = c("haven_labelled_spss", "haven_labelled"))
  same(curve(quick(plain, coded, invalid = "drop")), curve(quick(plain, data[-(1:20), ])))
})

test_that("durations in new rows and in a Surv column keep their units", {
  days <- function(values) as.difftime(values, units = "days")
  timed <- transform(data, entry = days(entry), exit = days(exit), x = days(x), id = seq_len(300))[-(2:3), ]
  weeks <- timed[1:3, ]
  for (name in c("entry", "exit", "x")) units(weeks[[name]]) <- "weeks"
  fit <- quick(plain, timed, unit = "years")
  same(predict(fit, weeks, 1), predict(fit, timed[1:3, ], 1))
  forest <- ltdr_forest(plain, timed, n_estimators = 20)
  same(predict(forest, weeks, 400, id = "id"), predict(forest, timed[1:3, ], 400, id = "id"))
  expect_identical(rownames(predict(forest, times = 400)), row.names(timed))
  timed$y <- with(timed, Surv(entry, exit, died))
  same(curve(quick(y ~ x + site, timed, unit = "years"), 1), curve(fit, 1))
  pooled <- quietly(ltdr_pool(list(timed, timed), y ~ x + site, unit = "years", bootstrap = 0))
  same(curve(pooled, 1)$estimate, curve(fit, 1)$estimate)
})
