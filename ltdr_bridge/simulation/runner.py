"""Running a study, saving as it goes, and resuming it.

The file is JSON Lines: a header with the format version and the settings, then a line a data set.
"""

from __future__ import annotations

import json
import os
from contextlib import ExitStack, closing
from pathlib import Path
from typing import Any

from ..errors import DataError, warn
from ..parallel.executor import Executor
from ..report.files import write_whole
from ..version import __version__
from .study import Record, Study, Task

STUDY_FORMAT = 1


def _settings(study: Study) -> dict[str, Any]:
    settings: dict[str, Any] = json.loads(json.dumps(study.settings()))
    return settings


def run_task(study: Study, task: Task) -> list[Record]:
    return study.records(task)


def _check_header(line: bytes, study: Study, path: Path) -> None:
    try:
        header = json.loads(line)
        version, settings = int(header["format_version"]), dict(header["settings"])
    except (ValueError, KeyError, TypeError):
        raise DataError(f"{path} is not a saved study, and is left as it is. Save to another file.") from None
    if version > STUDY_FORMAT:
        raise DataError(f"{path} has format {version}, from a newer ltdr_bridge. Upgrade to resume it.")
    if changed := [name for name, value in _settings(study).items() if settings.get(name) != value]:
        if "table" in changed and "table" in settings:
            raise DataError(
                f"{path} was made from another table, or with other columns of it. Use those, or save to another file."
            )
        raise DataError(
            f"{path} was made with other settings ({', '.join(changed)}). Use those, or save to another file."
        )
    if header.get("version") != __version__:
        warn(
            f"{path} was begun with ltdr_bridge {header.get('version')}; results of the two versions are pooled.",
            "mixed-versions",
        )


def _resume(path: Path, study: Study) -> dict[Task, list[Record]]:
    if not path.exists() or not path.stat().st_size:
        header = {"format_version": STUDY_FORMAT, "version": __version__, "settings": _settings(study)}
        write_whole(path, json.dumps(header).encode() + b"\n")
    content = path.read_bytes()
    *lines, unfinished = content.split(b"\n")
    _check_header(lines[0] if lines else b"", study, path)
    done = {}
    for number, line in enumerate(lines[1:], 2):
        try:
            saved = json.loads(line)
            done[Task(*saved["task"])] = saved["records"]
        except (ValueError, KeyError, TypeError):
            raise DataError(
                f"Line {number} of {path} is damaged. Delete that line, and it will be run again."
            ) from None
    if unfinished:  # a kill cut it short
        os.truncate(path, len(content) - len(unfinished))
    return done


def run_study(study: Study, executor: Executor, save: str | None = None) -> dict[Task, list[Record]]:
    """Each task's records, in the study's order whatever the order of running."""
    path = None if save is None else Path(save).expanduser()
    try:
        done = {} if path is None else _resume(path, study)
    except OSError as error:
        raise DataError(f"Cannot use {path}: {error.strerror}.") from None
    waiting = [task for task in study.tasks() if task not in done]
    with ExitStack() as stack:
        file = stack.enter_context(open(path, "ab", buffering=0)) if path and waiting else None
        results = stack.enter_context(closing(executor.stream(run_task, study, waiting, "Data sets", largest_batch=2)))
        for task, records in zip(waiting, results, strict=True):
            done[task] = records
            if file:
                file.write(json.dumps({"task": task, "records": list(map(study.to_save, records))}).encode() + b"\n")
    return {task: done[task] for task in study.tasks()}
