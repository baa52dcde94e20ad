# CSV in, JSON out, with no Python involved:
#
#   Rscript estimate.R cohort.csv --event died --covariates sex,bmi --times 70,80
#
# Further flags: --entry, --exit, --censoring, --start, --trim, --causes (1,2 or dementia=1,death=2,death=3),
# --sample-weight, --cluster (one column or several), --sample-strata, --population.

read_flags <- function(arguments) {
  flags <- list(entry = "entry", exit = "exit", covariates = "", censoring = "after_entry", population = "source")
  known <- c(names(flags), "event", "times", "start", "trim", "causes", "sample-weight", "cluster", "sample-strata")
  pairs <- if (length(arguments) %% 2 == 1) matrix(arguments[-1], nrow = 2)
  names <- sub("^--", "", pairs[1, ])
  if (!all(c("event", "times") %in% names) || !all(names %in% known)) {
    stop("give a CSV file, --event and --times. The flags are: ", toString(paste0("--", known)), call. = FALSE)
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
  cluster <- if (!is.null(flags$cluster)) split(flags$cluster)
  column <- function(flag) if (!is.null(flags[[flag]])) data[[flags[[flag]]]]
  single <- unlist(flags[c("entry", "exit", "event", "sample-weight", "sample-strata")])
  absent <- setdiff(c(single, covariates, cluster), names(data))
  if (length(absent)) stop("there is no column ", toString(absent), call. = FALSE)
  for (name in c(flags$entry, flags$exit)) {
    if (!is.numeric(data[[name]])) stop("column ", name, " must hold numbers", call. = FALSE)
  }
  result <- ltdr_estimate(
    data[[flags$entry]], data[[flags$exit]], data[[flags$event]], data[covariates],
    numbers("times"), flags$censoring, numbers("start"), numbers("trim"),
    causes = if (!is.null(flags$causes)) read_cause_flag(split(flags$causes), column("event")),
    sample_weight = column("sample-weight"), cluster = if (length(cluster)) data[cluster],
    sample_strata = column("sample-strata"), population = flags$population
  )
  rows <- function(curve, ...) {
    data.frame(..., time = numbers("times"), estimate = curve$estimate, se = if (is.null(curve$se)) NA else curve$se)
  }
  content <- list(format_version = 1)
  for (method in names(result)) {
    content$survival <- rbind(content$survival, rows(result[[method]], method = method))
    for (cause in names(result[[method]]$incidence)) {
      curve <- result[[method]]$incidence[[cause]]
      content$incidence <- rbind(content$incidence, rows(curve, method = method, cause = cause))
    }
  }
  jsonlite::toJSON(content, digits = NA, na = "null", auto_unbox = TRUE, pretty = TRUE)
}

if (sys.nframe() == 0) {
  script <- gsub("~+~", " ", sub("^--file=", "", grep("^--file=", commandArgs(), value = TRUE)[1]), fixed = TRUE)
  source(file.path(dirname(script), "estimators.R"))
  tryCatch(cat(estimate_file(commandArgs(trailingOnly = TRUE)), "\n"), error = function(condition) {
    message("Error: ", conditionMessage(condition))
    quit(status = 2)
  })
}
