"""A study as the paper draws it: absolute bias, SD and coverage, a row an estimator."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from ..report.style import COLOURS


def study_figure(table: pd.DataFrame, rmse: bool = False) -> Figure:
    """Coverage is that of the bootstrap, or of the model-based error where there was no bootstrap.

    With `rmse`, the root mean squared error takes the place of the SD.
    """
    figure = Figure(figsize=(11, 1.2 + 0.24 * len(table)), layout="constrained")
    axes, rows = figure.subplots(1, 3, sharey=True), np.arange(len(table))
    colours = [COLOURS[code % len(COLOURS)] for code in pd.factorize(table["method"])[0]]
    resampled = table["boot_coverage"].notna()
    panels = {
        "Absolute bias": (table["bias"].abs(), table.get("paper_bias")),
        **(
            {"Root mean squared error": (table["rmse"], None)} if rmse else {"SD": (table["sd"], table.get("paper_sd"))}
        ),
        "Coverage of 95% intervals": (
            table["boot_coverage"].where(resampled, table["coverage"]),
            table["paper_boot_coverage"].where(resampled, table["paper_coverage"]) if "paper_bias" in table else None,
        ),
    }
    blocks = np.flatnonzero(np.diff(table.groupby(["design", "n"], sort=False).ngroup())) + 0.5
    for ax, (title, (ours, published)) in zip(axes, panels.items(), strict=True):
        ax.barh(rows, ours, color=colours, alpha=0.8)
        if published is not None:
            marks = ax.scatter(published.abs(), rows, marker="D", s=16, color="white", edgecolor="black", zorder=3)
        for boundary in blocks:
            ax.axhline(boundary, color="0.7", linewidth=0.6)
        ax.set_title(title)
        ax.spines[["top", "right"]].set_visible(False)
    axes[2].axvline(0.95, color="black", linestyle=":")
    axes[2].set_xlim(0, 1.02)
    names = [name for name in ("design", "n") if table[name].nunique() > 1] + [
        name for name in ("method", "models", "target") if name in table
    ]
    axes[0].set_yticks(rows, table[names].astype(str).agg(" ".join, axis=1), fontsize="small")
    axes[0].set_ylim(len(table) - 0.5, -0.5)
    if "paper_bias" in table:
        figure.legend([marks], ["Published"], loc="outside lower right", frameon=False)
    return figure
