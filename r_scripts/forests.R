# The forests of LTRCforests. Python forms their curves from the leaves and in-bag counts returned
# here, because predictProb is slow. Needs models.R. Times must be positive.

forest_data <- function(columns, levels, entry, exit, event) {
  cbind(covariate_frame(columns, levels, length(entry)), entry = entry, exit = exit, event = event)
}

# `kind` is "ltrcrrf" or "ltrccif". `leaves` and `in_bag` are rows x trees, flattened by column.
fit_forest <- function(kind, columns, levels, entry, exit, event, trees, mtry, node_size, replace, share, cuts) {
  data <- forest_data(columns, levels, entry, exit, event)
  formula <- survival_formula(paste0("x", seq_along(columns)))
  arguments <- list(
    formula = formula, data = quote(data), ntree = trees, mtry = mtry,
    samptype = if (replace) "swr" else "swor", sampfrac = share, trace = FALSE
  )
  if (kind == "ltrcrrf") {
    arguments$nodesize <- node_size
    model <- do.call(LTRCforests::ltrcrrf, c(arguments, nsplit = cuts))
    return(list(model = model, leaves = as.integer(model$membership), in_bag = as.integer(model$inbag)))
  }
  if (!is.null(node_size)) {
    arguments$control <- partykit::ctree_control(
      teststat = "quad", testtype = "Univ", minsplit = 2 * node_size, minbucket = node_size,
      mincriterion = 0, saveinfo = FALSE
    )
  }
  model <- do.call(LTRCforests::ltrccif, arguments)
  leaves <- forest_leaves(model, columns, levels)
  list(model = model, leaves = leaves, in_bag = as.integer(unlist(model$weights)))
}

forest_leaves <- function(model, columns, levels) {
  rows <- covariate_frame(columns, levels, length(columns[[1]]))
  if (inherits(model, "ltrccif")) {
    return(as.integer(unlist(partykit::predict.cforest(model, newdata = rows, type = "node"))))
  }
  predict_rows <- utils::getFromNamespace("predict.ltrcrfsrc", "LTRCforests")
  as.integer(predict_rows(model, newdata = rows, membership = TRUE)$membership)
}

# The package's own curves, as times x rows flattened by column, for checking ours.
forest_curves <- function(model, columns, levels, times) {
  rows <- length(columns[[1]])
  data <- forest_data(columns, levels, rep(0, rows), rep(2 * max(times) + 1, rows), rep(0, rows))
  as.numeric(LTRCforests::predictProb(model, newdata = data, time.eval = times)$survival.probs)
}
