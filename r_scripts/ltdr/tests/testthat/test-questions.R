data <- simulated()
plain <- Surv(entry, exit, died) ~ x + site

test_that("every question has Python's answer", {
  fit <- quietly(ltdr(plain, data, treatment = "arm", bootstrap = 10, random_state = 1, start = 50))
  before <- paste0(site_levels, "; f = fit(covariates=['x', 'site'], treatment='arm', bootstrap=10, start=50)")
  like <- function(ours, code, columns = limits) {
    wanted <- paste0("'", columns, "'", collapse = ", ")
    same(quietly(ours)[columns], from_python(sprintf("f.%s[[%s]]", code, wanted), data, before))
  }
  like(summary(fit), "survival()", c("time", limits))
  like(summary(fit, 500, "rmst", given = c(100, 200)), "rmst(500, given=[100, 200])")
  like(summary(fit, estimand = "quantile", q = 0.3), "quantile(0.3)")
  like(ltdr_compare(fit, "risk", 300, reference = 1, ratio = TRUE), "compare('risk', 300, 1, ratio=True)")
  like(ltdr_equality_test(fit), "equality_test()", c("f", "p"))
  like(ltdr_hazard_ratio(fit, 500), "hazard_ratio(500)")
  like(ltdr_regression(fit, ~ arm * x, "hazard", 500), "regression('arm * x', 'hazard', 500)", c("coef", "se"))
  like(ltdr_regression(fit, ~ arm + x, "risk", 300), "regression(['arm', 'x'], 'risk', 300)", c("coef", "se"))
  like(
    ltdr_sensitivity(fit, 300, list(`0` = c(0.5, 2)), bootstrap = 3), "sensitivity(300, {0: [0.5, 2]}, bootstrap=3)"
  )
  like(ltdr_diagnostics(fit, draws = 100)$balance$table, "diagnostics(draws=100)['balance'].table", "mean_after")
  ours <- quietly(predict(fit, data[1:3, ], 400, intervals = TRUE, bootstrap = 3))
  like(ours, "predict_survival(d[:3], 400, intervals=True, bootstrap=3)")
  theirs <- from_python("f.predict_incidence(d[:3], [300, 400], 'entry')", data, before)
  same(quietly(predict(fit, data[1:3, ], c(300, 400), "incidence", given = "entry")), theirs)
})

test_that("the generics show the same numbers", {
  fit <- quick(plain, data, by = "arm", level = 0.9)
  table <- summary(fit, c(200, 400))
  expect_named(table, c("group", "method", "time", limits))
  expect_identical(dimnames(confint(fit, 200)), list(c("0, 200", "1, 200"), c("5 %", "95 %")))
  same(confint(fit, c(200, 400)), table[c("lower", "upper")])
  same(tidy(fit, c(200, 400))[c("estimate", "std.error", "conf.low", "conf.high")], table[limits])
  expect_error(confint(fit, 200, level = 0.95), "fit again with level")
  expect_output(print(fit), "arm = 1")
  pdf(NULL)
  drawn <- plot(fit)
  dev.off()
  same(drawn$lines[[2]]$estimate, subset(summary(fit), group == 1)$estimate)
  at_risk <- function(time) with(data, sum(arm == 1 & entry < time & exit >= time))
  same(drawn$at_risk[["arm = 1"]][-1], sapply(drawn$ticks[-1], at_risk))
  page <- readLines(quietly(ltdr_report(quick(plain, data, methods = "product_limit"), tempfile(), times = 200)))
  expect_match(paste(page, collapse = ""), "included 300 subjects")
})

test_that("errors and warnings are conditions with their codes", {
  data$exit[2] <- 0
  expect_error(ltdr(plain, data), "not after entry.*1 row \\(2\\)", class = "ltdr_error")
  caught <- tryCatch(ltdr(plain, data, invalid = "drop", bootstrap = 0), ltdr_warning_rows_dropped = identity)
  expect_identical(caught$code, "rows-dropped")
  expect_error(ltdr(plain, data, weights = "count"), "with sample_weight")
  expect_error(ltdr(plain, data, 50), "needs its name")
  expect_error(ltdr(plain, data, by = ~arm), "Name a column as text")
})

test_that("set.seed fixes the result, whatever n_jobs", {
  run <- function(seed, ...) {
    set.seed(seed)
    forest <- ltdr_learner("RelativeRiskForest", n_estimators = 3)
    curve(quietly(ltdr(plain, data, event_model = forest, folds = 2, bootstrap = 4, ...)))
  }
  expect_identical(run(1), run(1, n_jobs = 2))
  expect_false(identical(run(1), run(2)))
})

test_that("tables from mice are pooled as in Python", {
  data$x[1:60] <- NA
  terms <- ltdr_imputation_terms(plain, data)
  same(terms, from_python("ltdr.imputation_terms(d, event='died')", data))
  options <- "covariates=['x', 'site'], missing='impute', imputations=2"
  same(curve(quick(plain, data, missing = "impute", imputations = 2)), python_curve(options, data, site_levels))
  expect_error(quick(update(plain, ~ . + I(x^2)), data, missing = "impute"), "Impute with mice")
  imputed <- mice::mice(data[1:5], m = 3, maxit = 1, printFlag = FALSE, seed = 1)
  expected <- python_curve("covariates=['x', 'site'], imputations='.imp'", mice::complete(imputed, "long"))
  same(curve(quietly(ltdr_pool(imputed, plain, bootstrap = 0))), expected)
  each <- with(imputed, quick(Surv(entry, exit, died) ~ x + site, NULL))
  same(curve(ltdr_pool(each)), expected)
})

test_that("the forest is Python's", {
  data$x[1:20] <- NA
  data$cause <- factor(data$died * (1 + data$smoker), labels = c("none", "stroke", "heart"))
  formula <- Surv(entry, exit, cause) ~ x + count
  forest <- ltdr_forest(formula, data, n_estimators = 5, max_features = 1, random_state = 1)
  before <- paste(
    "f = ltdr.RelativeRiskForest(5, max_features=1, causes=['stroke', 'heart'], random_state=1)",
    "f.fit(d[['x', 'count']], d.assign(event=d.cause)[['entry', 'exit', 'event']])",
    sep = "; "
  )
  theirs <- function(code) from_python(paste0("f.", code), data, before)
  same(predict(forest, data[18:22, ], c(200, 400)), theirs("predict_survival(d[17:22], [200, 400])"))
  incidence <- predict(forest, data[18:22, ], c(200, 400), "incidence")
  same(incidence, theirs("predict_incidence(d[17:22], [200, 400])"))
  expect_identical(dimnames(incidence)$cause, c("stroke", "heart"))
  same(predict(forest, data[1:3, ], type = "risk"), theirs("predict(d[:3])"))
  same(quietly(summary(forest))$brier_score, theirs("brier_score()"))
  same(quietly(ltdr_importance(forest))$importance, theirs("permutation_importance().importance"))
  rows <- with(heart, data.frame(entry = start, exit = stop, event, age = round(age, 3), id, new = transplant == 1))
  along <- ltdr_forest(Surv(entry, exit, event) ~ age + new, rows, id = "id", n_estimators = 5, random_state = 1)
  before <- "X = d[['age', 'new']]; f = ltdr.RelativeRiskForest(5, random_state=1).fit(X, d)"
  same(predict(along, rows[-3], c(30, 300), id = "id"), from_python("f.predict_path(X, d, [30, 300])", rows, before))
})
