"""Reads clock times and dates in an instance's JSON, where its schema has minutes."""

import re
from typing import Any

from msgspec import inspect

from jaxrail.core.clock_text import without_colon
from jaxrail.core.errors import located
from jaxrail.io.tables import records
from jaxrail.io.tables.clocks import Clock


def _texts(data: dict[str, Any], schema: type) -> list[tuple[str, dict[str, Any], str]]:
    """Returns the place, the record and the key of each time that is a text."""
    info: Any = inspect.type_info(schema)
    found = [(key, data, key) for key in records.time_keys(info) if isinstance(data.get(key), str)]
    for field in info.fields:
        item = getattr(field.type, "item_type", None)
        items = data.get(field.encode_name)
        for key in records.time_keys(item) if hasattr(item, "fields") and isinstance(items, list) else ():
            found += [
                (f"{field.encode_name}[{number}].{key}", record, key)
                for number, record in enumerate(items or ())
                if isinstance(record, dict) and isinstance(record.get(key), str)
            ]
    return found


def as_minutes(data: dict[str, Any], schema: type) -> dict[str, Any]:
    """Turns the typed times into minutes, in place. Any other text stays, for the schema to refuse."""
    if not (texts := _texts(data, schema)):
        return data
    for _, record, key in texts:
        if records.is_dash(record[key]):
            del record[key]
        elif re.fullmatch(r"0\d{3}|\d+[.h]\d\d|\d{4}", record[key]):  # minutes would be a number, and no text
            record[key] = without_colon(record[key]) or record[key]
    texts = [(place, record, key) for place, record, key in texts if key in record]
    clock = Clock(data.get("clock"), (record[key] for _, record, key in texts), lenient=True)
    for place, record, key in texts:
        with located(place):
            minutes = clock.minutes(record[key])
        record[key] = record[key] if minutes is None else minutes
    return data | ({"clock": clock.setting} if clock.setting else {})
