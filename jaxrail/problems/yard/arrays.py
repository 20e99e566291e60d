"""From a yard instance to the arrays of its two encodings."""

from collections import Counter
from collections.abc import Sequence
from itertools import accumulate
from typing import Any

import jax
import numpy as np

from jaxrail.problems.schema import at_most
from jaxrail.problems.ticks import NEVER, padded, rounded_up
from jaxrail.problems.yard.bowl import Bowl
from jaxrail.problems.yard.decode import FIXED, IN, OUT, Ant, Event, EventOrder
from jaxrail.problems.yard.moves import Timing
from jaxrail.problems.yard.windows import FAR, Windows

_WIDEST_BAND = 1024
Key = tuple[int, int]  # a kind, and a train or a fixed event


def _most_overlapping(spans: np.ndarray) -> int:
    starts, ends = np.sort(spans, axis=0).T
    return int(np.max(np.arange(1, len(spans) + 1) - np.searchsorted(ends, starts)))


def _band(spans: np.ndarray) -> tuple[Any, int]:
    """Each node's column, and how many there must be for those that can follow one node to differ."""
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
        ins, outs = windows.ins, windows.outs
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
            self.waiters[FIXED, order] = [(FIXED, order + 1)] * (order + 1 < len(fixed)) + [(IN, train)] * (train >= 0)
        for inbound, outbound in windows.cars:
            self.waiters[IN, inbound].append((OUT, outbound))

    def offered(self, windows: Windows) -> np.ndarray:
        """For each node, the times between which it can be on offer."""
        since = [windows.ins.enters, [0] * len(self.due[OUT]), [0, *self.due[FIXED]]]
        for inbound, outbound in windows.cars:
            since[OUT][outbound] = max(since[OUT][outbound], windows.ins.release[inbound])
        return np.array([sorted((since[kind][n], self.due[kind][n])) for kind, n in self.keys if n >= 0])


def _first_ant(windows: Windows, events: Events, table: np.ndarray, most_offers: int, reach: int) -> Ant:
    count, event = len(table), Event(*table.T)
    heads = 0, events.number[IN, -1] + 1, events.number[OUT, -1] + 1
    missing = np.bincount([events.number[key] for keys in events.waiters.values() for key in keys], minlength=count)
    (ready,) = np.nonzero((missing == 0) & (event.due < NEVER))
    place, offers = np.full(count, -1), np.zeros((5, most_offers))
    place[ready] = range(len(ready))
    offers[:, : len(ready)] = np.array([range(count), event.kind, event.release, event.node, event.column])[:, ready]

    outbound, room = len(windows.outs.names), np.full(count + reach, NEVER)
    departed = np.searchsorted(-np.array(windows.outs.enters), sorted(events.due[OUT]), "right")
    room[heads[OUT] :][:outbound] = departed + min(windows.outs.tracks, outbound + 1) - np.arange(1, outbound + 1)
    furthest = count, min(np.flatnonzero(room <= 0), default=count), count
    fields = {
        "now": 0,
        "horizon": 0,
        "outlooks": [(0, head, 0, last) for head, last in zip(heads, furthest)],
        "counts": [0, 0, 0],
        "times": [NEVER] * count,
        "missing": missing,
        "open": offers,
        "place": place,
        "open_count": len(ready),
        "room": room,
        "rolled_out": [heads[OUT]] * (outbound + 1),
    }
    arrays: dict[str, Any] = {name: np.array(value, np.int32) for name, value in fields.items()}
    arrays["failed"] = np.False_
    return Ant(**arrays)


def _most_offers(windows: Windows, spans: np.ndarray) -> int:
    """Roll-ins, roll-outs, the next fixed event and a spare. Trains that arrive together may all be on offer."""
    inbound, outbound = len(windows.ins.names), len(windows.outs.names)
    waiting = min(_most_overlapping(spans[:inbound]), windows.ins.tracks + max(Counter(windows.ins.enters).values()))
    return rounded_up(waiting + _most_overlapping(spans[inbound:][:outbound]) + 2, 16)


def by_outbound(windows: Windows) -> list[list[tuple[int, int]]]:
    feeders: list[list[tuple[int, int]]] = [[] for _ in windows.outs.names]
    for (inbound, outbound), count in windows.cars.items():
        feeders[outbound].append((inbound, count))
    return feeders


