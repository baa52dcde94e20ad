"""R's .rds and .RData files. They are parsed in Python, so nothing in them can run."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from ..errors import DataError
from .binary import Labels
from .source import library
from .workbook import pick

_SECONDS = {"secs": 1, "mins": 60, "hours": 3600, "days": 86400, "weeks": 604800}
# R's type numbers. The unbound value and the base namespace are stored as the global environment is, and a package
# as a namespace is.
_LIST, _RAW, _STORED_ALIKE = 19, 24, {252: 253, 250: 253, 248: 249}
_PLAIN_LISTS = {"list", "AsIs", "by", "vctrs_list_of", "vctrs_vctr"}


def _floats(values: Any) -> np.ndarray:
    return np.ma.filled(np.ma.asarray(values).astype(np.float64), np.nan)


def _r_time(seconds: Any, dtype: str) -> Any:
    return pd.array(np.where(np.isfinite(seconds), np.round(seconds * 1e6), np.nan).astype(dtype))


def _r_moment(values: Any, attributes: Mapping[str, Any]) -> Any:
    zone = str(attributes.get("tzone", [""])[0]) or "UTC"
    return _r_time(_floats(values), "M8[us]").tz_localize("UTC").tz_convert(zone)


def _r_factor(values: Any, attributes: Mapping[str, Any]) -> pd.Categorical:
    labels = np.array([None, *attributes["levels"]], dtype=object)
    return pd.Categorical(
        labels[np.ma.filled(values, 0)], [x for x in labels if x is not None], "ordered" in attributes["class"]
    )


def _r_labelled(values: Any, attributes: Mapping[str, Any]) -> pd.Series:
    """Without the values that haven marks as missing."""
    column = pd.Series(values if np.asarray(values).dtype.kind in "OU" else _floats(values))
    column = column.mask(column.isin(list(attributes.get("na_values", []))))
    if "na_range" in attributes:
        column = column.mask(column.between(*attributes["na_range"]))
    return column


def _r_integer64(values: Any, _: Mapping[str, Any]) -> Any:
    numbers = np.array(values, dtype=np.float64).view(np.int64)
    return pd.arrays.IntegerArray(numbers, numbers == np.iinfo(np.int64).min)


def _r_surv(values: Any, attributes: Mapping[str, Any]) -> pd.DataFrame:
    return pd.DataFrame(np.asarray(values), columns=[str(name) for name in attributes["dimnames"][1]])


_R_CLASSES: dict[str, Callable[[Any, Mapping[str, Any]], Any]] = {
    "factor": _r_factor,
    "Date": lambda values, _: _r_time(_floats(values) * 86400, "M8[us]"),
    "POSIXct": _r_moment,
    "difftime": lambda values, attributes: _r_time(_floats(values) * _SECONDS[attributes["units"][0]], "m8[us]"),
    "haven_labelled": _r_labelled,
    "integer64": _r_integer64,
    "Surv": _r_surv,
}


class _Objects:
    """Converts only the parts of rdata's parse tree that are asked for, so a saved function or model is no obstacle."""

    def __init__(self, encoding: str | None) -> None:
        conversion = library("rdata").conversion
        self.convert = conversion.SimpleConverter(constructor_dict=_R_CLASSES, default_encoding=encoding).convert

    def named(self, pairs: Any) -> dict[str, Any]:
        found = {}
        while pairs is not None and pairs.info.type.name == "LIST":
            found[str(self.convert(pairs.tag))], pairs = pairs.value
        return found

    def attribute(self, node: Any, name: str) -> Any:
        attributes = self.named(node.attributes)
        return self.convert(attributes[name]) if name in attributes else ()

    def tables(self, nodes: Mapping[str, Any]) -> Iterator[tuple[tuple[str, ...], Any]]:
        """Each data frame with its path through plain lists. A saved model is a list too, but has a class."""
        for name, node in nodes.items():
            classes = set(self.attribute(node, "class"))
            if "data.frame" in classes:
                yield (name,), node
            elif node.info.type.name == "VEC" and classes <= _PLAIN_LISTS:
                labels = [str(label or "") for label in self.attribute(node, "names")] or [""] * len(node.value)
                items = {
                    label if label and labels.count(label) == 1 else f"{label}[[{k + 1}]]": item
                    for k, (label, item) in enumerate(zip(labels, node.value, strict=True))
                }
                yield from (((name, *path), table) for path, table in self.tables(items))

    def frame(self, node: Any) -> tuple[pd.DataFrame, Labels]:
        """A Surv column becomes a column for each of its parts. List and matrix columns are left out."""
        columns, labels = [], Labels()
        for name, part in zip(map(str, self.attribute(node, "names")), node.value, strict=True):
            values: Any = None if part.info.type.name == "VEC" else self.convert(part)
            if isinstance(values, pd.DataFrame):
                columns += [column.rename(f"{name}.{key}") for key, column in values.items()]
            elif np.ndim(values) == 1:
                if isinstance(values, np.ma.MaskedArray):
                    values = _floats(values)
                columns.append(pd.Series(values if hasattr(values, "isna") else np.asarray(values), name=name))
            if codes := self.named(part.attributes).get("labels"):
                texts = map(str, self.attribute(codes, "names"))
                labels[name] = dict(zip(np.asarray(self.convert(codes)).tolist(), texts, strict=False))
        frame, row_names = pd.concat(columns, axis=1), self.attribute(node, "row.names")
        if not np.ma.is_masked(row_names) and len(row_names) == len(frame):
            frame.index = pd.Index(np.asarray(row_names).tolist())
        return frame, labels


