"""The study of real outcomes with simulated entry."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd

from ..api.fitting import fit
from ..errors import DataError, collected_warnings
from ..results.internals import views_of
from ..support.checks import check_choice
from ..support.streams import child_seed
from .source import Source
from .study import FLEXIBLE, Arm, Record, Study, Task, record_of
from .tables import summarise_study

REAL_OUTCOMES = "real_outcomes"
DEFAULT_MODELS = ("cox", "forest", "stack")
_STREAM = 1000  # where the other designs have their position


def arms_of(models: Sequence[str]) -> tuple[Arm, ...]:
    """The product-limit curve has a fit of its own, so that its row is the same beside any models."""
    names = dict.fromkeys(check_choice("--models", name, ("cox", *FLEXIBLE)) for name in models)
    plain = Arm(REAL_OUTCOMES, "cox", "cox", ("product_limit",))
    return plain, *(Arm(REAL_OUTCOMES, name, name, ("dr",)) for name in names)


@dataclass(frozen=True, kw_only=True)
class Rehearsal(Study):
    """Its arms come from `arms_of`. What it saves holds nothing of the table but a hash."""

    source: Source
    sizes: tuple[int, ...] = (1500,)
    datasets: int = 200

    def _check_arms(self) -> None:
        """`arms_of` has done so."""

    def settings(self) -> dict[str, Any]:
        return super().settings() | {"time": self.source.time, "table": self.source.digest}

    def to_save(self, record: Record) -> Record:
        withheld = "its message was not saved, because it may quote the table."
        return record | {"error": withheld} if "error" in record else record

    def dataset(self, task: Task) -> pd.DataFrame:
        """It depends on the seed and the task alone, so every choice of models sees the same one."""
        return self.source.draw(task.n, child_seed(self.seed, "study", _STREAM, task.n, task.number))

    def records(self, task: Task) -> list[Record]:
        data = self.dataset(task)
        return [self._record(arm, data, task) for arm in self.arms]

    def _record(self, arm: Arm, data: pd.DataFrame, task: Task) -> Record:
        (method,) = arm.methods
        names = {"method": method, "models": arm.event if method == "dr" else ""}
        try:
            with collected_warnings():
                result = fit(
                    data,
                    **self.source.keywords,
                    methods=method,
                    event_model=arm.event,
                    entry_model=arm.entry,
                    bootstrap=0 if arm.is_flexible else self.replicates(task),
                    monotone=self.monotone,
                    random_state=child_seed(self.seed, "study", _STREAM, task.n, task.number, 1),
                    progress=False,
                )
        except DataError as error:
            return names | {"error": str(error)}
        record = record_of(views_of(result)[0].fitted.curve(method), self.source.time)
        return names | record | {"failed_replicates": result.n_bootstrap_failed}

    def summary(self, results: Mapping[Task, Sequence[Record]]) -> pd.DataFrame:
        """`coverage` is that of the bootstrap in the rows that had one, as it is the default interval there."""
        table = summarise_study(results, lambda _: {"": self.source.truth})
        for name in ("coverage", "coverage_mcse"):
            table[name] = table[f"boot_{name}"].where(table["bootstrapped"] > 0, table[name])
        return table.assign(truth=self.source.truth)
