# CSV in, JSON out, with no Python involved:
#
#   Rscript estimate.R cohort.csv --event died --covariates sex,bmi --times 70,80
#
# Further flags: --entry, --exit, --censoring, --start, --trim.

read_flags <- function(arguments) {
  flags <- list(entry = "entry", exit = "exit", covariates = "", censoring = "after_entry")
  known <- c(names(flags), "event", "times", "start", "trim")
  pairs <- if (length(arguments) %% 2 == 1) matrix(arguments[-1], nrow = 2)
  names <- sub("^--", "", pairs[1, ])
  if (!all(c("event", "times") %in% names) || !all(names %in% known)) {
    stop("give a CSV file, --event and --times. The flags are: ", toString(paste0("--", known)), call. = FALSE)
  }
  flags[names] <- pairs[2, ]
  flags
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
  absent <- setdiff(c(flags$entry, flags$exit, flags$event, covariates), names(data))
  if (length(absent)) stop("there is no column ", toString(absent), call. = FALSE)
  for (name in c(flags$entry, flags$exit)) {
    if (!is.numeric(data[[name]])) stop("column ", name, " must hold numbers", call. = FALSE)
  }
  result <- ltdr_estimate(
    data[[flags$entry]], data[[flags$exit]], data[[flags$event]], data[covariates],
    numbers("times"), flags$censoring, numbers("start"), numbers("trim")
  )
  rows <- lapply(names(result), function(method) {
    se <- if (is.null(result[[method]]$se)) NA else result[[method]]$se
    data.frame(method = method, time = numbers("times"), estimate = result[[method]]$estimate, se = se)
  })
  content <- list(format_version = 1, survival = do.call(rbind, rows))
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
