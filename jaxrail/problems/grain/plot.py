"""Draws the train graph: time against place."""

from jaxrail.problems.common import drawing
from jaxrail.problems.common.drawing import Axes
from jaxrail.problems.grain.instance import Instance, Row


def draw(instance: Instance, rows: list[Row], ax: Axes) -> None:
    silos = {silo.name: silo for silo in instance.silos}
    # Every other silo lies below the port, so that fewer ways overlap.
    by_distance = sorted(instance.silos, key=lambda silo: silo.out)
    height = {silo.name: (rank // 2 + 1) * (-1) ** rank for rank, silo in enumerate(by_distance)}
    colours = {train.name: drawing.colour(number) for number, train in enumerate(instance.trains)}

    paths = []
    queues = []
    queued = []
    for row in rows:
        silo = silos[row.silo]
        y = height[row.silo]
        at_silo = row.depart + silo.out
        loaded = row.load + silo.load
        at_port = loaded + silo.back
        paths.append([(row.depart, 0), (at_silo, y), (loaded, y), (at_port, 0), (row.unload + instance.unload, 0)])
        for place, at, start, end in ((row.silo, y, at_silo, row.load), ("port", 0, at_port, row.unload)):
            if end > start + 1e-9:
                queues.append([(start, at), (end, at)])
                queued.append({"train": row.train, "queues at": place, "hours": end - start})
    drawing.lines(ax, queues, queued, **drawing.WAIT_LINE)
    drawing.lines(ax, paths, rows, color=[colours[row.train] for row in rows], linewidth=1.4)
    drawing.label_rows(ax, ["port", *height], [0, *height.values()])
    ax.grid(axis="y", color="0.9")
    ax.set(axisbelow=True)
    drawing.time_axis(ax, instance.timeline)
    trains = [(f"train {name}", {"color": colour}) for name, colour in colours.items()]
    drawing.legend(ax, [*(trains if len(trains) <= 13 else []), ("queueing", drawing.WAIT_LINE)])
