"""Draws a picture as a plotly figure, for zoom and hover. Each is drawn once, with matplotlib, and translated here."""

import html
from collections import defaultdict
from collections.abc import Iterator, Mapping
from itertools import cycle
from typing import Any

import msgspec
import numpy as np

from jaxrail.core.timeline import TICK_STEPS, Timeline
from jaxrail.plotting.text import rounded
from jaxrail.problems.common.drawing import DETAILS, LABELS, ROWS, TIMELINES, Label

Trace = dict[str, Any]
_TRAIN_KEYS = "train", "other train"
_HOVER_POINTS = 50  # across the picture: plotly finds only the points of a line, so long strokes get more


def _text(words: Any) -> str:
    """Escapes a text. plotly reads tags and entities in any text."""
    return html.escape(str(words), quote=False)


def _label(text: Any) -> str:
    return _text(text.get_text().replace(r"\$", "$"))


class _Records:
    """The text and the trains of each record, once. A trace's `about` has the number of each point's record."""

    def __init__(self) -> None:
        self.listed: list[tuple[str, ...]] = []
        self._numbers: dict[int, int] = {}  # by identity; the picture keeps the records alive

    def number(self, record: Any) -> int | None:
        if record is not None and id(record) not in self._numbers:
            fields = record._asdict() if hasattr(record, "_asdict") else record
            fields = fields if isinstance(fields, Mapping) else msgspec.to_builtins(fields)
            values = {key: f"{rounded(x):.15g}" if isinstance(x, float) else x for key, x in fields.items()}
            text = "<br>".join(f"{_text(key)}: {_text(x)}" for key, x in values.items() if x not in (None, ""))
            self._numbers[id(record)] = len(self.listed)
            self.listed.append((text, *(str(fields[key]) for key in _TRAIN_KEYS if key in fields)))
        return self._numbers.get(id(record))


def _short(values: Any) -> list[float]:
    return np.round(values, 6).tolist()


def _colour(colour: Any, alpha: float | None = None) -> str:
    from matplotlib.colors import to_rgba

    *rgb, opacity = to_rgba(colour, alpha)
    return "rgba({},{},{},{:.2g})".format(*(round(255 * share) for share in rgb), opacity)


def _hovering(about: Any) -> Trace:
    return {"about": list(about)} if any(record is not None for record in about) else {"hoverinfo": "skip"}


def _fill(face: Any, edge: Any, width: float, hatch: str | None) -> dict[str, Any]:
    pattern = {"pattern": {"shape": "/", "size": 4, "fgcolor": edge, "bgcolor": face}} if hatch else {}
    return {"color": face, "line": {"color": edge, "width": width}} | pattern


def _bars(bars: Any) -> Iterator[Trace]:
    (left, low), (right, high) = np.transpose([path.vertices[[0, 2]] for path in bars.get_paths()], (1, 2, 0))
    faces, edges = ([*map(_colour, each)] or ["rgba(0,0,0,0)"] for each in (bars.get_facecolor(), bars.get_edgecolor()))
    face, edge = (each if each[1:] else each[0] for each in (faces, edges))
    yield {
        "type": "bar",
        "orientation": "h",
        "base": _short(left),
        "x": _short(right - left),
        "y": _short((low + high) / 2),
        "width": _short(high - low) if np.ptp(high - low) > 1e-9 else high[0] - low[0],
        "marker": _fill(face, edge, bars.get_linewidth()[0], bars.get_hatch()),
    } | _hovering(DETAILS[bars])


