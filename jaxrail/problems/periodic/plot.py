"""Draws one period: each line's runs where the events have lines, and else the cost by slack."""

from collections import Counter
from typing import Any

from jaxrail.problems.common import drawing
from jaxrail.problems.common.drawing import Axes
from jaxrail.problems.periodic.check import durations
from jaxrail.problems.periodic.instance import Instance, Row


def _runs(instance: Instance, rows: list[Row], ax: Axes) -> None:
    """Gives each train a bar for each drive. Where it passes the period's end, it goes on in another row."""
    times = {row.event: row.time for row in rows}
    events = {event.id: event for event in instance.events}
    lasts = durations(instance, rows)
    colours = {line: drawing.colour(n) for n, line in enumerate(dict.fromkeys(each.line for each in instance.events))}
    heights: dict[tuple[str, int], int] = {}  # by train and lap
    laps: Counter[str] = Counter()
    reached: dict[str, int] = {}
    bars = []
    about: list[dict[str, Any]] = []
    for drive in (activity for activity in instance.activities if activity.type == "drive"):
        event = events[drive.origin]
        name = " ".join(str(part) for part in (event.line, event.direction, event.repetition) if part is not None)
        start = times[event.id]
        end = start + min(lasts[drive.id], instance.period)
        for first, last in ((start, min(end, instance.period)), (0, end - instance.period)):
            if last > first:
                laps[name] += first < reached.get(name, 0)
                reached[name] = last
                bars.append((-heights.setdefault((name, laps[name]), len(heights)), first, last))
                way = {"line": event.line, "from": event.stop, "to": events[drive.destination].stop}
                about.append(way | {"departs": start, "takes": lasts[drive.id]})
    drawing.bars(ax, bars, about=about, facecolors=[colours[each["line"]] for each in about], edgecolors="white")
    if len(heights) <= drawing.MOST_LABELS:
        ax.set_xlim(0, instance.period)
        labels = [(*bar, f"{each['from']}-{each['to']}") for bar, each in zip(bars, about)]
        drawing.label_bars(ax, labels, instance.period)
    drawing.label_rows(
        ax, [name if not lap else f"{name}, period {lap + 1}" for name, lap in heights], [-n for n in heights.values()]
    )
    ax.set(xlim=(0, instance.period), xlabel="minutes of the period")


def _slacks(instance: Instance, rows: list[Row], ax: Axes) -> None:
    lasts = durations(instance, rows)
    costs: Counter[int] = Counter()
    for activity in instance.activities:
        slack = lasts[activity.id] - activity.lower
        costs.update({slack: activity.weight * slack})
    about = [{"slack": slack, "cost": cost} for slack, cost in costs.items()]
    columns = [(cost / 2, slack - 0.4, slack + 0.4) for slack, cost in costs.items()]
    drawing.bars(ax, columns, list(costs.values()), about, facecolors=drawing.colour(0))
    ax.set(xlim=(0, instance.period), ylim=(0, None))
    ax.set(xlabel="minutes of slack", ylabel="cost of the activities with that slack")


def draw(instance: Instance, rows: list[Row], ax: Axes) -> None:
    has_runs = all(event.line for event in instance.events) and any(a.type == "drive" for a in instance.activities)
    (_runs if has_runs else _slacks)(instance, rows, ax)
