"""Draws the track occupation chart."""

from jaxrail.problems.common import drawing
from jaxrail.problems.common.drawing import Axes
from jaxrail.problems.multitrack.instance import Instance, Row


def draw(instance: Instance, rows: list[Row], ax: Axes) -> None:
    tracks = [(segment.name, track + 1) for segment in instance.segments for track in range(segment.tracks)]
    height = {track: number for number, track in enumerate(tracks)}
    segment_number = {segment.name: number for number, segment in enumerate(instance.segments)}
    times = {train.name: train.times for train in instance.trains}
    by_entry = dict.fromkeys(row.train for row in sorted(rows, key=lambda row: row.enter))
    colours = {train: drawing.colour(number) for number, train in enumerate(by_entry)}

    running = []
    blocking = []
    blocked = []
    for row in rows:
        y = height[row.segment, row.track]
        clear = row.enter + times[row.train][segment_number[row.segment]][row.track - 1]
        running.append((y, row.enter, clear))
        if row.leave > clear + 1e-9:
            blocking.append((y, clear, row.leave))
            blocked.append(row)
    fills = [colours[row.train] for row in rows]
    drawing.bars(ax, running, about=rows, facecolors=fills, edgecolors="white", linewidths=0.3)
    drawing.bars(ax, blocking, about=blocked, **drawing.WAITING)

    makespan = max(row.leave for row in rows)
    drawing.label_bars(ax, [(*span, row.train) for span, row in zip(running, rows)], makespan)
    for (_, track), y in height.items():
        if track == 1 and y:
            ax.axhline(y - 0.5, color="0.8", linewidth=0.6)
    drawing.label_rows(ax, [f"{segment}/{track}" for segment, track in tracks])
    ax.set(xlim=(0, makespan or 1), ylim=(len(tracks) - 0.5, -0.5), ylabel="segment/track")
    drawing.time_axis(ax, instance.timeline)
    key = [("running (a colour for each train)", {"facecolors": drawing.colour(0)}), ("blocking", drawing.WAITING)]
    drawing.legend(ax, key)