def _strokes(strokes: Any) -> Iterator[Trace]:
    """Yields one trace for each colour and width."""
    about: Any = DETAILS.get(strokes) or cycle([None])
    ax = strokes.axes
    groups: defaultdict[Any, list[Any]] = defaultdict(list)
    span = np.ptp([ax.get_xlim(), ax.get_ylim()], axis=1)
    styles = zip(cycle(map(_colour, strokes.get_color())), cycle(np.round(strokes.get_linewidth(), 1)))
    for points, own, style in zip(strokes.get_segments(), about, styles):
        records = own if isinstance(own, list) else [own] * len(points)
        shares = np.minimum(np.abs(np.diff(points, axis=0) / span).max(axis=1, initial=0), 1)
        for (x, y), (to_x, to_y), record, share in zip(points.tolist(), points[1:].tolist(), records, shares.tolist()):
            steps = 1 if record is None else 1 + int(share * _HOVER_POINTS)
            between = ((x + (to_x - x) * n / steps, y + (to_y - y) * n / steps) for n in range(steps))
            groups[style] += [(round(a, 6), round(b, 6), record) for a, b in between]
        groups[style] += [(*_short(points[-1]), records[-1]), (None, None, None)]
    for (colour, width), rows in groups.items():
        x, y, records = map(list, zip(*rows))
        line = {"color": colour, "width": width, "dash": "dash" if strokes.get_linestyle()[0][1] else "solid"}
        yield {"mode": "lines", "x": x, "y": y, "line": line, "legendgroup": strokes.get_label()} | _hovering(records)


def _dots(dots: Any) -> Iterator[Trace]:
    x, y = dots.get_offsets().T.tolist()
    faces = list(map(_colour, dots.get_facecolor()))
    marker = {"color": faces if faces[1:] else faces[0], "size": 8, "line": {"color": "#333", "width": 1}}
    yield {"mode": "markers", "x": x, "y": y, "marker": marker} | _hovering(DETAILS.get(dots, ()))


def _areas(areas: Any) -> Iterator[Trace]:
    for x, y in (path.vertices.T.tolist() for path in areas.get_paths()):
        colour = _colour(areas.get_facecolor()[0])
        yield {"mode": "none", "x": x, "y": y, "fill": "toself", "fillcolor": colour, "hoverinfo": "skip"}


def _line_style(line: Any) -> Trace:
    colour = _colour(line.get_color(), line.get_alpha())
    dashes = {"--": "dash", ":": "dot"}
    if line.get_linestyle() == "None":
        symbol = "x" if line.get_marker() == "x" else "circle-open" if line.get_fillstyle() == "none" else "circle"
        return {"mode": "markers", "marker": {"color": colour, "symbol": symbol, "size": 8}}
    shape = "hv" if line.get_drawstyle() == "steps-post" else "linear"
    dash = dashes.get(line.get_linestyle(), "solid")
    return {"mode": "lines", "line": {"color": colour, "width": line.get_linewidth(), "dash": dash, "shape": shape}}


def _curve(line: Any) -> Trace:
    x, y = ([v if np.isfinite(v) else None for v in each] for each in line.get_xydata().T.tolist())
    x = x if line.get_transform() is line.axes.transData else list(line.axes.get_xlim())
    hover = _hovering(DETAILS.get(line, ())) if line.get_label().startswith("_") else {"hoverinfo": "x+y"}
    return {"x": x, "y": y} | hover | _line_style(line)


def _key(ax: Any) -> Iterator[Trace]:
    legend = ax.get_legend()
    for handle, text in zip(legend.legend_handles, legend.texts) if legend else ():
        if hasattr(handle, "get_xydata"):
            style = _line_style(handle)
        else:
            colours = _colour(handle.get_facecolor()), _colour(handle.get_edgecolor())
            style = {"type": "bar", "orientation": "h", "marker": _fill(*colours, 0.5, handle.get_hatch())}
        names = {"name": _label(text), "legendgroup": text.get_text().replace(r"\$", "$")}
        yield {"x": [None], "y": [None], "showlegend": True} | names | style


def _traces(ax: Any) -> Iterator[Trace]:
    from matplotlib.collections import LineCollection, PathCollection

    for artist in (artist for artist in ax.collections if artist.get_paths()):
        if isinstance(artist, LineCollection | PathCollection):
            yield from _strokes(artist) if isinstance(artist, LineCollection) else _dots(artist)
        else:
            yield from _bars(artist) if artist in DETAILS else _areas(artist)
    yield from map(_curve, ax.lines)


