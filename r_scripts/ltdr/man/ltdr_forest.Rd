\name{ltdr_forest}
\alias{ltdr_forest}
\alias{predict.ltdr_forest}
\alias{print.ltdr_forest}
\alias{summary.ltdr_forest}
\alias{ltdr_importance}
\title{A Survival Forest for Delayed Entry}
\description{
A relative risk forest that chooses its own main parameters. It takes missing covariates, competing causes and
covariates that change over time.
}
\usage{
ltdr_forest(formula, data, id = NULL, sample_weight = NULL, ...)

\method{predict}{ltdr_forest}(object, newdata = NULL, times = NULL,
  type = c("survival", "incidence", "risk"), id = NULL, given = NULL, ...)

\method{print}{ltdr_forest}(x, ...)

\method{summary}{ltdr_forest}(object, ...)

ltdr_importance(forest, ...)
}
\arguments{
\item{formula, data}{As in \code{\link{ltdr}}, except that the times cannot be dates.}
\item{id}{The name of the column that identifies subjects who have several rows. In \code{predict}, it asks for each
subject's survival along their rows.}
\item{sample_weight}{The name of a column of weights.}
\item{object, x, forest}{The result of \code{ltdr_forest}.}
\item{newdata}{A data frame. Without it, each training row is predicted by the trees that did not see it.}
\item{times}{The times to predict at.}
\item{type}{Survival, the incidence of each cause, or a score that is higher for an earlier event.}
\item{given}{For incidence, the time at which each row is known to be free of every cause.}
\item{\dots}{The options of the Python class \code{RelativeRiskForest}, such as \code{n_estimators}, or of its methods.}
}
\value{
\code{ltdr_forest} gives a list that can be saved with \code{saveRDS}. \code{predict} gives a matrix of rows by times,
with a third dimension for causes. \code{summary} gives the chosen parameters and the out-of-bag Brier score, and
\code{ltdr_importance} a data frame of the rise in that score when each covariate is shuffled.
}
\examples{
if (reticulate::py_module_available("ltdr_bridge")) {
  cohort <- transform(mgus2, exit = age + futime / 12)
  forest <- ltdr_forest(Surv(futime, death) ~ age + sex + hgb, cohort, n_estimators = 20)
  print(predict(forest, cohort[1:3, ], times = c(60, 120)))
  ltdr_importance(forest)
}
}
