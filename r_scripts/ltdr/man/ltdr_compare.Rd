\name{ltdr_compare}
\alias{ltdr_compare}
\alias{ltdr_equality_test}
\alias{ltdr_hazard_ratio}
\alias{ltdr_regression}
\alias{ltdr_sensitivity}
\title{Comparisons, Regression and Sensitivity}
\description{
The first three compare the groups of \code{by} or the arms of \code{treatment}. \code{ltdr_regression} fits a regression
in the population before truncation. \code{ltdr_sensitivity} supposes that people have the event at another rate before
they enter.
}
\usage{
ltdr_compare(fit, estimand, at, ...)

ltdr_equality_test(fit, ...)

ltdr_hazard_ratio(fit, end = NULL, ...)

ltdr_regression(fit, terms, outcome, time, link = NULL)

ltdr_sensitivity(fit, times, hazard_ratios = NULL, ...)
}
\arguments{
\item{fit}{The result of \code{\link{ltdr}}.}
\item{estimand}{\code{"survival"}, \code{"risk"}, \code{"rmst"}, \code{"quantile"}, \code{"incidence"} or
\code{"time_lost"}.}
\item{at, times}{The times or, for quantiles, the shares.}
\item{end, time}{The end of follow-up for hazards, or else the time of the outcome.}
\item{terms}{A one-sided formula. It may hold the group, the treatment, terms that are written as in the fit's own
formula, and their interactions.}
\item{outcome}{\code{"hazard"}, or any \code{estimand} but the quantile.}
\item{link}{\code{"identity"}, \code{"log"} or \code{"logit"}.}
\item{hazard_ratios}{The hazards before entry over that after it; or a named list of them, by group.}
\item{\dots}{Further options of the Python method, such as \code{reference} and \code{ratio = TRUE}.}
}
\value{
A data frame. That of a regression has its joint \code{tests} and its \code{effects} by subgroup as attributes.
}
\examples{
if (reticulate::py_module_available("ltdr_bridge")) {
  cohort <- transform(mgus2, exit = age + futime / 12)
  fit <- ltdr(Surv(age, exit, death) ~ 1, cohort, by = "sex", start = 60, bootstrap = 0)
  print(ltdr_compare(fit, "rmst", 90))
  print(ltdr_hazard_ratio(fit))
  print(ltdr_regression(fit, ~sex, "risk", 80, link = "log"))
  ltdr_sensitivity(fit, 80, c(0.5, 2), bootstrap = 0)
}
}
