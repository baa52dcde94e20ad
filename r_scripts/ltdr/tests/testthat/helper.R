# A cohort whose entry and event both depend on x and site.
simulated <- function(n = 300, seed = 1) {
  set.seed(seed)
  x <- round(rnorm(3 * n), 3)
  site <- sample(3, 3 * n, replace = TRUE)
  entry <- round(200 * runif(3 * n)^exp(-0.3 * x)) * (runif(3 * n) > 0.2)
  time <- ceiling(500 * sqrt(rexp(3 * n) / exp(0.4 * x + 0.2 * site)))
  exit <- pmin(time, entry + sample(200:900, 3 * n, replace = TRUE))
  data <- data.frame(
    entry, exit, x,
    died = as.integer(time == exit), site = factor(site, labels = c("west", "north", "s\u00fcd")),
    count = rpois(3 * n, 3), smoker = runif(3 * n) < 0.4, job = sample(c("a b", "NA", "c"), 3 * n, replace = TRUE),
    arm = as.numeric(runif(3 * n) < plogis(x / 2))
  )
  `row.names<-`(head(data[entry < time, ], n), NULL)
}

# The numbers that Python `code` gives from the table `d`. It reads that from a file, without our converters.
from_python <- function(code, data, before = "") {
  path <- tempfile(fileext = ".csv")
  data[] <- lapply(data, function(column) if (is.logical(column)) as.integer(column) else column)
  cells <- lapply(data, function(column) ifelse(is.na(column), "", enc2utf8(as.character(column))))
  writeLines(c(paste(names(data), collapse = ","), do.call(paste, c(unname(cells), sep = ","))), path, useBytes = TRUE)
  script <- c(
    "import warnings, numpy as np, pandas as pd, ltdr_bridge as ltdr",
    sprintf("d = pd.read_csv(r'%s', keep_default_na=False, na_values=[''], float_precision='round_trip')", path),
    "def fit(**own): return ltdr.fit(d, **dict(event='died', bootstrap=0, random_state=1) | own)",
    "with warnings.catch_warnings():",
    "    warnings.simplefilter('ignore')",
    paste0("    ", before),
    sprintf("    found = ' '.join(map(repr, np.asarray(%s, dtype=float).ravel('F').tolist()))", code)
  )
  as.numeric(strsplit(reticulate::py_run_string(paste(script, collapse = "\n"))$found, " ")[[1]])
}

limits <- c("estimate", "se", "lower", "upper")

same <- function(actual, expected, tolerance = 1e-10) {
  actual <- unname(unlist(actual))
  testthat::expect_identical(length(actual), length(unlist(expected)))
  testthat::expect_lt(max(abs(actual - unlist(expected))), tolerance)
}

quietly <- function(code) suppressWarnings(code, "ltdr_warning")
quick <- function(formula, data, ...) quietly(ltdr(formula, data, bootstrap = 0, random_state = 1, ...))
curve <- function(fit, times = c(200, 400)) quietly(summary(fit, times))[limits]
python_curve <- function(options, data, ...) {
  from_python(sprintf("fit(%s).survival([200, 400])[['estimate', 'se', 'lower', 'upper']]", options), data, ...)
}

site_levels <- "d['site'] = pd.Categorical(d.site, ['west', 'north', 's\\xfcd'])"
