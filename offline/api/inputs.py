"""A program's data as nodes: an array or a path is one, and a list or a dict is several."""

import os
from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import partial
from numbers import Number
from typing import Any

import numpy as np

from coopsense.common.errors import CoopsenseError
from coopsense.common.text import printable
from coopsense.node.sources.base import Source
from coopsense.node.sources.files.open import open_file
from coopsense.node.sources.files.options import FileOptions, Say, pick_columns
from coopsense.offline.api.arrays import Known, as_array, open_array
from coopsense.offline.api.readers import path_of
from coopsense.offline.job import JobOptions
from coopsense.offline.nodes import Given

_BY_CHANCE = 12  # more values of noise do not rise in a row
_BY_NODE = ("rate_hz", "center_hz", "start")


def by_name(data: Any) -> dict[str, Any]:
    """Each node's data. Those that the program did not name are called after their place."""
    if isinstance(data, Mapping):
        named = {printable(str(name)): value for name, value in data.items()}
        if len(named) < len(data) or "" in named:
            raise CoopsenseError("the nodes' names are empty or alike; give each its own")
    elif isinstance(data, list | tuple) and not (data and isinstance(data[0], Number)):
        named = {f"array {place}": value for place, value in enumerate(data, 1)}
    else:
        named = {"array": data}
    if not named:
        raise CoopsenseError("there is no data; give an array or a path, or a list or dict of them")
    return named


def job_options(fields: Mapping[str, Any]) -> JobOptions:
    """Without what differs from node to node."""
    shared = {k: v for k, v in fields.items() if not (k in _BY_NODE and isinstance(v, Mapping))}
    return JobOptions.of(shared)


def known_of(fields: Mapping[str, Any], names: list[str]) -> dict[str, Known]:
    for field in _BY_NODE:
        if isinstance(own := fields.get(field), Mapping) and (unknown := own.keys() - set(names)):
            raise CoopsenseError(
                f"{field.removesuffix('_hz')} is given for {min(unknown)!r}, which is no node; "
                "give the data as a dict with the same names"
            )
    given = [fields.get(field) for field in Known._fields]
    return {
        name: Known(*(each.get(name) if isinstance(each, Mapping) else each for each in given))
        for name in names
    }


def inputs_of(data: Any, fields: Mapping[str, Any]) -> list[Given]:
    if isinstance(data, Iterator | set):  # such as what Path.glob gives
        data = list(data)
        if not all(isinstance(each, str | os.PathLike) for each in data):
            raise CoopsenseError(
                "these may be nodes or blocks of one; give a list of nodes, or push blocks into "
                "a coopsense.Stream"
            )
        data.sort(key=str)
    named = by_name(data)
    if (
        "frequencies" in fields
        and "array 1" in named
        and as_array("array 1", named["array 1"]).ndim == 1
    ):
        named = {"array": data}  # the rows of one spectrogram
    known = known_of(fields, list(named))
    _refuse_repeats(named)
    inputs = []
    for name, value in named.items():
        alias = name if isinstance(data, Mapping) else None
        if isinstance(value, str | os.PathLike):
            path_of(value)
            path = os.fspath(value)
            inputs.append(Given(path, alias, partial(_open_path, path, known[name])))
        else:
            inputs.append(Given(None, alias, partial(_open_arrays, name, value, known[name])))
    return inputs


def _open_path(path: str, known: Known, options: FileOptions, say: Say) -> list[Source]:
    if known.start or known.frequencies is not None:
        raise CoopsenseError(f"--start and --frequencies are for arrays; {path} must tell its own")
    return open_file(path, replace(options, rate_hz=known.rate_hz, center_hz=known.center_hz), say)


def _open_arrays(
    name: str, value: Any, known: Known, options: FileOptions, say: Say
) -> list[Source]:
    """A pandas DataFrame is a table, with a receiver in each column."""
    if not hasattr(value, "columns") or known.frequencies is not None:
        return [open_array(name, value, known, options, say)]
    columns = [(printable(str(title)), column) for title, column in value.items()]
    if not columns:
        raise CoopsenseError(f"{name} has no columns; give one for each receiver")
    picked = pick_columns(name, [title for title, _ in columns], options)
    return [_open_column(*columns[index], known, options, say) for index in picked]


def _open_column(name: str, column: Any, known: Known, options: FileOptions, say: Say) -> Source:
    if column.dtype.kind == "c":
        return open_array(name, column, known, options, say)
    rises = len(column) > _BY_CHANCE and column.is_monotonic_increasing and column.is_unique
    if rises or column.dtype.kind not in "uif":
        raise CoopsenseError(
            f"the column {name!r} holds no powers; leave it out, or make it the index if it has "
            "timestamps"
        )
    return open_array(name, column, known, replace(options, format="table"), say)


def _refuse_repeats(named: Mapping[str, Any]) -> None:
    """The same noise twice would break the independence that the threshold rests on."""
    seen: dict[object, str] = {}
    for name, value in named.items():
        if isinstance(value, np.ndarray) and value.size:
            first = seen.setdefault((value.ctypes.data, value.strides), name)
            if first != name:
                raise CoopsenseError(f"{name} is {first} again; each node needs samples of its own")
