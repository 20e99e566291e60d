"""Builds the arrays of the ants from a yard instance."""

from collections import Counter
from typing import Any

import jax
import numpy as np

from jaxrail.problems.common.sizes import shared
from jaxrail.problems.common.ticks import FAR, NEVER, padded, rounded_up
from jaxrail.problems.yard.ants.bowl import Bowl
from jaxrail.problems.yard.ants.decode import FIXED, IN, OUT, Ant, Event, EventOrder, OpenEvents, Pending
from jaxrail.problems.yard.ants.pull_backs import PullBackEventOrder
from jaxrail.problems.yard.instance import Instance
from jaxrail.problems.yard.lengths import Metres
from jaxrail.problems.yard.mixing import mixing_track
from jaxrail.problems.yard.windows import Windows

_WIDEST_BAND = 1024
Key = tuple[int, int]  # a kind, and a train or a fixed event


def _most_overlapping(spans: np.ndarray) -> int:
    starts, ends = np.sort(spans, axis=0).T
    return int(np.max(np.arange(1, len(spans) + 1) - np.searchsorted(ends, starts)))


def _band(spans: np.ndarray) -> tuple[Any, int]:
    """Returns each node's column, and how many there must be for those that can follow one node to differ."""
    order = np.argsort(spans[:, 0], kind="stable")
    starts, ends = spans[order].T
    # A train without cars can be on offer to the very end; it shares columns rather than widen every row.
    ends = np.minimum(ends, starts + np.quantile(ends - starts, 0.9))
    first = np.searchsorted(np.maximum.accumulate(ends), starts)
    band = int(np.clip(np.max(np.searchsorted(starts, ends, "right") - first), 1, _WIDEST_BAND))
    return (np.argsort(order) % band).astype(np.int32), band


class Events:
    """The events of an instance, numbered as the ants need them."""

    def __init__(self, windows: Windows) -> None:
        ins = windows.ins
        outs = windows.outs
        due_in, self.slot_due, due_out = windows.due_times()
        # On a tie a departure comes first; -1 marks it.
        fixed = sorted([(-time, -1) for time in outs.enters] + [(time, train) for train, time in enumerate(ins.enters)])
        self.due = [due_in, due_out, [time for time, _ in fixed]]
        self.keys: list[Key] = [
            (kind, train)
            for kind, due in enumerate(self.due)
            for train in [*np.argsort(due, kind="stable").tolist(), -1]
        ]
        self.number = {key: number for number, key in enumerate(self.keys)}
        self.release = [ins.release, [start for start, _ in windows.roll_out_windows()], self.due[FIXED]]
        self.deadline = [[FAR] * len(due_in), [-time for time in outs.release], self.due[FIXED]]
        self.waiters: dict[Key, list[Key]] = {key: [] for key in self.keys}
        for order, (_, train) in enumerate(fixed):
            following = [(FIXED, order + 1)] if order + 1 < len(fixed) else []
            self.waiters[FIXED, order] = following + ([(IN, train)] if train >= 0 else [])
        for inbound, outbound in windows.cars:
            self.waiters[IN, inbound].append((OUT, outbound))
        self.first_out = len(due_in) + 1
        # Each train's place among the events of its kind.
        self.in_places = [self.number[IN, train] for train in range(len(due_in))]
        self.out_places = [self.number[OUT, train] - self.first_out for train in range(len(due_out))]

    def offered(self, windows: Windows) -> np.ndarray:
        """Returns for each node the times between which it can be on offer."""
        since = [windows.ins.enters, [0] * len(self.due[OUT]), [0, *self.due[FIXED]]]
        for inbound, outbound in windows.cars:
            since[OUT][outbound] = max(since[OUT][outbound], windows.ins.release[inbound])
        return np.array([sorted((since[kind][n], self.due[kind][n])) for kind, n in self.keys if n >= 0])


def _event_table(windows: Windows, events: Events, column: np.ndarray) -> np.ndarray:
    """Builds the table of events, as int32[events, Event]."""
    rows = []
    node = -1
    first_waiter = 0
    for kind, n in events.keys:
        times = [each[kind][n] if n >= 0 else NEVER for each in (events.release, events.deadline, events.due)]
        node = node + (n >= 0)
        waiters = len(events.waiters[kind, n])
        lag = windows.build if kind == IN else 0
        rows.append((kind, *times, lag, first_waiter, waiters, node, column[node]))
        first_waiter += waiters
    return np.array(rows, np.int32)


def _slot_table(windows: Windows, events: Events) -> np.ndarray:
    """Builds the table of slots.

    The yards' tracks limit the k-th roll-in and the k-th roll-out, whichever trains those are.
    """
    slots = np.tile(np.array([0, NEVER, NEVER], np.int32), (3, len(events.keys), 1))
    slots[IN, : len(events.slot_due), 1:] = np.transpose([events.slot_due, windows.ins.limits()])
    slots[OUT, : len(events.out_places), 0] = -np.array(windows.outs.limits()[::-1])
    return slots


