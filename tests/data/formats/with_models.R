# Writes with_models.RData: the clean cohort beside fitted models, as a saved workspace has them.
cohort <- read.csv("clean.csv", encoding = "UTF-8")
model <- glm(died ~ dose, binomial, cohort)
line <- lm(dose ~ died, cohort)
bytes <- as.raw(1:5)
save(model, bytes, cohort, line, file = "with_models.RData", compress = "xz")