def _labels(ax: Any) -> Iterator[dict[str, Any]]:
    """Returns a picture's labels. The page places them afresh at each zoom."""
    own = LABELS.get(ax) or [
        Label(text.get_text().replace(r"\$", "$"), getattr(text, "xy", text.get_position()), [(0, 0)])
        for text in ax.texts
    ]
    for text, point, sides, train, colour in own:
        trains = [] if train is None else [str(train)]
        yield {"text": text, "point": _short(point), "sides": sides, "trains": trains, "colour": _colour(colour)}


def _band(patch: Any) -> dict[str, Any]:
    """Returns a shaded span of time, or of places."""
    x = patch.get_x()
    y = patch.get_y()
    is_upright = patch.get_data_transform() is patch.axes.get_xaxis_transform()
    corners = {"x0": x, "x1": x + patch.get_width(), "y0": y, "y1": y + patch.get_height()}
    style = {"type": "rect", "layer": "below", "line": {"width": 0}, "fillcolor": _colour(patch.get_facecolor())}
    return corners | style | {"yref" if is_upright else "xref": "paper"}


def _axis(axis: Any, limits: tuple[float, float]) -> dict[str, Any]:
    from matplotlib.ticker import FixedLocator, FuncFormatter

    layout = {"title": {"text": _label(axis.label)}, "range": list(limits), "visible": axis.axes.axison}
    layout |= {"type": "linear", "automargin": True, "zeroline": False, "gridcolor": "#eee", "exponentformat": "none"}
    if isinstance(axis.get_major_locator(), FixedLocator) or isinstance(axis.get_major_formatter(), FuncFormatter):
        names = [_label(label) for label in axis.get_ticklabels()]
        layout |= {
            "tickvals": list(axis.get_ticklocs()),
            "ticktext": names,
            "tickfont": {"size": 11 - len(names) // 25},
        }
    return layout


def timeline(own: Timeline) -> dict[str, Any]:
    """Returns a timeline as the page's scripts take it."""
    date = own.zero.date().isoformat() if own.zero else None
    clock = {"sinceMidnight": own.since_midnight, "date": date, "countsDays": own.counts_days, "steps": TICK_STEPS}
    return {"unit": own.unit, "hasClock": own.clock is not None} | clock


def figure(ax: Any) -> dict[str, Any]:
    """Converts a picture.

    `data` and `layout` are as `Plotly.newPlot` takes them. The rest is for hover, labels and the filter.
    """
    records = _Records()
    rows = ROWS.get(ax)
    data: list[Trace] = [{"showlegend": False} | trace for trace in (*_traces(ax), *_key(ax))]
    for trace in (trace for trace in data if "about" in trace):
        trace["about"] = list(map(records.number, trace["about"]))
    is_tall = len(ax.get_yticks()) > 20 or not ax.axison
    is_to_scale = ax.get_aspect() == 1  # matplotlib has then widened the limits to fit its own frame
    x, y = ax.dataLim.expanded(1.1, 1.1).get_points().T if is_to_scale else (ax.get_xlim(), ax.get_ylim())
    layout = {
        "xaxis": _axis(ax.xaxis, x),
        "yaxis": _axis(ax.yaxis, y) | ({"scaleanchor": "x"} if is_to_scale else {}),
        "shapes": list(map(_band, ax.patches)),
        "barmode": "overlay",
        "hovermode": "closest",
        "hoverlabel": {"align": "left", "bgcolor": "white"},
        "showlegend": True,
        "legend": {"itemdoubleclick": False, "tracegroupgap": 0}
        | {"orientation": "h", "y": 0 if not ax.axison else -0.09 if is_tall else -0.13},
        "margin": {"t": 30, "r": 20},
        "height": 900 if is_tall else 640,
    }
    extras = {"records": records.listed, "labels": list(_labels(ax)), "isTimed": ax in TIMELINES}
    named = {"rows": rows.names, "canCloseUp": rows.can_close_up} if rows else {}
    return {"data": data, "layout": layout} | extras | named
