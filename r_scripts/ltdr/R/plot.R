# A fit's curves in base graphics.

draw_limits <- function(line, colour) {
  if (!length(line$limits)) return()
  times <- rep(line$time, each = 2)[-1]
  steps <- lapply(line$limits, function(values) rep(values, each = 2)[seq_along(times)])
  shade <- grDevices::adjustcolor(colour, 0.15)
  graphics::polygon(c(times, rev(times)), c(steps[[1]], rev(steps[[2]])), col = shade, border = NA)
}

draw_at_risk <- function(counts, ticks) {
  left <- graphics::par("usr")[1]
  graphics::mtext("Number at risk", 1, 4, at = left, adj = 0, font = 2, cex = 0.8)
  step <- 1 + any(nzchar(names(counts)))
  for (row in seq_along(counts)) {
    line <- 4 + 0.9 * step * row
    if (step > 1) graphics::mtext(names(counts)[row], 1, line - 0.9, at = left, adj = 0, cex = 0.8)
    graphics::mtext(ifelse(is.na(counts[[row]]), "", sprintf("%.0f", counts[[row]])), 1, line, at = ticks, cex = 0.8)
  }
}

plot.ltdr <- function(x, incidence = x$competing, intervals = TRUE, at_risk = TRUE, col = NULL,
                      xlim = NULL, ylim = c(0, 1), xlab = NULL, ylab = NULL, ...) {
  drawing <- function(ticks) {
    in_python("drawing", state = state_of(x), incidence = incidence, ticks = ticks, backend = x[["backend"]])
  }
  found <- drawing(NULL)
  part <- function(name) unlist(lapply(found$lines, `[[`, name))
  colours <- rep_len(if (is.null(col)) unlist(found$colours) else col, max(part("hue")) + 1)[part("hue") + 1]
  dashes <- part("dashes") %% 6 + 1
  if (at_risk) {
    groups <- names(drawing(0))
    below <- 5.5 + 0.9 * length(groups) * (1 + any(nzchar(groups)))
    before <- graphics::par(mar = pmax(graphics::par("mar"), c(below, 0, 0, 0)))
    on.exit(graphics::par(before))
  }
  graphics::plot(
    NA,
    xlim = if (is.null(xlim)) range(part("time")) else xlim, ylim = ylim,
    xlab = if (is.null(xlab)) found$xlab else xlab, ylab = if (is.null(ylab)) found$ylab else ylab, ...
  )
  if (intervals) Map(draw_limits, found$lines, colours)
  for (k in seq_along(found$lines)) {
    graphics::lines(found$lines[[k]]$time, found$lines[[k]]$estimate, "s", col = colours[k], lty = dashes[k], lwd = 2)
  }
  corner <- if (incidence) "topleft" else "topright"
  graphics::legend(corner, legend = part("label"), col = colours, lty = dashes, lwd = 2, bty = "n", cex = 0.8)
  counts <- if (at_risk) drawing(graphics::axTicks(1))
  if (at_risk) draw_at_risk(counts, graphics::axTicks(1))
  invisible(list(lines = found$lines, ticks = graphics::axTicks(1), at_risk = counts))
}
