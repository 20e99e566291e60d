"""Finds the tables of a feed, wherever they lie in a zip file or a folder."""

import datetime
import os
import posixpath
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from jaxrail.core.errors import InputError, located, require
from jaxrail.io import files
from jaxrail.io.gtfs.accounts import Accounts
from jaxrail.io.tables import text
from jaxrail.io.tables.table import Source

_MAIN = "stop_times.txt"
_DEEPEST = 3  # folders


def _files_below(folder: files.PathLike) -> list[str]:
    found = (path for depth in range(_DEEPEST + 1) for path in Path(folder).glob("*/" * depth + "*.[tT][xX][tT]"))
    return [path.relative_to(folder).as_posix() for path in found]


def _folders(names: list[str]) -> list[str]:
    """Returns the folders that hold a feed. A feed at the top outranks copies further down."""
    found = [posixpath.dirname(name) for name in names if posixpath.basename(name).lower() == _MAIN]
    return [""] if "" in found else found


def is_feed(path: files.PathLike) -> bool:
    if not os.path.isdir(path):
        return os.fspath(path).lower().endswith(".zip")
    return not any(Path(path).glob("[sS]ettings.*")) and bool(_folders(_files_below(path)))


def parse_minutes(time: str) -> float:
    match = re.fullmatch(r"([0-9]{1,3}):([0-5]?[0-9])(?::([0-5]?[0-9]))?(?:\s*([AP])M)?", time)
    if not match:
        raise InputError(f"{time[:40]!r} is not a time like 25:10:00")
    hours = int(match[1]) % 12 + 12 * (match[4] == "P") if match[4] else int(match[1])
    return 60 * hours + int(match[2]) + int(match[3] or 0) / 60


def parse_figure(value: str) -> float:
    is_number = len(value) < 50 and re.fullmatch(r"[+-]?([0-9]+[.,]?[0-9]*|\.[0-9]+)([eE][+-]?[0-9]{1,2})?", value)
    require(is_number, f"expected a number, not {value[:40]!r}")
    return float(value.replace(",", "."))


def parse_date(value: Any) -> datetime.date:
    """Reads a date. Of a date with a time, the date counts."""
    try:
        return datetime.datetime.fromisoformat(re.sub(r"^(\d{8})\.0+$", r"\1", str(value))[:19]).date()
    except ValueError:
        raise InputError(f"{str(value)[:40]!r} is not a date like 2022-04-23 or 20220423") from None


class Feed:
    def __init__(self, path: files.PathLike) -> None:
        self._root = path
        self._archive = None if os.path.isdir(path) else files.open_archive(files.read_bytes(path))
        inner = [name for name in self._names().values() if name.lower().endswith(".zip") and "__MACOSX" not in name]
        if self._archive and inner and not _folders(list(self._names())):
            require(len(inner) == 1, f"it holds several feeds, {', '.join(inner[:8])}; unpack it, and give one")
            self._archive = files.open_archive(files.unpack(self._archive, inner[0]))
        names = self._names()
        folders = _folders(list(names))
        require(folders, f"it is not a GTFS feed: it has no {_MAIN}")
        require(len(folders) == 1, f"it holds several feeds, in {', '.join(folders[:8])}; give one of those folders")
        self.accounts = Accounts()
        self._paths = {posixpath.basename(n).lower(): names[n] for n in names if posixpath.dirname(n) == folders[0]}

    def _names(self) -> dict[str, str]:
        """Maps each file's name with forward slashes to its own name."""
        listed = self._archive.namelist() if self._archive else _files_below(self._root)
        return {name.replace("\\", "/"): name for name in listed}

    def _read(self, name: str) -> bytes:
        path = self._paths[name]
        return files.unpack(self._archive, path) if self._archive else files.read_bytes(Path(self._root, path))

    def rows(self, name: str, needed: str, others: str = "", optional: bool = False) -> Iterator[tuple[str, list[str]]]:
        """Yields each line's place, and its values in these columns."""
        require(optional or name in self._paths, f"{name} is missing")
        if name not in self._paths:
            return
        with located(name):
            content = text.decode(self._read(name))
        try:
            lines = Source.of_text(content).texts(needed.split(), others.split()) if re.search(r"\S", content) else ()
            for number, values in lines:
                yield f"{name}: line {number}", values
        except InputError as error:
            raise InputError(f"{name}: {error}") from None

    def by_id(self, name: str, needed: str, others: str = "") -> dict[str, tuple[str, list[str]]]:
        """Returns the same rows by the values of their first column. Of rows that share one, the last counts."""
        found: dict[str, tuple[str, list[str]]] = {}
        for place, (key, *values) in self.rows(name, needed, others):
            if key in found and found[key][1] != values:
                self.accounts.add(
                    f"took the last row for {{}} ids that {name} lists again with other values", key, place
                )
            found[key] = place, values
        return found
