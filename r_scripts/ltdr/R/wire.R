# Values on their way to and from Python, as bytes. ltdr_bridge/r/wire.py is the other half, and gives the reason.

sent_list <- function(items, each) {
  c(list("list", sent(if (!is.null(names(items))) engine$converter$as_utf8(names(items)))), lapply(unname(items), each))
}

# Plain vectors without missing values, and lists of them.
sent <- function(value) {
  if (is.null(value)) return(list("null"))
  if (is.list(value)) return(sent_list(value, sent))
  list(typeof(value), writeBin(as.vector(value), raw(), endian = "little", useBytes = TRUE))
}

# Anything that a user may give: tables and vectors go through the converters.
sent_setting <- function(value) {
  if (is.null(value) || is.raw(value)) return(sent(value))
  if (is.list(value) && !inherits(value, c("data.frame", "POSIXlt"))) return(sent_list(value, sent_setting))
  if (typeof(value) %in% c("closure", "builtin", "language", "symbol", "environment")) {
    refuse("An option cannot be of the class ", class(value)[1], ". Name a column as text, as in by = \"sex\".")
  }
  list(if (is.data.frame(value)) "table" else "setting", sent(engine$converter$describe_object(value)))
}

received <- function(value) {
  if (is.character(value)) return(NULL) # reticulate makes a vector of a list that holds only the word "null"
  kind <- value[[1]]
  content <- value[[2]]
  switch(kind,
    raw = content,
    list = stats::setNames(lapply(value[-(1:2)], received), received(content)),
    table = structure(do.call(engine$converter$assemble_frame, received(content)), pandas_dtypes = NULL),
    character = `Encoding<-`(readBin(content, kind, sum(content == 0)), "UTF-8"),
    readBin(content, kind, length(content), endian = "little")
  )
}
