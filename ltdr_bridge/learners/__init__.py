"""Models of a conditional survival curve from (entry, exit, event) rows."""
