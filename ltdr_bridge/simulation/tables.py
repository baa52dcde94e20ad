"""A study's records as a table of bias, spread and coverage, beside the published values.

published.csv holds the figures of the four simulation tables of Wang, Ying and Xu (arXiv:2208.06836).
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from importlib import resources
from typing import Any

import numpy as np
import pandas as pd

from ..errors import warn
from .draw import truths
from .study import Z_95, Record, Task

KEYS = ["design", "n", "method", "models"]
COVERAGES = {"boot_coverage": "normal", "logit_coverage": "logit", "percentile_coverage": "percentile"}
_PAPER_SIZE, _PAPER_DATASETS = 1000, 500


def _mean(values: Sequence[float]) -> float:
    return float(np.mean(values)) if len(values) else np.nan


def _share_error(share: Any, count: Any) -> Any:
    return np.sqrt(share * (1 - share) / np.maximum(count, 1))


def _row(records: Sequence[Record], truth: float) -> dict[str, float]:
    worked = [record for record in records if "error" not in record]
    errors = np.array([record["estimate"] - truth for record in worked])
    with_se, resampled = [r for r in worked if r["se"] is not None], [r for r in worked if "boot_se" in r]
    sd = errors.std(ddof=1) if len(worked) > 1 else np.nan
    row = {
        "datasets": len(worked),
        "failed": len(records) - len(worked),
        "bias": _mean(errors.tolist()),
        "bias_mcse": sd / np.sqrt(max(len(worked), 1)),
        "pct_bias": 100 * _mean(errors.tolist()) / truth,
        "sd": sd,
        "sd_mcse": sd / np.sqrt(2 * max(len(worked) - 1, 1)),
        "se": _mean([record["se"] for record in with_se]),
        "coverage": _mean([abs(record["estimate"] - truth) <= Z_95 * record["se"] for record in with_se]),
        "bootstrapped": len(resampled),
        "failed_replicates": sum(record.get("failed_replicates", 0) for record in resampled),
        "boot_se": _mean([record["boot_se"] for record in resampled]),
    }
    for column, kind in COVERAGES.items():
        row[column] = _mean([record[kind][0] <= truth <= record[kind][1] for record in resampled if kind in record])
    row["coverage_mcse"] = _share_error(row["coverage"], len(with_se))
    row["boot_coverage_mcse"] = _share_error(row["boot_coverage"], len(resampled))
    row["rmse"] = np.sqrt(_mean((errors**2).tolist()))
    return row


def summarise_study(
    results: Mapping[Task, Sequence[Record]], truths_of: Callable[[str], Mapping[str, float]] = truths
) -> pd.DataFrame:
    cells: dict[tuple[str, int, str, str, str], list[Record]] = {}
    for task, records in results.items():
        for record in records:
            key = task.design, task.n, record["method"], record["models"], record.get("target", "")
            cells.setdefault(key, []).append(record)
    rows = []
    for key, records in cells.items():
        rows.append(dict(zip([*KEYS, "target"], key, strict=True)) | _row(records, truths_of(key[0])[key[-1]]))
        if errors := [record["error"] for record in records if "error" in record]:
            warn(
                f"{len(errors)} of {len(records)} fits failed for {' '.join(map(str, key)).strip()}, and are left out. "
                f"One: {errors[0]}",
                "simulation-failed",
            )
    table = pd.DataFrame(rows)
    return table if any(key[-1] for key in cells) else table.drop(columns="target")


def beside_the_paper(table: pd.DataFrame) -> pd.DataFrame:
    """Adds the published values, each difference in its Monte Carlo standard errors (z), and the `gaps`.

    A gap is a bias with |z| > 3, an SD over 15% away, or a coverage with |z| > 3 and over 0.04 away.
    """
    with resources.files(__package__).joinpath("published.csv").open() as file:
        paper = pd.read_csv(file).fillna({"models": ""}).assign(n=_PAPER_SIZE).set_index(KEYS).add_prefix("paper_")
    table = table.join(paper, on=KEYS)
    error = np.hypot(table["bias_mcse"], table["paper_sd"] / np.sqrt(_PAPER_DATASETS))
    table["bias_z"] = (table["bias"] - table["paper_bias"]) / error
    table["sd_ratio"] = table["sd"] / table["paper_sd"]
    gaps = {"bias": table["bias_z"].abs() > 3, "sd": (table["sd_ratio"] - 1).abs() > 0.15}
    for name, count in (("coverage", table["datasets"]), ("boot_coverage", table["bootstrapped"])):
        ours, theirs = table[name], table[f"paper_{name}"]
        pooled = (ours * count + theirs * _PAPER_DATASETS) / (count + _PAPER_DATASETS)
        error = np.hypot(_share_error(pooled, count), _share_error(pooled, _PAPER_DATASETS))
        table[f"{name}_z"] = (ours - theirs) / np.maximum(error, 1e-12)
        gaps[name] = (table[f"{name}_z"].abs() > 3) & ((ours - theirs).abs() > 0.04)
    table["gaps"] = [" ".join(name for name in gaps if gaps[name][row]) for row in table.index]
    table["rmse"] = table.pop("rmse")  # programs read the columns before it by position
    return table
