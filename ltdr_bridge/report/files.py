"""Writing results: whole or not at all, and with text that stays text."""

from __future__ import annotations

import io
import json
import math
import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from ..errors import DataError
from ..version import __version__

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# The layout of the JSON that the commands print. Keys may be added; none is renamed or removed.
JSON_FORMAT = 1
PICTURES = ("png", "pdf", "svg")


@contextmanager
def _writing(path: str | os.PathLike[str]) -> Iterator[None]:
    try:
        yield
    except BrokenPipeError:
        raise
    except OSError as error:
        raise DataError(f"Cannot write {path}: {error.strerror or error}.") from None


def _is_writable(path: Path) -> bool:
    """An administrator may write anything, but what is marked read-only was meant to be kept."""
    return os.access(path, os.W_OK) and bool(path.stat().st_mode & 0o222)


def check_destination(path: str | os.PathLike[str], source: str | None = None) -> Path:
    """Refuse, before any work is done, a path that cannot or must not be written."""
    target = Path(os.path.expanduser(path))
    with _writing(path):
        with suppress(FileNotFoundError, NotADirectoryError):
            target.stat()  # unlike exists, this reports a closed folder, an overlong name and a loop of links
        if source is not None and target.exists() and os.path.exists(source) and target.samefile(source):
            raise DataError(f"{path} is the input file. Choose another name for the output.")
        if target.is_dir():
            raise DataError(f"{path} is a folder. Give the name of a file.")
        if not target.parent.is_dir():
            raise DataError(f"Cannot write {path}: the folder {target.parent} does not exist.")
        if target.exists() and not _is_writable(target):
            raise DataError(f"Cannot write {path}: the file is read-only. Choose another name, or make it writable.")
        if target.is_file() or not target.exists():
            folder = target.resolve().parent
            if folder.is_dir() and not _is_writable(folder):
                raise DataError(f"Cannot write {path}: you may not write in the folder {folder}. Choose another.")
    return target


def write_whole(path: str | os.PathLike[str], content: bytes) -> None:
    """Write beside the target and rename, so that a failure leaves any earlier file as it was."""
    target = check_destination(path)
    with _writing(path):
        if target.exists() and not target.is_file():  # a pipe or a device cannot be replaced
            target.write_bytes(content)
            return
        target = target.resolve()
        partial = target.with_name(f".{secrets.token_hex(6)}.part")
        try:
            with open(partial, "xb") as file:
                if target.exists():
                    partial.chmod(target.stat().st_mode)
                file.write(content)
                file.flush()
                os.fsync(file.fileno())
            os.replace(partial, target)
        finally:
            with suppress(OSError):
                partial.unlink()


def picture_format(path: str | os.PathLike[str]) -> str:
    kind = Path(path).suffix.lower().lstrip(".")
    if kind not in PICTURES:
        raise DataError(f"The name of a plot must end in {', '.join('.' + k for k in PICTURES)}; not {path}.")
    return kind


def picture(figure: Figure, kind: str, dpi: int = 150) -> bytes:
    """The same figure gives the same SVG, with neither a date nor random names in it."""
    import matplotlib

    buffer = io.BytesIO()
    with matplotlib.rc_context({"svg.hashsalt": "ltdr"}):
        figure.savefig(buffer, format=kind, dpi=dpi, metadata={"Date": None} if kind == "svg" else None)
    return buffer.getvalue()


def _inert(value: object) -> object:
    """A spreadsheet runs a cell that begins with one of these; after an apostrophe it is text."""
    risky = isinstance(value, str) and (value.lstrip().startswith(tuple("=+-@＝＋－＠")) or value[:1] in ("\t", "\r"))
    return f"'{value}" if risky else value


def as_csv(table: pd.DataFrame) -> str:
    """Text is always quoted, so that no separator a spreadsheet may assume can split it."""

    def cell(value: object) -> str:
        value = str(value) if isinstance(value, tuple) else value  # the label of a group of several columns
        if not isinstance(value, str):
            return "" if pd.isna(value) else str(value)
        text = str(_inert(value))
        return text if text.replace("_", "").isalnum() else '"' + text.replace('"', '""') + '"'

    rows = [table.columns, *table.astype(object).itertuples(index=False)]
    return "".join(",".join(map(cell, row)) + "\n" for row in rows)


def _plain(value: Any) -> Any:
    if isinstance(value, pd.DataFrame):
        value = value.to_dict("records")
    if isinstance(value, dict):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    value = value.item() if hasattr(value, "item") else value
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return value if value is None or isinstance(value, str | int | float) else str(value)


def as_json(content: dict[str, Any]) -> str:
    """Strict JSON: a number that is missing or infinite is null."""
    return json.dumps(_plain({"format_version": JSON_FORMAT, "version": __version__, **content}), indent=1) + "\n"
