"""Writes the rows of a sweep as they come, and reads them when it resumes.

They are JSON Lines, so that a row is appended and none is written twice. A table, which has no room for a history, is
written beside them.
"""

import json
import os
from pathlib import Path
from typing import Any

from jaxrail.core.errors import InputError, require
from jaxrail.io import files
from jaxrail.io.tables.writing import names_a_table, require_known_format, write_table

Row = dict[str, Any]
KEY = "run"  # the column by which a run is found again
_ROW_BEGINS = b'{"run": "'


def lines_path(path: files.PathLike) -> Path:
    return Path(f"{path}.jsonl") if names_a_table(path) else Path(path)


def _plain(value: Any) -> str:
    """Stands for a value that JSON cannot hold, such as an optimiser."""
    return type(value).__name__


class Journal:
    def __init__(self, path: files.PathLike) -> None:
        require_known_format(path)
        require(not files.is_stream(path), f"{path}: a sweep must be able to read its rows again")
        self._table = path if names_a_table(path) else None
        self._path = lines_path(path)
        for each in {Path(path), self._path}:
            files.require_writable(each)
        self.rows = self._read() if self._path.exists() else {}

    def _read(self) -> dict[str, Row]:
        content = self._path.read_bytes()
        *lines, unfinished = content.split(b"\n")
        try:
            rows = {row[KEY]: row for row in map(json.loads, filter(bytes.strip, lines))}
            if not _ROW_BEGINS.startswith(unfinished[: len(_ROW_BEGINS)]):
                raise ValueError
        except (ValueError, KeyError, TypeError):
            raise InputError(f"{self._path} holds something other than a sweep's rows; name another file") from None
        if unfinished:  # a process was killed while it wrote this line
            os.truncate(self._path, len(content) - len(unfinished))
        return rows

    def add(self, row: Row) -> None:
        with files.reporting_failure(self._path), self._path.open("a", encoding="utf-8") as file:
            file.write(json.dumps({KEY: row[KEY]} | row, default=_plain) + "\n")
        self.rows[row[KEY]] = row

    def write_table(self) -> None:
        if self._table and self.rows:
            names = dict.fromkeys(name for row in self.rows.values() for name in row)
            columns = [name for name in names if name not in ("history", KEY)]
            cells = [[row.get(name) for name in columns] for row in self.rows.values()]
            plain = [[x if isinstance(x, int | float | str | None) else str(x) for x in line] for line in cells]
            write_table(self._table, "runs", [columns, *plain])
