# Writes the library paths, as the user's profile leaves them, to the file named by the argument.
# The profile may have masked any name, and may have left a .Last that saves the workspace.
base::writeLines(base::enc2utf8(base::.libPaths()), base::commandArgs(TRUE)[1], useBytes = TRUE)
base::quit(save = "no", runLast = FALSE)
