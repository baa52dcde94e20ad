\name{ltdr_pool}
\alias{ltdr_pool}
\alias{ltdr_imputation_terms}
\title{Pooling Tables That Were Imputed by mice}
\description{
\code{ltdr_pool} fits every imputed table and pools the fits by Rubin's rules. \code{ltdr_imputation_terms} gives the
terms of the outcome and of entry that the imputation model needs, in place of the raw times. The formula is
evaluated once, on all the tables together.
}
\usage{
ltdr_pool(imputed, formula = NULL, ...)

ltdr_imputation_terms(formula, data, ...)
}
\arguments{
\item{imputed}{The result of \code{mice}, or a list of completed data frames. It may also be a list of fits, or the result
of \code{with} on imputed data, which need no formula.}
\item{formula, data}{As in \code{\link{ltdr}}. \code{ltdr_imputation_terms} reads only the left side of the formula.}
\item{\dots}{The options of \code{\link{ltdr}}.}
}
\value{
\code{ltdr_pool} gives a fit whose tables also have the columns \code{df} and \code{fmi}.
\code{ltdr_imputation_terms} gives a data frame with a row for each row of \code{data}.
}
\examples{
if (reticulate::py_module_available("ltdr_bridge")) {
  cohort <- transform(mgus2, exit = age + futime / 12)
  if (requireNamespace("mice", quietly = TRUE)) {
    cohort$sex[1:100] <- NA
    terms <- ltdr_imputation_terms(Surv(age, exit, death) ~ 1, cohort)
    imputed <- mice::mice(cbind(cohort["sex"], terms), m = 3, printFlag = FALSE)
    tables <- lapply(mice::complete(imputed, "all"), cbind, cohort[c("age", "exit", "death")])
    summary(ltdr_pool(tables, Surv(age, exit, death) ~ sex, start = 60, bootstrap = 0), 80)
  }
}
}
