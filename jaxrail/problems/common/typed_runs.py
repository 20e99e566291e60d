"""Reads a train's rows as a printed timetable has them: in any order, without passing times, and with blank ends."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from jaxrail.core.exact import exact, plain

Record = dict[str, Any]
DAY = 1440  # minutes


class Itinerary(NamedTuple):
    column: str  # that names a place
    places: Sequence[str]
    runs: Sequence[float]  # from each place to the next


def by_train(records: Sequence[Record]) -> dict[Any, list[Record]]:
    trains: dict[Any, list[Record]] = {}
    for record in records:
        trains.setdefault(record.get("train"), []).append(record)
    return trains


def added(time: float, minutes: float) -> int | float:
    return plain(exact(time) + exact(minutes))


def _placed(records: Sequence[Record], way: Itinerary) -> dict[int, Record] | None:
    """Returns the rows by their places on the way, or None if they do not fit it.

    A place that comes twice is told apart by time.
    """
    free: dict[str, list[int]] = {}
    for number, place in enumerate(way.places):
        free.setdefault(place, []).append(number)
    placed = {}
    for record in sorted(records, key=lambda record: record.get("depart") or record.get("arrive") or 0):
        if not free.get(record.get(way.column, "")) or not ("arrive" in record or "depart" in record):
            return None
        placed[free[record[way.column]].pop(0)] = dict(record)
    return placed if "depart" in placed.get(0, {}) and len(way.places) - 1 in placed else None


def completed(records: Sequence[Record], way: Itinerary, has_clock_times: bool) -> list[Record] | None:
    """Returns a row for each place, in order.

    `arrive` at the first and `depart` at the last stay blank if they were.
    """
    if (placed := _placed(records, way)) is None:
        return None
    rows = [placed[0]]
    for number, (place, run) in enumerate(zip(way.places[1:], way.runs), 1):
        latest = rows[-1]["depart"]
        reached = added(rows[-1]["depart"], run)
        passing = {key: value for key, value in rows[0].items() if key not in ("arrive", "depart")}
        row: Record = placed.get(number, passing | {way.column: place})
        for key in ("arrive", "depart"):
            while has_clock_times and row.get(key, latest) < latest - DAY / 2:  # past midnight
                row[key] += DAY
            latest = row.get(key, latest)
        row.setdefault("arrive", reached)
        rows.append(row if number == len(way.runs) else {"depart": row["arrive"]} | row)
    return rows