def event_order(windows: Windows, events: Events) -> EventOrder:
    ins, outs, keys, number = windows.ins, windows.outs, events.keys, events.number
    spans, real = events.offered(windows), np.array([n >= 0 for _, n in keys])
    (column, band), nodes = _band(spans), np.cumsum(real) - 1
    firsts = accumulate((len(events.waiters[key]) for key in keys), initial=0)
    table = np.array(
        [
            (kind, *(times[kind][n] if n >= 0 else NEVER for times in (events.release, events.deadline, events.due)))
            + (windows.build * (kind == IN), first, len(events.waiters[kind, n]), node, column[node])
            for (kind, n), first, node in zip(keys, firsts, nodes)
        ]
    )
    slots = np.tile(np.array([0, NEVER, NEVER]), (3, len(keys), 1))
    slots[IN, : len(ins.names), 1:] = np.transpose([events.slot_due, ins.limits()])
    slots[OUT, : len(outs.names), 0] = -np.array(outs.limits()[::-1])
    closures = np.full((2, 1 << (len(windows.closures.ends) - 1).bit_length()), NEVER)
    closures[:, : len(windows.closures.ends)] = windows.closures.starts, windows.closures.ends

    feeders, out_spans = by_outbound(windows), spans[len(ins.names) :][: len(outs.names)]
    reach = 2 + int(np.max(np.arange(len(out_spans)) - np.searchsorted(sorted(events.due[OUT]), out_spans[:, 0])))
    entries = padded(
        [[(number[IN, i], count) for i, count in feeders[n]] for kind, n in keys if kind == OUT and n >= 0], (0, 0)
    )
    arrays: dict[str, Any] = {
        "column": column,
        "event_of": np.flatnonzero(real),
        "events": table,
        "waiter": padded([[number[waiter] for key in keys for waiter in events.waiters[key]]], 0, 256)[0],
        "slots": slots,
        "gaps": [ins.gap, outs.gap, 0],
        "closures": closures,
    }
    arrays = {name: np.array(value, np.int32) for name, value in arrays.items()}
    reach = rounded_up(reach, 16)
    sizes: dict[str, Any] = {
        "band": rounded_up(band),
        "most_offers": _most_offers(windows, spans),
        "reach": reach,
        "most_waiters": rounded_up(max(map(len, events.waiters.values())), 8),
    }
    bowl = Bowl(feeders=entries[..., 0], cars=entries[..., 1], tracks=windows.bowl)
    start, scale = _first_ant(windows, events, table, sizes["most_offers"], reach), np.float32(windows.ticks.scale)
    return jax.device_put(
        EventOrder(**arrays, **sizes, scale=scale, start=start, bowl=bowl, first_out=len(ins.names) + 1)
    )


def timing(windows: Windows, events: Events, ants: EventOrder) -> Timing:
    ins, outs = windows.ins, windows.outs
    width = rounded_up(max(len(ins.names), windows.bowl + len(outs.names)) + 1)
    first_out = width + windows.bowl

    def rows(of_ins: Sequence[int], of_outs: Sequence[int], otherwise: int) -> Any:
        both = np.full(2 * width, otherwise, np.int32)
        both[: len(of_ins)], both[first_out : first_out + len(of_outs)] = of_ins, of_outs
        return both

    links: list[list[tuple[int, int]]] = [[] for _ in range(2 * width)]
    for (inbound, outbound), count in windows.cars.items():
        links[inbound].append((first_out + outbound, count))
        links[first_out + outbound].append((inbound, count))
    at_most("connections of one train", max(map(len, links)), 2_000)
    entries = padded(links, (2 * width - 1, 0))
    numbers = [[events.number[kind, n] for n in range(len(side.names))] for kind, side in ((IN, ins), (OUT, outs))]
    event = rows(numbers[IN], numbers[OUT], -1)
    entry, idle = np.zeros(len(events.keys), np.int32), rows([], [], -FAR)
    entry[event[event >= 0]], idle[width:first_out] = np.flatnonzero(event >= 0), FAR
    end = (
        windows.closures.first_open(max(*ins.release, *windows.closures.ends, -outs.enters[-1]))
        + len(ins.names) * ins.gap
    )
    sides = [(0, len(ins.names), ins.gap, min(ins.tracks, width), end)]
    sides.append((windows.bowl, len(outs.names), outs.gap, min(outs.tracks, width), 0))
    arrays: dict[str, Any] = {
        "scale": ants.scale,
        "event": event,
        "entry": entry,
        "idle": idle,
        "enters": rows(ins.enters, outs.enters, -FAR),
        "release": rows(ins.release, outs.release, 0),
        "partners": entries[..., 0],
        "cars": entries[..., 1],
        "sides": np.array(sides, np.int32),
        "closures": np.array([(side.closures.starts, side.closures.ends) for side in (ins, outs)], np.int32),
        "build": np.int32(windows.build),
        "typical_slack": np.float32(np.median(np.diff(windows.roll_out_windows())) / ins.gap),
    }
    return jax.device_put(Timing(ants=ants, **arrays))
