# The forests of LTRCforests. Python forms their curves from the leaves and in-bag counts returned
# here, because predictProb is slow. Needs models.R. Times must be positive.

forest_data <- function(columns, levels, entry, exit, event) {
  cbind(covariate_frame(columns, levels, length(entry)), entry = entry, exit = exit, event = event)
}

# From R 4.5 an empty vector has no valid data pointer. The C code behind ltrcrrf 0.7.0 reads one, which
# ends the process, so this goes before every call that reaches that code.
refuse_crashing_ltrcrrf <- function(r = getRversion(), package = getNamespaceVersion("LTRCforests")) {
  if (numeric_version(r) >= "4.5" && numeric_version(package) < "0.8.5") {
    stop(
      "ltrcrrf of LTRCforests ", package, " crashes on R 4.5 or later, and this is R ", format(r), ". ",
      "Install LTRCforests 0.8.5 from https://github.com/weichiyao/TimeVaryingData_LTRCforests, ",
      'or use the native forest: "forest" with backend="native", or ltdr.RelativeRiskForest().',
      call. = FALSE
    )
  }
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
    refuse_crashing_ltrcrrf()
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

# The tree, with rows that a split cannot place sent to its larger side and not to a random one.
following_majority <- function(node) {
  node <- unclass(node)
  if (length(node$kids)) {
    share <- partykit::prob_split(node$split)
    node$split$prob <- as.numeric(seq_along(share) == which.max(share))
    node$kids <- lapply(node$kids, following_majority)
  }
  structure(node, class = "partynode")
}

# partykit forgets a category that its training rows lack, as a fold's may, and refuses it in new rows.
# Such a row follows the majority at each split on that covariate, as in the native forest.
cif_leaves <- function(model, rows) {
  for (name in names(Filter(is.factor, rows))) rows[[name]] <- factor(rows[[name]], levels(model$data[[name]]))
  leaves <- matrix(0L, nrow(rows), length(model$nodes))
  leaves_of <- function(chosen) {
    unlist(partykit::predict.cforest(model, newdata = rows[chosen, , drop = FALSE], type = "node"))
  }
  known <- stats::complete.cases(rows)
  if (any(known)) leaves[known, ] <- leaves_of(known)
  if (!all(known)) {
    model$nodes <- lapply(model$nodes, following_majority)
    leaves[!known, ] <- leaves_of(!known)
  }
  as.integer(leaves)
}

forest_leaves <- function(model, columns, levels) {
  rows <- covariate_frame(columns, levels, length(columns[[1]]))
  if (inherits(model, "ltrccif")) {
    return(cif_leaves(model, rows))
  }
  refuse_crashing_ltrcrrf()
  predict_rows <- utils::getFromNamespace("predict.ltrcrfsrc", "LTRCforests")
  as.integer(predict_rows(model, newdata = rows, membership = TRUE)$membership)
}

# The package's own curves, as times x rows flattened by column, for checking ours.
forest_curves <- function(model, columns, levels, times) {
  if (!inherits(model, "ltrccif")) refuse_crashing_ltrcrrf()
  rows <- length(columns[[1]])
  data <- forest_data(columns, levels, rep(0, rows), rep(2 * max(times) + 1, rows), rep(0, rows))
  as.numeric(LTRCforests::predictProb(model, newdata = data, time.eval = times)$survival.probs)
}
