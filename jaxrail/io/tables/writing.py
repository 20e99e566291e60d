"""Writes one table to a file, in the format that the file's name asks for."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from jaxrail.core.errors import require
from jaxrail.io import files
from jaxrail.io.tables import workbooks
from jaxrail.io.tables.table import as_csv

_OTHER_SPREADSHEETS = (".xls", ".xlsb", ".xlsm", ".ods")


def names_a_table(path: files.PathLike) -> bool:
    return Path(path).suffix.lower() in (".csv", ".tsv", ".xlsx", *_OTHER_SPREADSHEETS)


def require_known_format(path: files.PathLike) -> None:
    require(Path(path).suffix.lower() not in _OTHER_SPREADSHEETS, f"{path}: a workbook is written as .xlsx")


def write_table(path: files.PathLike, sheet: str, rows: Sequence[Sequence[Any]]) -> None:
    require_known_format(path)
    if (suffix := Path(path).suffix.lower()) == ".xlsx":
        workbooks.write(path, {sheet: rows})
    else:
        files.write_bytes(path, as_csv(rows, delimiter="\t" if suffix == ".tsv" else ","))
