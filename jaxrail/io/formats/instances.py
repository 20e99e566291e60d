"""Turns a name, a path or a dictionary into a problem, whatever the format, and writes a problem back."""

import contextlib
import functools
import gc
import json
import os
import re
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any, TypeVar

import msgspec

from jaxrail.core.errors import InputError, located, notify, require, unknown
from jaxrail.io import files
from jaxrail.io.formats import (
    bundled,
    displib,
    flow_shop,
    periodic,
    rounding,
    spreadsheets,
    timetable_grid,
    track_table,
    typed_times,
)
from jaxrail.io.gtfs.archive import is_feed
from jaxrail.io.tables import text
from jaxrail.io.tables.table import Source, key_of
from jaxrail.io.tables.workbooks import Workbook
from jaxrail.problems.common.rules import Rules
from jaxrail.problems.common.schema import FORMAT, as_builtin, parse
from jaxrail.problems.kinds import RULES

R = TypeVar("R", bound=Rules)


@contextlib.contextmanager
def _without_garbage_collection() -> Iterator[None]:
    """Turns the garbage collector off for a while.

    An instance is many small objects that all stay. Python would search them for garbage again and again.
    """
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


@_without_garbage_collection()
def read(source: files.PathLike | Mapping[str, Any], types: Mapping[str, type[R]]) -> R:
    """Loads a problem. `types` has a class for each kind of problem."""
    build = functools.partial(_build, types)
    if isinstance(source, Mapping):
        return build(files.parse_json(json.dumps(msgspec.to_builtins(dict(source), enc_hook=as_builtin))))
    require(isinstance(source, str | os.PathLike), f"cannot load an instance from a {type(source).__name__}")
    name = os.fspath(source)
    with located(name):
        if name in bundled.names() and not os.path.isfile(name) and not os.path.isfile(Path(name, "settings.csv")):
            return build({"name": name} | bundled.read(name))
        return _read_file(name, build)


def _read_file(name: str, build: Callable[[dict[str, Any]], R]) -> R:
    name, choice = files.numbered(name)
    if not os.path.exists(name):
        raise InputError(f"no such file, and {unknown('bundled instance', name, bundled.names())}")
    named = {"name": Path(os.path.realpath(name)).stem}

    def from_tables(data: dict[str, Any]) -> R:
        return rounding.as_fine_as_fits(build, named | data)

    require(not is_feed(name), "this is a GTFS feed; make an instance from it with `jaxrail convert`")
    if os.path.isdir(name) and periodic.is_lintim(name):
        return build(named | periodic.read_lintim(name))
    if os.path.isdir(name):
        return spreadsheets.read(spreadsheets.Folder(name), require_tabular, from_tables)
    content = files.read_bytes(name)
    require(not content.startswith(b"\xd0\xcf\x11\xe0"), "an old or encrypted Excel file; save it as a plain .xlsx")
    if files.is_archive(content):
        book = Workbook(content)
        if len(book) == 1 and key_of(next(iter(book))) != "settings":
            return from_tables(_read_table(next(iter(book.values()))))
        return spreadsheets.read(book, require_tabular, from_tables)
    words = text.decode(content)
    del content  # a file at the limit of size would else be held twice
    if periodic.is_pesplib(words) and choice is None:
        return build(named | periodic.read_pesplib(words))
    if flow_shop.recognises(words):
        return build(flow_shop.read(words, Path(name).stem, choice))
    require(choice is None, "only flow shop files hold numbered instances")
    if is_json(name, words):
        return build(named | files.parse_json(words))
    return from_tables(_read_table(Source.of_text(words)))


def _read_table(source: Source) -> dict[str, Any]:
    return timetable_grid.read(source) if timetable_grid.recognises(source) else track_table.read(source)


def is_json(path: files.PathLike, words: str) -> bool:
    suffix = Path(path).suffix.lower()
    return suffix == ".json" or (suffix not in (".csv", ".tsv") and bool(re.match(r"\s*[{\[]", words)))


def only_table(content: bytes) -> Source:
    """Returns a text table, or the first sheet of a workbook."""
    if files.is_archive(content):
        require(len(book := Workbook(content)), "the workbook has no sheet")
        first, *others = book
        if others:
            notify(f"read only the first sheet, {first}")
        return book[first]
    return Source.of_text(text.decode(content))


def require_tabular(kind: str) -> type:
    """Returns the schema of a problem that tables can hold."""
    if kind not in RULES:
        raise unknown("problem", kind, RULES)
    require(RULES[kind].tabular, f"a {kind} instance has no table form, only JSON")
    return RULES[kind].instance_type


def names_a_table_of_a_folder(path: Path) -> bool:
    """Says whether a folder of any problem would read a file of this name."""
    return any(spreadsheets.is_table_of(path, rules.instance_type) for rules in RULES.values() if rules.tabular)


def _build(types: Mapping[str, type[R]], data: dict[str, Any]) -> R:
    data = displib.as_instance(data)
    files.require_format(data, FORMAT)
    require("problem" in data, "missing required field `problem`")
    require("schedule" not in data or "status" not in data, "expected an instance, but this is a result")
    if not isinstance(data["problem"], str) or data["problem"] not in RULES:
        raise unknown("problem", data["problem"], RULES)
    problem = types[data["problem"]]
    return problem(parse(typed_times.as_minutes(data, problem.instance_type), problem.instance_type))


def write(problem: Rules, path: files.PathLike) -> None:
    data = problem.to_dict()
    suffix = Path(path).suffix.lower()
    if files.is_stream(path) and not suffix:
        files.write_json(path, data)
    elif not suffix or os.path.isdir(path) or os.fspath(path).endswith("/"):
        spreadsheets.write_folder(path, data, require_tabular(problem.kind))
    elif suffix == ".xlsx":
        spreadsheets.write_workbook(path, data, require_tabular(problem.kind))
    elif suffix == ".csv" and problem.kind == "railway":
        timetable_grid.write(path, problem.instance)
    elif suffix == ".csv":
        track_table.write(path, data)
    else:
        require(suffix == ".json", f"{path}: an instance is written as .json, .xlsx, .csv or a folder")
        files.write_json(path, data)
