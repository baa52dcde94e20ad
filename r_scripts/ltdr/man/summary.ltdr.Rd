\name{summary.ltdr}
\alias{summary.ltdr}
\alias{print.ltdr}
\alias{confint.ltdr}
\alias{tidy.ltdr}
\alias{tidy}
\alias{predict.ltdr}
\alias{plot.ltdr}
\title{Estimates, Predictions and Plots of a Fit}
\description{
\code{summary}, \code{confint} and \code{tidy} give the population's curve and what is read from it. \code{predict} gives
the event model's curves for new people, which are not doubly robust.
}
\usage{
\method{summary}{ltdr}(object, times = NULL, estimand = "survival", ...)

\method{print}{ltdr}(x, ...)

\method{confint}{ltdr}(object, parm = NULL, level = object$level, ...)

\method{tidy}{ltdr}(x, ..., conf.int = TRUE, conf.level = x$level)

\method{predict}{ltdr}(object, newdata, times, type = c("survival", "incidence"), given = NULL, ...)

\method{plot}{ltdr}(x, incidence = x$competing, intervals = TRUE, at_risk = TRUE, col = NULL,
  xlim = NULL, ylim = c(0, 1), xlab = NULL, ylab = NULL, ...)
}
\arguments{
\item{object, x}{The result of \code{\link{ltdr}}.}
\item{times, parm}{The times. Without them, the whole curve is given.}
\item{estimand}{\code{"survival"}, \code{"incidence"}, \code{"rmst"}, \code{"time_lost"}, \code{"quantile"} (for which
\code{times} are shares) or \code{"band"}.}
\item{level, conf.level}{The level of the limits, which must be that of the fit.}
\item{conf.int}{Whether to keep the limits.}
\item{newdata}{A data frame with the covariates, and any group or treatment.}
\item{type}{What to predict.}
\item{given}{The time up to which each person is known to be free of the event: numbers, or the name of a column.}
\item{incidence}{Whether to draw the incidence of each cause in place of survival.}
\item{intervals, at_risk}{Whether to shade the intervals, and to show the numbers at risk.}
\item{col, xlim, ylim, xlab, ylab}{As in \code{plot}. \code{col} has a colour for each group.}
\item{\dots}{Further options of the Python method, such as \code{given} for \code{summary} and \code{intervals = TRUE} for
\code{predict}. \code{confint} and \code{tidy} pass them to \code{summary}, and \code{plot} to the default method.}
}
\value{
\code{summary} gives a data frame with the columns \code{method}, \code{time}, \code{estimate}, \code{se}, \code{lower}
and \code{upper}, and any group or cause. \code{tidy} gives the same under broom's names, and \code{confint} a matrix.
\code{predict} gives a matrix of rows by times, with a third dimension for causes, or a data frame with intervals.
\code{plot} invisibly gives the lines and the counts that it drew.
}
\examples{
if (reticulate::py_module_available("ltdr_bridge")) {
  cohort <- transform(mgus2, exit = age + futime / 12)
  fit <- ltdr(Surv(age, exit, death) ~ sex, cohort, start = 60, bootstrap = 0)
  plot(fit)
  print(summary(fit, 90, "rmst", given = 70))
  print(confint(fit, c(70, 80)))
  predict(fit, data.frame(sex = c("F", "M")), times = c(70, 80))
}
}
