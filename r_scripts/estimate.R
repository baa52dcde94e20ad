# CSV in, JSON out, with no Python involved:
#
#   Rscript estimate.R cohort.csv --event died --covariates sex,bmi --times 70,80
#
# Further flags: --entry, --exit, --censoring, --start, --trim, --causes (1,2 or dementia=1,death=2,death=3),
# --sample-weight, --cluster (one column or several), --sample-strata, --population, --treatment, --target,
# --treatment-covariates, --reference, --hazard-ratios (0.5,2 or, by arm, control=0.5,control=2).

read_flags <- function(arguments) {
  flags <- list(entry = "entry", exit = "exit", covariates = "", censoring = "after_entry", population = "source")
  of_treatment <- c("target", "treatment-covariates", "reference")
  known <- c(
    names(flags), "event", "times", "start", "trim", "causes", "sample-weight", "cluster", "sample-strata",
    "treatment", of_treatment, "hazard-ratios"
  )
  pairs <- if (length(arguments) %% 2 == 1) matrix(arguments[-1], nrow = 2)
  names <- sub("^--", "", pairs[1, ])
  if (!all(c("event", "times") %in% names) || !all(names %in% known)) {
    stop("give a CSV file, --event and --times. The flags are: ", toString(paste0("--", known)), call. = FALSE)
  }
  if (!"treatment" %in% names && any(names %in% of_treatment)) {
    stop("--", intersect(names, of_treatment)[1], " needs --treatment", call. = FALSE)
  }
  flags[names] <- pairs[2, ]
  flags
}

# From c("1", "2") or c("death=2", "death=3") to a named list of codes, which are read as the event column was.
read_cause_flag <- function(words, event) {
  codes <- sub("^[^=]*=", "", words)
  labels <- sub("=.*", "", words)
  if (is.numeric(event)) codes <- suppressWarnings(as.numeric(codes))
  split(codes, factor(labels, unique(labels)))
}

# From c("0.5", "2") to numbers, or from c("control=0.5", "control=2") to a list of them by arm.
read_ratio_flag <- function(words) {
  ratios <- suppressWarnings(as.numeric(sub(".*=", "", words)))
  if (any(grepl("=", words, fixed = TRUE))) split(ratios, sub("=?[^=]*$", "", words)) else ratios
}

# Adds the rows of a survival curve and of its incidences to the tables whose names end in `suffix`.
add_curves <- function(content, curves, times, labels, suffix = "") {
  add <- function(table, curve, ...) {
    rows <- data.frame(labels, ..., time = times, estimate = curve$estimate, se = if (is.null(curve$se)) NA else curve$se)
    content[[paste0(table, suffix)]] <<- rbind(content[[paste0(table, suffix)]], rows)
  }
  add("survival", curves)
  for (cause in names(curves$incidence)) add("incidence", curves$incidence[[cause]], cause = cause)
  content
}

add_arms <- function(content, result, times, method) {
  for (arm in names(result$arms)) {
    content <- add_curves(content, result$arms[[arm]], times, list(group = arm, method = method))
  }
  for (arm in names(result$differences)) {
    labels <- list(group = arm, reference = result$reference, method = method)
    content <- add_curves(content, result$differences[[arm]], times, labels, "_difference")
  }
  content
}

estimate_file <- function(arguments) {
  flags <- read_flags(arguments)
  data <- utils::read.csv(arguments[1], check.names = FALSE, stringsAsFactors = TRUE, na.strings = c("", "NA"))
  split <- function(text) strsplit(text, ",", fixed = TRUE)[[1]]
  numbers <- function(name) {
    if (is.null(flags[[name]])) return(NULL)
    values <- suppressWarnings(as.numeric(split(flags[[name]])))
    if (anyNA(values)) stop("--", name, " needs numbers", call. = FALSE)
    values
  }
  covariates <- split(flags$covariates)
  confounders <- if (is.null(flags[["treatment-covariates"]])) covariates else split(flags[["treatment-covariates"]])
  cluster <- if (!is.null(flags$cluster)) split(flags$cluster)
  column <- function(flag) if (!is.null(flags[[flag]])) data[[flags[[flag]]]]
  single <- unlist(flags[c("entry", "exit", "event", "sample-weight", "sample-strata", "treatment")])
  absent <- setdiff(c(single, covariates, confounders, cluster), names(data))
  if (length(absent)) stop("there is no column ", toString(absent), call. = FALSE)
  for (name in c(flags$entry, flags$exit)) {
    if (!is.numeric(data[[name]])) stop("column ", name, " must hold numbers", call. = FALSE)
  }
  if (any(flags[["treatment"]] %in% c(covariates, confounders))) stop("the treatment cannot be a covariate", call. = FALSE)
  times <- numbers("times")
  cohort <- list(
    entry = column("entry"), exit = column("exit"), event = column("event"), covariates = data[covariates],
    times = times, censoring = flags$censoring, start = numbers("start"), trim = numbers("trim"),
    causes = if (!is.null(flags$causes)) read_cause_flag(split(flags$causes), column("event")),
    sample_weight = column("sample-weight"), cluster = if (length(cluster)) data[cluster],
    sample_strata = column("sample-strata"), population = flags$population
  )
  content <- list(format_version = 1)
  if (is.null(flags[["treatment"]])) {
    result <- do.call(ltdr_estimate, cohort)
    for (method in names(result)) content <- add_curves(content, result[[method]], times, list(method = method))
  } else {
    cohort <- c(cohort, list(treatment = column("treatment"), target = flags$target, treatment_covariates = data[confounders]))
    result <- do.call(ltdr_treatment, c(cohort, list(reference = flags$reference)))
    for (method in names(result)) content <- add_arms(content, result[[method]], times, method)
  }
  if (!is.null(flags[["hazard-ratios"]])) {
    ratios <- read_ratio_flag(split(flags[["hazard-ratios"]]))
    content$sensitivity <- do.call(ltdr_sensitivity, c(cohort, list(hazard_ratios = ratios)))
  }
  jsonlite::toJSON(content, digits = NA, na = "null", auto_unbox = TRUE, pretty = TRUE)
}

if (sys.nframe() == 0) {
  script <- gsub("~+~", " ", sub("^--file=", "", grep("^--file=", commandArgs(), value = TRUE)[1]), fixed = TRUE)
  for (name in c("estimators.R", "comparisons.R")) source(file.path(dirname(script), name))
  tryCatch(cat(estimate_file(commandArgs(trailingOnly = TRUE)), "\n"), error = function(condition) {
    message("Error: ", conditionMessage(condition))
    quit(status = 2)
  })
}
