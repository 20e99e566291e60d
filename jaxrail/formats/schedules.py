"""Schedule tables as CSV."""

import csv
import io
from collections.abc import Sequence
from typing import Any

import msgspec

from jaxrail.core.errors import InputError, require
from jaxrail.formats import files


def write(path: files.PathLike, columns: Sequence[str], schedule: list[dict[str, Any]]) -> None:
    text = io.StringIO()
    writer = csv.DictWriter(text, columns, extrasaction="ignore")
    writer.writeheader()
    writer.writerows(schedule)
    files.write_bytes(path, text.getvalue().encode())


def read(text: str, row_type: Any) -> list[dict[str, Any]]:
    reader = csv.DictReader(io.StringIO(text, newline=""))
    for column in row_type.__struct_encode_fields__:
        require(column in (reader.fieldnames or ()), f"line 1: the column {column!r} is missing")
    try:
        return [msgspec.to_builtins(msgspec.convert(row, row_type, strict=False)) for row in reader]
    except (msgspec.ValidationError, csv.Error) as error:
        raise InputError(f"line {reader.line_num}: {error}") from None
