# Writes the fixtures of this folder with R and haven. Run it here; then, for the workbook:
#   soffice --headless --convert-to xlsx --infilter=CSV:44,34,76,1,,1033,false,true sheet.csv && rm sheet.csv

d <- read.csv("../cohorts/dropout.csv")[1:40, ]
born <- as.Date("1950-01-01") + 137 * seq_len(40)
d <- data.frame(
  born = born, entered = born + round(d$entry * 1000), left = born + round(d$exit * 1000),
  died = d$event, dose = round(pmax(d$z1, 0), 3), arm = ifelse(d$z2 > 0, "trait\u00e9", "placebo")
)
write.csv(d, "clean.csv", row.names = FALSE, quote = FALSE, fileEncoding = "UTF-8")
writeLines(c("Cohort export", "", readLines("clean.csv")), "sheet.csv")
write.table(d, "write_table.txt", fileEncoding = "UTF-8")
write.csv2(d, "write_csv2.csv", fileEncoding = "CP1252")

cohort <- transform(d, arm = factor(arm, c("trait\u00e9", "placebo")), died = died == 1, note = c(NA, 1L))
cohort$y <- survival::Surv(as.numeric(d$entered - born), as.numeric(d$left - born), d$died)
cohort$followed <- d$left - d$entered
cohort$seen <- as.POSIXct(format(d$entered), tz = "Europe/Paris")
cohort$grade <- factor(c("low", NA))
saveRDS(cohort, "cohort.rds")
other <- data.frame(a = 1:3)
helper <- function(x) x + 1
save(cohort, other, helper, file = "two_tables.RData", compress = "xz")

labelled <- transform(d, score = c(-9, seq_len(39)))
labelled$died <- haven::labelled(d$died, c(Censored = 0, Relapse = 1))
labelled$arm <- haven::labelled(1 + (d$arm == "placebo"), setNames(1:2, c("trait\u00e9", "placebo")))
labelled$score <- haven::labelled(labelled$score, c(Refused = -9))
haven::write_dta(labelled, "cohort.dta")
haven::write_dta(labelled, "stata_12.dta", version = 12)
haven::write_sav(labelled, "cohort.sav")
saveRDS(haven::read_sav("cohort.sav"), "haven_tibble.rds")
haven::write_xpt(d, "cohort.xpt", version = 5, name = "COHORT")
haven::write_sas(d, "cohort.sas7bdat")
