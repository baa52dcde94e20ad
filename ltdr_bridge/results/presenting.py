"""The methods of `Fit` that present it: its summary, checks, figures, descriptions and report."""

from __future__ import annotations

import os
from collections.abc import Hashable
from functools import partial
from typing import TYPE_CHECKING, Any

import pandas as pd

from ..errors import DataError, collected_warnings, recorded_warnings, split_code, warn
from ..options import Options
from ..report.checks import Diagnostics
from ..report.files import check_destination, write_whole
from ..report.page import folded, image, render, without_subjects
from ..report.text import Alert, Summarised, Summary, as_html, in_notebook
from ..support.checks import check_flag
from .description import describe
from .page import checks_of, page_of
from .paragraph import paragraph
from .pictures import Wishes, plot_curves, plot_difference, plot_panels, plot_sensitivity, plot_stack
from .record import flow
from .summary import TITLE, Request, about_blocks, estimate_blocks, summary_blocks
from .views import View

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Presenting(Summarised):
    _views: list[View]
    _options: Options
    _unlabelled: int
    _title: str  # of the group, in a group's own fit
    _source: dict[str, Any]
    _record: dict[str, Any]  # how the rows read became those used, and the software that made the fit
    warnings: list[str]

    def summary(
        self, times: Any = None, *, rmst: Any = None, quantiles: Any = None, band: bool = False,
        reference: Hashable | None = None, sensitivity: pd.DataFrame | None = None, ratio: bool = False,
    ) -> Summary:  # fmt: skip
        """The cohort, the models, the warnings, and survival at `times` or at some round ones.

        Parameters
        ----------
        rmst, quantiles, band
            Each adds a table: the restricted means to these times, these quantiles, or the simultaneous band.
        reference
            The group that the others are compared with.
        sensitivity : DataFrame, optional
            A table from `sensitivity`, to show at the end.
        ratio : bool
            With groups, show the ratios of the estimates as well as their differences.

        Returns
        -------
        str
            Notebooks display it as HTML.
        """
        request = Request(times, rmst, quantiles, band, reference, sensitivity, ratio, self._unlabelled)
        with recorded_warnings() as doubts:
            blocks = summary_blocks(self._views, request)
        return Summary([blocks[0], *map(Alert, dict.fromkeys(self.warnings + doubts)), *blocks[1:]])

    def _repr_html_(self) -> str:
        """The warnings, the curves and the estimates, with the facts behind them folded away."""
        request = Request(left_out=self._unlabelled)
        with recorded_warnings() as doubts:
            about, estimates = about_blocks(self._views, request), estimate_blocks(self._views, request)
        alerts = map(Alert, dict.fromkeys(self.warnings + doubts))
        with collected_warnings():  # they are those of the estimates
            draw = partial(plot_curves, self._views, wishes=Wishes(), incidence=self._views[0].competing)
            parts = [*map(as_html, (TITLE, *alerts)), image(draw, "The curves, with their intervals", (6.0, 3.4))]
        parts.append(folded("The cohort and the models", "".join(map(as_html, about))))
        return in_notebook("".join([*parts, *map(as_html, estimates)]))

    def describe(self, columns: Any = None) -> pd.DataFrame:
        """The subjects, overall and by group, beside the population that the weights of dr reconstruct.

        It has the covariates, their blanks, the quartiles of entry and follow-up, person-time, events and rates.
        Follow-up counts from any `start`. `paper_table` lays it out for a paper.

        Parameters
        ----------
        columns : a list of column names, optional
            By default the covariates. The population is known only for those of both the event and the entry model.

        Returns
        -------
        DataFrame
            With the columns group, variable, level, statistic, seen and population. What is seen is not weighted, and
            leaves out imputed values. Fewer than five values get no mean or quartiles.
        """
        if any(split_code(message)[1] == "poor-overlap" for message in self.warnings):
            warn("The overlap is poor, so the description of the population is as unsure as the curve.", "poor-overlap")
        return describe(self._views, columns)

    def flow(self) -> pd.DataFrame:
        """The steps from the rows read to the subjects analysed. A row counts under the first reason that applies.

        Returns
        -------
        DataFrame
            With the columns step, change and remaining.
        """
        return flow(self._views, self._record, self._unlabelled)

    def methods_paragraph(self) -> str:
        """A paragraph to adapt for a paper, written from what this fit did, and then its references.

        Returns
        -------
        str
        """
        return "\n\n".join(paragraph(self._views, self._record, self._unlabelled, self._options.random_state))

    def diagnostics(self, strata: Any = None, *, draws: int = 1000) -> Diagnostics:
        """Check independence, overlap and proportional hazards; with a treatment, also balance and the propensity.

        Parameters
        ----------
        strata : column names, optional
            Independence is also tested within these. By default they are the covariates with few values.
        draws : int
            The number of simulated paths in the test of cumulative residuals.

        Returns
        -------
        A mapping from names to checks, each with a `title`, a `table`, a `reading`, `flagged` and `plot()`.
        """
        return checks_of(self._views, strata, draws)

    def plot(
        self, ax: Axes | None = None, *, intervals: bool = True, band: bool = False, at_risk: bool = True,
        risk: bool = False, time_range: Any = None, risk_times: Any = None, counts: Any = None, labels: Any = None,
        colors: Any = None, censor_marks: bool = False,
    ) -> Axes:  # fmt: skip
        """Draw the curves. Groups differ in colour, and methods in their dashes.

        Parameters
        ----------
        intervals, band, at_risk : bool
            Shade the intervals, which with groups are those of the first method; draw the band as thin lines; and show
            the number at risk under each tick.
        risk : bool
            Draw 1 less survival.
        time_range : two numbers, optional
            The first and the last time to show.
        risk_times : a list of numbers, optional
            The ticks, and so the times of the numbers at risk.
        counts : "events", "entries", "censored" or a list of them
            Also count the subjects who had done so by each tick.
        labels, colors : a dict or a list, optional
            A dict gives the names or the colours of groups, methods or causes. A list has an entry for each colour.
        censor_marks : bool
            Mark each time of censoring. That shows when single subjects left.

        Returns
        -------
        matplotlib Axes
            `ax`, or those of a new figure.
        """
        if labels is None and self._title and len(self._views) == len(self._views[0].fitted.methods) == 1:
            labels = [self._title]
        wishes = Wishes(intervals, band, at_risk, counts, time_range, risk_times, labels, colors, censor_marks)
        return plot_curves(self._views, ax, wishes, check_flag("risk", risk) and "risk")

    def plot_incidence(
        self, ax: Any = None, *, stacked: bool | None = None, band: bool = False, at_risk: bool = True,
        panels: bool = False, intervals: bool = True, time_range: Any = None, risk_times: Any = None,
        counts: Any = None, labels: Any = None, colors: Any = None, censor_marks: bool = False,
    ) -> Any:  # fmt: skip
        """Draw each cause's incidence or, without `causes`, the risk of the event. Other keywords are as in `plot`.

        Parameters
        ----------
        stacked : bool, optional
            One on top of another, by the first method; or else as curves with intervals, and any `band`. By default
            they are stacked unless there are groups. For a group's own stack, use its fit in `groups`.
        panels : bool
            Give each cause a panel, in which the events of that cause are counted. `ax` then lists the axes.

        Returns
        -------
        matplotlib Axes
            With `panels`, an array of them.
        """
        wishes = Wishes(intervals, band, at_risk, counts, time_range, risk_times, labels, colors, censor_marks)
        grouped = any(view.title for view in self._views)
        if stacked and grouped:
            raise DataError("A stacked plot shows one group. Call plot_incidence on each fit in groups.")
        if stacked and (panels or censor_marks):
            raise DataError("A stacked plot can have neither panels nor censor_marks.")
        if check_flag("panels", panels):
            return plot_panels(self._views, ax, wishes)
        if stacked or (stacked is None and self._options.causes and not (grouped or band or censor_marks)):
            return plot_stack(self._views[0], ax, wishes)
        return plot_curves(self._views, ax, wishes, incidence=True)

    def plot_difference(
        self, ax: Axes | None = None, reference: Hashable | None = None, *, band: bool = False, incidence: bool = False,
        time_range: Any = None, labels: Any = None, colors: Any = None,
    ) -> Axes:  # fmt: skip
        """Draw each group's survival, or `incidence`, less that of the `reference` group.

        The other keywords are as in `plot`.

        Returns
        -------
        matplotlib Axes
        """
        wishes = Wishes(band=band, time_range=time_range, labels=labels, colors=colors)
        return plot_difference(self._views, ax, reference, incidence, wishes)

    def plot_sensitivity(self, table: pd.DataFrame, ax: Axes | None = None) -> Axes:
        """Draw a `table` from `sensitivity` against the hazard ratio, with a line for each group and time.

        Returns
        -------
        matplotlib Axes
        """
        return plot_sensitivity(self._views, table, ax)

    def _write_page(self, path: Any, checks: Diagnostics, request: Request, show_subjects: bool) -> None:
        with recorded_warnings() as doubts:
            request = request._replace(left_out=self._unlabelled)
            page = page_of(self._views, self._options, self._source, self._record, checks, request)
        page = page._replace(warnings=list(dict.fromkeys(self.warnings + doubts)))
        write_whole(path, render(page if show_subjects else without_subjects(page)))

    def to_html(
        self, path: str | os.PathLike[str], times: Any = None, *, strata: Any = None, rmst: Any = None,
        quantiles: Any = None, band: bool = False, reference: Hashable | None = None, show_subjects: bool = False,
        sensitivity: pd.DataFrame | None = None, ratio: bool = False,
    ) -> None:  # fmt: skip
        """Write one self-contained page with the answer, its limits, the cohort, the checks and the methods.

        Parameters
        ----------
        times, rmst, quantiles, band, reference, sensitivity, ratio
            As in `summary`. By default the page has the restricted mean to the last of `times`, and the median.
        strata
            As in `diagnostics`.
        show_subjects : bool
            Also show the row labels in warnings, and the labels and values of the most influential subjects.
        """
        check_destination(path)
        request = Request(times, rmst, quantiles, band, reference, sensitivity, ratio)
        self._write_page(path, self.diagnostics(strata), request, show_subjects)
