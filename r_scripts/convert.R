# Data frames to and from plain pieces. A column travels as list(kind, values, missing, ...), so no
# missing value depends on how another language reads R's special values.

assemble_column <- function(piece) {
  values <- piece$values
  values[piece$missing] <- NA
  switch(piece$kind,
    factor = structure(values, levels = piece$levels, class = c(if (piece$ordered) "ordered", "factor")),
    date = structure(values, class = "Date"),
    time = structure(values, class = c("POSIXct", "POSIXt"), tzone = piece$zone),
    duration = structure(values, class = "difftime", units = "secs"),
    surv = structure(
      matrix(values, ncol = length(piece$parts), dimnames = list(NULL, piece$parts)),
      type = piece$type, class = "Surv"
    ),
    values
  )
}

# `dtypes` is a note for the way back; R makes no use of it.
assemble_frame <- function(pieces, names, rows, row_names, dtypes) {
  structure(
    lapply(pieces, assemble_column),
    names = names, class = "data.frame", pandas_dtypes = dtypes,
    row.names = if (is.null(row_names)) .set_row_names(rows) else row_names
  )
}

as_utf8 <- function(text) {
  text <- as.character(text)
  # In the C locale R would escape the bytes of unmarked text that already is UTF-8.
  unmarked <- Encoding(text) == "unknown" & validUTF8(text) & !l10n_info()[["Latin-1"]]
  if (any(unmarked)) Encoding(text[unmarked]) <- "UTF-8"
  enc2utf8(text)
}

plain_piece <- function(kind, values, ...) {
  attributes(values) <- NULL
  missing <- is.na(values) & kind != "integer64"
  values[missing] <- vector(typeof(values), 1)
  if (is.character(values)) values <- as_utf8(values)
  if (is.character(values) && !all(validUTF8(values))) return(list(kind = "text that is not valid UTF-8"))
  list(kind = kind, values = values, missing = missing, ...)
}

describe_column <- function(column) {
  if (inherits(column, "POSIXlt")) column <- as.POSIXct(column)
  if (inherits(column, "Surv") && !is.null(attr(column, "states"))) return(list(kind = "a multi-state Surv"))
  if (inherits(column, "Surv")) {
    return(plain_piece("surv", unclass(column), parts = colnames(column), type = attr(column, "type")))
  }
  if (NCOL(column) > 1 || is.list(column)) return(list(kind = "a list or a matrix"))
  if (is.factor(column)) {
    known <- levels(column)[!is.na(levels(column))]
    codes <- match(as.character(column), known)
    return(plain_piece("factor", codes, levels = as_utf8(known), ordered = is.ordered(column)))
  }
  if (inherits(column, "Date")) return(plain_piece("date", as.numeric(column)))
  if (inherits(column, "POSIXct")) {
    return(plain_piece("time", as.numeric(column), zone = c(attr(column, "tzone"), "")[1]))
  }
  if (inherits(column, "difftime")) return(plain_piece("duration", as.numeric(column, units = "secs")))
  if (inherits(column, "integer64")) return(plain_piece("integer64", unclass(column)))
  if (!typeof(column) %in% c("logical", "integer", "double", "character")) return(list(kind = typeof(column)))
  plain_piece(typeof(column), unclass(column))
}

describe_object <- function(object) {
  if (!is.data.frame(object)) {
    labels <- if (!is.null(names(object)) && !inherits(object, c("Surv", "POSIXlt"))) as_utf8(names(object))
    return(list(frame = FALSE, pieces = list(describe_column(object)), row_names = labels))
  }
  labels <- attr(object, "row.names")
  list(
    frame = TRUE, pieces = lapply(unname(as.list(object)), describe_column), names = as_utf8(names(object)),
    rows = nrow(object), dtypes = attr(object, "pandas_dtypes", exact = TRUE),
    row_names = if (is.character(labels)) as_utf8(labels) else if (.row_names_info(object) > 0) labels
  )
}
