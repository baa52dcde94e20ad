\name{ltdr}
\alias{ltdr}
\alias{ltdr-package}
\alias{ltdr_learner}
\title{Survival Curves Under Covariate-Dependent Left Truncation}
\description{
Estimates the survival curve of a population from a cohort with delayed entry, by a doubly robust estimator. The
statistics are done by the Python package \code{ltdr_bridge}, whose manual describes the methods and every option.
}
\usage{
ltdr(formula, data = NULL, ...)

ltdr_learner(name = c("Cox", "ProductLimit", "RelativeRiskForest", "SplineCox", "Stack"), ...)
}
\arguments{
\item{formula}{Such as \code{Surv(entry, exit, died) ~ sex + bmi}. The right side gives the covariates to adjust for,
and not groups as it does in \code{survfit}. They must be fixed at time 0.}
\item{data}{A data frame or a tibble.}
\item{\dots}{The options of the Python function \code{fit}, or of the learner, under their Python names. The commonest are
\code{start}, \code{by}, \code{treatment}, \code{methods}, \code{sample_weight}, \code{cluster}, \code{id},
\code{invalid = "drop"}, \code{missing = "impute"}, \code{bootstrap} and \code{n_jobs}. Name a column as text.
\code{event_covariates} and the like take a one-sided formula.}
\item{name}{A learner, for an option such as \code{event_model}.}
}
\details{
The status is 0 and 1, 1 and 2, or logical. A factor gives competing causes, and its first level means censored. Times
that are a \code{difftime} count in the unit of the exit, unless you give \code{unit}. Dates need \code{origin}. A row
with a missing value is an error unless you ask to drop or impute it.

\code{set.seed} fixes the result. The package's errors have the class \code{ltdr_error}. Warnings have the class \code{ltdr_warning},
and also one for their \code{code}, such as \code{ltdr_warning_thin_start}.

Python starts at the first fit. To choose it, set the environment variable \code{RETICULATE_PYTHON} to a Python that has
\code{ltdr_bridge}. Otherwise reticulate 1.41 or later installs that from the clone that this package came from.
}
\value{
\code{ltdr} returns a list of class \code{ltdr}, with counts such as \code{n_subjects} and \code{n_events}, and the
\code{warnings} and \code{seed} of the fit. See \code{\link{summary.ltdr}} and \code{\link{ltdr_compare}} for what to
ask of it. It can be saved with \code{saveRDS}. It holds data about single subjects, and opening one can run code, so
open only those that you trust.
}
\examples{
if (reticulate::py_module_available("ltdr_bridge")) {
  cohort <- transform(mgus2, exit = age + futime / 12)
  fit <- ltdr(Surv(age, exit, death) ~ sex, cohort, start = 60, bootstrap = 0)
  print(summary(fit, times = c(70, 80)))
  ridge <- ltdr_learner("Cox", penalty = 1)
  ltdr(Surv(age, exit, death) ~ sex, cohort, start = 60, bootstrap = 0, event_model = ridge)
}
}
