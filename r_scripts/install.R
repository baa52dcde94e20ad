# Installs the R packages that are missing, from CRAN:
#
#   Rscript install.R             survival and jsonlite
#   Rscript install.R --forests   also the packages that LTRCforests needs, but not LTRCforests itself
#   Rscript install.R --dry-run   only say what is missing

wanted_packages <- function(forests) {
  c("survival", "jsonlite", if (forests) c("ipred", "prodlim", "partykit"))
}

missing_packages <- function(names) {
  names[!vapply(names, function(name) suppressMessages(requireNamespace(name, quietly = TRUE)), logical(1))]
}

# The first library that can be written to, making the personal one if there is none.
writable_library <- function() {
  path <- c(.libPaths()[file.access(.libPaths(), 2) == 0], path.expand(Sys.getenv("R_LIBS_USER")))[1]
  dir.create(path, showWarnings = FALSE, recursive = TRUE)
  .libPaths(c(path, .libPaths()))
  path
}

install_missing <- function(names) {
  cran <- getOption("repos")["CRAN"]
  if (is.na(cran) || cran == "@CRAN@") cran <- "https://cloud.r-project.org"
  path <- writable_library()
  utils::install.packages(names, lib = path, repos = cran)
  left <- missing_packages(names)
  if (length(left)) stop("could not install ", toString(left), call. = FALSE)
}

if (sys.nframe() == 0) {
  flags <- commandArgs(trailingOnly = TRUE)
  if (!all(flags %in% c("--forests", "--dry-run"))) stop("the flags are --forests and --dry-run", call. = FALSE)
  absent <- missing_packages(wanted_packages("--forests" %in% flags))
  lacks_forests <- "--forests" %in% flags && length(missing_packages("LTRCforests")) > 0
  if (length(absent)) cat("Missing:", toString(absent), "\n")
  if (lacks_forests) {
    cat(
      "LTRCforests is missing, and is not on CRAN. Install it by its author's instructions at",
      "https://github.com/weichiyao/TimeVaryingData_LTRCforests\n"
    )
  }
  if (!length(absent) && !lacks_forests) cat("Nothing is missing.\n")
  if (length(absent) && !"--dry-run" %in% flags) install_missing(absent)
}
