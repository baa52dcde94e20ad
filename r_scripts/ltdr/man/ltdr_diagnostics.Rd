\name{ltdr_diagnostics}
\alias{ltdr_diagnostics}
\alias{print.ltdr_diagnostics}
\alias{ltdr_report}
\title{Checks of a Fit, and Its Report}
\description{
\code{ltdr_diagnostics} checks independence, overlap and the models. \code{ltdr_report} writes one HTML page with the
answer, a description of the cohort, those checks and a methods paragraph.
}
\usage{
ltdr_diagnostics(fit, ...)

\method{print}{ltdr_diagnostics}(x, ...)

ltdr_report(fit, path, ...)
}
\arguments{
\item{fit}{The result of \code{\link{ltdr}}.}
\item{x}{The result of \code{ltdr_diagnostics}.}
\item{path}{The file to write.}
\item{\dots}{Further options of the Python methods \code{diagnostics} and \code{to_html}.}
}
\value{
A named list of checks, each with a \code{title}, a \code{reading}, \code{flagged} and a \code{table}.
\code{ltdr_report} invisibly returns its \code{path}.
}
\examples{
if (reticulate::py_module_available("ltdr_bridge")) {
  cohort <- transform(mgus2, exit = age + futime / 12)
  fit <- ltdr(Surv(age, exit, death) ~ sex, cohort, start = 60, bootstrap = 0)
  checks <- ltdr_diagnostics(fit, draws = 100)
  checks$weights$table
}
}
