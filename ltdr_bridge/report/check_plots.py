"""The plots of the checks. Each takes the axes last."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from itertools import cycle
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ..support.arrays import Floats, Ints, evenly_spaced
from .style import COLOURS, DASHES, literal, thinned

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from ..diagnostics.residuals import ScorePaths


def _label_rows(labels: Sequence[object], ax: Axes) -> None:
    shown = [text if len(text := str(label)) <= 32 else f"{text[:31]}…" for label in labels]
    ax.set_yticks(range(len(shown)), map(literal, shown))
    ax.set_ylim(len(shown) - 0.5, -0.5)


def intervals(labels: Sequence[object], values: Floats, errors: Floats, name: str, ax: Axes) -> None:
    ax.axvline(0, color="0.6", linewidth=0.8)
    ax.errorbar(values, range(len(values)), xerr=1.96 * errors, fmt="o", color=COLOURS[0], capsize=3)
    _label_rows(labels, ax)
    if np.isnan(values).all():
        ax.text(0.5, 0.5, "Not tested", transform=ax.transAxes, ha="center", backgroundcolor="white")
    ax.locator_params(axis="x", nbins=5)
    ax.set_xlabel(f"{name}, with 95% interval")


def bars(labels: Sequence[object], values: Floats, name: str, rows: str, ax: Axes) -> None:
    ax.barh(range(len(values)), values, color=COLOURS[0])
    ax.axvline(0, color="0.3", linewidth=0.8)
    _label_rows(labels, ax)
    ax.set(xlabel=literal(name), ylabel=rows)


def imputations(labels: Sequence[object], deviations: Floats, ax: Axes) -> None:
    ax.axvline(0, color="0.6", linewidth=0.8)
    ax.plot(deviations.T, range(len(labels)), "|", color=COLOURS[0], alpha=0.6)
    _label_rows(labels, ax)
    ax.locator_params(axis="x", nbins=5)
    ax.set(xlabel="Each imputation's estimate less their mean", ylabel="Time")


def balance(sizes: pd.DataFrame, limit: float, ax: Axes) -> None:
    rows = range(len(sizes))
    ax.axvline(limit, color="0.6", linewidth=0.8, linestyle="--")
    ax.hlines(rows, sizes["before"], sizes["after"], color="0.85", zorder=1)
    ax.plot(sizes["before"], rows, "o", color=COLOURS[1], markerfacecolor="white", label="before weighting")
    ax.plot(sizes["after"], rows, "o", color=COLOURS[0], label="after weighting", clip_on=False)
    _label_rows(list(sizes.index), ax)
    ax.legend(frameon=False, fontsize="small")
    ax.set(xlabel="Absolute standardised difference", xlim=(0, None))


def propensities(counts: Mapping[str, Ints], arm: str, ax: Axes) -> None:
    """Each arm's counts in equal bins from 0 to 1."""
    drawn = [
        ax.stairs(own / own.sum(), np.linspace(0, 1, len(own) + 1), color=colour, linestyle=dashes, linewidth=1.6)
        for own, colour, dashes in zip(counts.values(), cycle(COLOURS), cycle(DASHES))
    ]
    ax.legend(drawn, [literal(name) for name in counts], frameon=False, fontsize="small")
    ax.set(xlabel=literal(f"Chance of {arm}, given the covariates"), ylabel="Share of the arm's subjects", xlim=(0, 1))


def chances(columns: pd.DataFrame, ax: Axes) -> None:
    ax.boxplot(np.maximum(columns.to_numpy(), 1e-9), whis=(0, 100), medianprops={"color": COLOURS[1]})
    ax.set_xticks(range(1, columns.shape[1] + 1), [name.replace(": ", "\n") for name in columns])
    ax.set(yscale="log", ylabel="Probability; whiskers span all")


def weights(values: Floats, ax: Axes) -> None:
    ax.hist(values, bins=40, color=COLOURS[0], log=True)
    ax.set(xlabel="Weight: people that a subject stands for", ylabel="Subjects")


def trims(table: pd.DataFrame, used: float, ax: Axes) -> None:
    shown = table.assign(trim=np.maximum(table["trim"], np.sort(table["trim"].unique())[1] / 100))
    for (time, rows), colour, dashes in zip(shown.groupby("time"), COLOURS, DASHES, strict=False):
        style = {"color": colour, "linestyle": dashes, "marker": "o", "markersize": 3, "capsize": 2}
        ax.errorbar(rows["trim"], rows["estimate"], 1.96 * rows["se"], label=f"at time {time:.4g}", **style)
    ax.axvline(max(used, shown["trim"].min()), color="0.6", linewidth=0.8)
    ax.legend(frameon=False, fontsize="small")
    ax.set(xscale="log", xlabel="Trim; the line marks the one used", ylabel="Survival, with 95% interval")


def steps(times: Floats, values: Floats, labels: tuple[str, str], ax: Axes) -> None:
    ax.step(thinned(times), thinned(values), where="post", color=COLOURS[0])
    ax.set(xlabel=literal(labels[0]), ylabel=labels[1], ylim=(0, None))


def score_paths(paths: ScorePaths, terms: Sequence[object], clock: tuple[int, str], ax: Axes) -> None:
    """The term with the smallest p."""
    worst, times = int(np.argmin(paths.p[:-1])), clock[0] * paths.times
    some = evenly_spaced(len(times), 60)  # every point of every path would make a vector picture very large
    simulated = ax.plot(times[some], paths.simulated[some, worst], color="0.75", linewidth=0.5)
    observed = ax.step(times, paths.observed[:, worst], where="post", color=COLOURS[1])
    ax.legend(
        [*observed, simulated[0]], [literal(terms[worst]), "simulated under the model"], frameon=False, loc="upper left"
    )
    ax.set(xlabel=literal(clock[1]), ylabel="Standardised score")
    ax.margins(y=0.25)


def drifts(times: Floats, residuals: Floats, terms: Sequence[object], label: str, ax: Axes) -> None:
    """Means of the scaled residuals in up to eight runs of events."""
    runs = np.array_split(np.argsort(times), int(np.clip(len(times) // 15, 1, 8)))
    ax.axhline(0, color="0.6", linewidth=0.8)
    lines = []
    for column, colour, dashes in zip(residuals.T, cycle(COLOURS), cycle(DASHES)):
        means = [column[run].mean() for run in runs]
        errors = [1.96 * column[run].std() / np.sqrt(len(run)) for run in runs]
        at = [np.median(times[run]) for run in runs]
        lines.append(
            ax.errorbar(at, means, errors, color=colour, linestyle=dashes, marker="o", markersize=3, capsize=2)
        )
    ax.legend(lines, [literal(term) for term in terms], frameon=False, fontsize="small")
    ax.set(xlabel=literal(label), ylabel="Drift of the coefficient, per SD")