def _first_open_events(events: Events, table: np.ndarray, most_offers: int) -> OpenEvents:
    count = len(table)
    event = Event(*table.T)
    missing = np.bincount([events.number[key] for keys in events.waiters.values() for key in keys], minlength=count)
    (ready,) = np.nonzero((missing == 0) & (event.due < NEVER))
    places = np.full(count, -1)
    rows = np.zeros((5, most_offers))
    places[ready] = range(len(ready))
    rows[:, : len(ready)] = np.array([range(count), event.kind, event.release, event.node, event.column])[:, ready]
    return OpenEvents._make(np.array(field, np.int32) for field in (rows, len(ready), places, missing))


def _first_ant(windows: Windows, events: Events, offers: OpenEvents, reach: int) -> Ant:
    count = len(events.keys)
    outbound = len(events.out_places)
    first_out = events.first_out
    # When the k-th roll-out is due, k trains have taken a departure track, and some have left again.
    room = np.full(count + reach, NEVER)
    departed = np.searchsorted(-np.array(windows.outs.enters), sorted(events.due[OUT]), "right")
    room[first_out:][:outbound] = min(windows.outs.tracks, outbound + 1) - np.arange(1, outbound + 1) + departed
    first_full = min(np.flatnonzero(room <= 0), default=count)
    next_events = [(0, 0, 0, count), (0, first_out, 0, first_full), (0, first_out + outbound + 1, 0, count)]
    fields = {"now": 0, "horizon": 0, "next_events": next_events, "counts": [0, 0, 0], "times": [NEVER] * count}
    fields |= {"room": room, "rolled_out": [first_out] * (outbound + 1)}
    arrays: dict[str, Any] = {name: np.array(value, np.int32) for name, value in fields.items()}
    pending = Pending._make(np.roll(np.arange(count, dtype=np.int32), shift) for shift in (1, -1))
    return Ant(pending=pending, open=offers, failed=np.False_, **arrays)  # type: ignore[arg-type]


def _most_offers(windows: Windows, in_spans: np.ndarray, out_spans: np.ndarray) -> int:
    """Returns the most events on offer at once: roll-ins, roll-outs, the next fixed event and a spare.

    Trains that arrive together may all be on offer.
    """
    waiting = min(_most_overlapping(in_spans), windows.ins.tracks + max(Counter(windows.ins.enters).values()))
    return rounded_up(waiting + _most_overlapping(out_spans) + 2, 16)


def _bowl(windows: Windows, events: Events, no_feeder: int) -> Bowl:
    feeders: list[list[tuple[int, int]]] = [[] for _ in events.out_places]
    for (inbound, outbound), count in windows.cars.items():
        feeders[events.out_places[outbound]].append((events.in_places[inbound], count))
    table = padded("feeders", feeders, (no_feeder, 0))
    return Bowl(feeders=table[..., 0], cars=table[..., 1], tracks=windows.bowl)


def _fields(windows: Windows, events: Events) -> dict[str, Any]:
    spans = events.offered(windows)
    inbound = len(events.in_places)
    outbound = len(events.out_places)
    in_spans = spans[:inbound]
    out_spans = spans[inbound:][:outbound]
    # A roll-out may overtake those that are due after it comes on offer.
    overtaken = np.arange(outbound) - np.searchsorted(sorted(events.due[OUT]), out_spans[:, 0])
    reach = shared("reach", rounded_up(2 + int(overtaken.max()), 16))
    most_offers = shared("offers", _most_offers(windows, in_spans, out_spans))
    column, band = _band(spans)
    table = _event_table(windows, events, column)
    closures = np.full((2, 1 << (len(windows.closures.ends) - 1).bit_length()), NEVER, np.int32)
    closures[:, : len(windows.closures.ends)] = windows.closures.starts, windows.closures.ends
    waiters = [events.number[waiter] for key in events.keys for waiter in events.waiters[key]]
    return {
        "scale": np.float32(windows.ticks.scale),
        "column": column,
        "band": shared("band", rounded_up(band)),
        "event_of": np.flatnonzero([n >= 0 for _, n in events.keys]).astype(np.int32),
        "events": table,
        "waiter": padded("waiters", [waiters], 0, 256)[0],
        "slots": _slot_table(windows, events),
        "gaps": np.array([windows.ins.gap, windows.outs.gap, 0], np.int32),
        "closures": closures,
        "start": _first_ant(windows, events, _first_open_events(events, table, most_offers), reach),
        "first_out": events.first_out,
        "reach": reach,
        "most_offers": most_offers,
    }


def build(instance: Instance, windows: Windows, metres: Metres | None, events: Events) -> EventOrder:
    fields = _fields(windows, events)
    if metres is None:
        return jax.device_put(EventOrder(**fields, bowl=_bowl(windows, events, 0)))
    fed: list[list[int]] = [[] for _ in events.in_places]
    for inbound, outbound in windows.cars:
        fed[events.in_places[inbound]].append(events.out_places[outbound])
    fields |= {
        "scale": fields["scale"] if instance.minutes.pull_back is None else np.float32(1),
        "mixing": mixing_track(instance, windows, metres, events.in_places, events.out_places),
        "fed": padded("fed", fed, -1),
        "train_lengths": np.array(metres.trains, np.int32)[np.argsort(events.out_places)],
        "track_lengths": np.array(metres.tracks, np.int32),
    }
    return jax.device_put(PullBackEventOrder(**fields, bowl=_bowl(windows, events, -1)))
