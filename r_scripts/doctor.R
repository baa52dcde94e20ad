# Tries one package without Python, and prints its version:
#
#   Rscript doctor.R FOLDER_OF_THESE_SCRIPTS PACKAGE [LIBRARY ...]

arguments <- commandArgs(trailingOnly = TRUE)
if (length(arguments) > 2) .libPaths(arguments[-(1:2)], include.site = FALSE)
for (name in c("session.R", "models.R", "forests.R", "trials.R")) source(file.path(arguments[1], name))
result <- guarded_call(try_package, list(arguments[2]))
if (length(result$error)) {
  message(gsub("\\s+", " ", result$error))
  quit(status = 1)
}
cat("\n", result$value, "\n")