def _lenient_parser(body: bytes) -> Any:
    """rdata's parser, taught to step over the parts of saved models that it does not know."""
    base: Any = library("rdata.parser._xdr").ParserXDR
    in_bytecode = {kind.value for kind in library("rdata.parser._parser").BYTECODE_SPECIAL_SET}

    class Lenient(base):
        ahead: tuple[int, ...] = ()

        def parse_int(self) -> int:
            if not self.ahead:
                return int(super().parse_int())
            first, self.ahead = self.ahead[0], self.ahead[1:]
            return first

        def parse_R_object(self, references: Any = None, repeats: Any = None, info_int: int | None = None) -> Any:
            if info_int not in in_bytecode:
                flags, info_int = self.parse_int(), None
                if flags & 255 == _RAW:
                    self.parse_string(self.parse_int())
                    self.ahead = (flags - _RAW + _LIST, 0)
                else:
                    self.ahead = (_STORED_ALIKE.get(flags, flags),)
            return super().parse_R_object(references, repeats, info_int)

    compact_forms = library("rdata").parser.DEFAULT_ALTREP_MAP
    return Lenient(memoryview(body), expand_altrep=True, altrep_constructor_dict=compact_forms)


def _parse(content: bytes, kind: str) -> Any:
    try:
        return library("rdata").parser.parse_data(content, extension=".rds" if kind == "rds" else ".rda")
    except (ValueError, NotImplementedError):
        body = content if kind == "rds" else content[5:]
        if not body.startswith(b"X\n"):
            raise
        return _lenient_parser(body[2:]).parse_all()


def read_r_data(
    content: bytes, kind: str, sheet: str | int | None, encoding: str | None
) -> tuple[pd.DataFrame, Labels]:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about classes that are read as their base type
        parsed = _parse(content, kind)
        objects = _Objects(encoding or parsed.extra.encoding or "utf-8")
        nodes = {"": parsed.object} if kind == "rds" else objects.named(parsed.object)
        found = sorted(objects.tables(nodes), key=lambda item: len(item[0]))
        if not found:
            raise DataError("It holds no data frame. In R, convert the table with as.data.frame and save that.")
        names = [path[-1] for path, _ in found]
        names = [path[-1] if names.count(path[-1]) == 1 else "$".join(filter(None, path)) for path, _ in found]
        tables = {name: node for name, (_, node) in zip(names, found, strict=True)}
        outermost = [name for name, (path, _) in zip(names, found, strict=True) if len(path) == 1]
        return objects.frame(pick(tables, outermost, sheet))
