# Rscript peers.R CONTENDER COHORT.csv: prints the median seconds of that contender's call.

library(survival)

contenders <- list(
  coxph = function(d) coxph(Surv(entry, exit, event) ~ z1 + z2, d),
  LTRCforests = function(d) {
    held_out <- seq_len(nrow(d) %/% 10)
    model <- LTRCforests::ltrcrrf(Surv(entry, exit, event) ~ z1 + z2, d[-held_out, ], ntree = 100, mtry = 2)
    new <- transform(d[held_out, ], entry = 0, exit = 99)
    LTRCforests::predictProb(model, newdata = new, time.eval = seq(1, 7, length.out = 900))
  },
  truncAIPW = function(d) {
    padded <- function(times) c(max(min(times) - 1e-10, 0), sort(times), max(times) + 1e-10)
    event_cdf <- truncAIPW::F_est(d, d, padded(d$exit), "Cox", "exit", "entry", "event", c("z1", "z2"))
    entry_cdf <- truncAIPW::G_est(d, d, padded(d$entry), "Cox", "exit", "entry", "event", c("z1", "z2"))
    truncAIPW::truncAIPW(d, function(t) as.numeric(t > 3), event_cdf, entry_cdf, "exit", "entry")
  }
)

arguments <- commandArgs(trailingOnly = TRUE)
data <- read.csv(arguments[2], colClasses = "numeric")
seconds <- replicate(3, system.time(contenders[[arguments[1]]](data))[["elapsed"]])
cat(median(seconds), "\n")
