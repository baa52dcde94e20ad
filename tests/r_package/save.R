# Rscript save.R FILE: a fit and a forest, with some questions and their answers.
library(ltdr)
set.seed(1)
rows <- head(transform(mgus2, exit = age + futime / 12)[c("age", "exit", "death", "sex", "hgb")], 150)
formula <- Surv(age, exit, death) ~ sex + splines::ns(hgb, 2)
saved <- suppressWarnings(list(
  rows = rows[1:3, ],
  fit = ltdr(formula, rows, start = 70, invalid = "drop", bootstrap = 5),
  forest = ltdr_forest(formula, rows, n_estimators = 3),
  questions = quote(list(summary(fit, 85), summary(fit, 85, "rmst"), predict(fit, rows, 85), predict(forest, rows, 85)))
))
saved$answers <- suppressWarnings(eval(saved$questions, saved))
saveRDS(saved, commandArgs(TRUE), compress = "xz")
