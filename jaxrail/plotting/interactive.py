"""A picture as a plotly figure, for zoom and hover. Each is drawn once, with matplotlib, and translated here."""

import html
from collections import defaultdict
from collections.abc import Iterator, Mapping
from itertools import cycle
from typing import Any

import msgspec
import numpy as np

from jaxrail.problems.common.drawing import DETAILS

Trace = dict[str, Any]
_HOVER_POINTS = 50  # across the picture: plotly finds only the points of a line, so long strokes get more


def _text(words: Any) -> str:
    """plotly reads tags and entities in any text."""
    return html.escape(str(words), quote=False)


def _label(text: Any) -> str:
    return _text(text.get_text().replace(r"\$", "$"))


def _hover(record: Any) -> str:
    fields = record._asdict() if hasattr(record, "_asdict") else record
    fields = fields if isinstance(fields, Mapping) else msgspec.to_builtins(fields)
    values = {key: round(value, 2) if isinstance(value, float) else value for key, value in fields.items()}
    return "<br>".join(f"{_text(key)}: {_text(value)}" for key, value in values.items())


def _colour(colour: Any, alpha: float | None = None) -> str:
    from matplotlib.colors import to_rgba

    *rgb, opacity = to_rgba(colour, alpha)
    return "rgba({},{},{},{:.2g})".format(*(round(255 * share) for share in rgb), opacity)


def _hovering(texts: list[Any]) -> Trace:
    return {"hovertext": texts, "hoverinfo": "text"} if any(texts) else {"hoverinfo": "skip"}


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
        "base": left.tolist(),
        "x": (right - left).tolist(),
        "y": ((low + high) / 2).tolist(),
        "width": high[0] - low[0],
        "marker": _fill(face, edge, bars.get_linewidth()[0], bars.get_hatch()),
    } | _hovering([_hover(record) for record in DETAILS[bars]])


def _strokes(strokes: Any) -> Iterator[Trace]:
    """One trace for each colour and width."""
    about: Any = DETAILS[strokes] or cycle([{}])
    ax, groups = strokes.axes, defaultdict[Any, list[Any]](list)
    span = np.ptp([ax.get_xlim(), ax.get_ylim()], axis=1)
    styles = zip(cycle(map(_colour, strokes.get_color())), cycle(np.round(strokes.get_linewidth(), 1)))
    for points, records, style in zip(strokes.get_segments(), about, styles):
        if points[:, 0].max() < min(ax.get_xlim()) or points[:, 0].min() > max(ax.get_xlim()):
            continue
        texts = list(map(_hover, records)) if isinstance(records, list) else [_hover(records)] * len(points)
        for start, end, text in zip(points, points[1:], texts):
            steps = 1 + int(min(np.abs((end - start) / span).max(), 1) * _HOVER_POINTS) if text else 1
            groups[style] += [(*point, text) for point in np.linspace(start, end, steps, endpoint=False).tolist()]
        groups[style] += [(*points[-1].tolist(), texts[-1]), (None, None, "")]
    for (colour, width), rows in groups.items():
        x, y, texts = map(list, zip(*rows))
        line = {"color": colour, "width": width, "dash": "dash" if strokes.get_linestyle()[0][1] else "solid"}
        yield {"mode": "lines", "x": x, "y": y, "line": line} | _hovering(texts)


def _dots(dots: Any) -> Iterator[Trace]:
    (x, y), faces = dots.get_offsets().T.tolist(), list(map(_colour, dots.get_facecolor()))
    marker = {"color": faces if faces[1:] else faces[0], "size": 8, "line": {"color": "#333", "width": 1}}
    yield {"mode": "markers", "x": x, "y": y, "marker": marker} | _hovering(list(map(_hover, DETAILS[dots])))


def _areas(areas: Any) -> Iterator[Trace]:
    for x, y in (path.vertices.T.tolist() for path in areas.get_paths()):
        colour = _colour(areas.get_facecolor()[0])
        yield {"mode": "none", "x": x, "y": y, "fill": "toself", "fillcolor": colour, "hoverinfo": "skip"}


def _line_style(line: Any) -> Trace:
    colour, dashes = _colour(line.get_color(), line.get_alpha()), {"--": "dash", ":": "dot"}
    if line.get_linestyle() == "None":
        symbol = "x" if line.get_marker() == "x" else "circle-open" if line.get_fillstyle() == "none" else "circle"
        return {"mode": "markers", "marker": {"color": colour, "symbol": symbol, "size": 8}}
    shape = "hv" if line.get_drawstyle() == "steps-post" else "linear"
    dash = dashes.get(line.get_linestyle(), "solid")
    return {"mode": "lines", "line": {"color": colour, "width": line.get_linewidth(), "dash": dash, "shape": shape}}


def _curve(line: Any) -> Trace:
    x, y = ([v if np.isfinite(v) else None for v in each] for each in line.get_xydata().T.tolist())
    x = x if line.get_transform() is line.axes.transData else list(line.axes.get_xlim())
    return {"x": x, "y": y, "hoverinfo": "skip" if line.get_label().startswith("_") else "x+y"} | _line_style(line)


def _key(ax: Any) -> Iterator[Trace]:
    legend = ax.get_legend()
    for handle, text in zip(legend.legend_handles, legend.texts) if legend else ():
        if hasattr(handle, "get_xydata"):
            style = _line_style(handle)
        else:
            colours = _colour(handle.get_facecolor()), _colour(handle.get_edgecolor())
            style = {"type": "bar", "orientation": "h", "marker": _fill(*colours, 0.5, handle.get_hatch())}
        yield {"x": [None], "y": [None], "name": _label(text), "showlegend": True} | style


def _traces(ax: Any) -> Iterator[Trace]:
    from matplotlib.collections import LineCollection, PathCollection

    for artist in (artist for artist in ax.collections if artist.get_paths()):
        if isinstance(artist, LineCollection | PathCollection):
            yield from _strokes(artist) if isinstance(artist, LineCollection) else _dots(artist)
        else:
            yield from _bars(artist) if artist in DETAILS else _areas(artist)
    yield from map(_curve, ax.lines)
    words = defaultdict(list)
    for text in ax.texts:
        right, up = np.sign(text.xyann) if hasattr(text, "xy") else (0, 0)
        position = f"{('bottom', 'middle', 'top')[int(up) + 1]} {('left', 'center', 'right')[int(right) + 1]}"
        words[position].append((*getattr(text, "xy", text.get_position()), _label(text)))
    for position, rows in words.items():
        labels = dict(zip(("x", "y", "text"), map(list, zip(*rows))))
        yield {"mode": "text", "textposition": position, "textfont": {"size": 10}, "hoverinfo": "skip"} | labels


def _band(patch: Any) -> dict[str, Any]:
    """A shaded span of time, or of places."""
    x, y, is_upright = patch.get_x(), patch.get_y(), patch.get_data_transform() is patch.axes.get_xaxis_transform()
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


def figure(ax: Any) -> dict[str, Any]:
    """As `Plotly.newPlot` takes it."""
    layout = {
        "xaxis": _axis(ax.xaxis, ax.get_xlim()),
        "yaxis": _axis(ax.yaxis, ax.get_ylim()) | ({"scaleanchor": "x"} if ax.get_aspect() == 1 else {}),
        "shapes": list(map(_band, ax.patches)),
        "barmode": "overlay",
        "hovermode": "closest",
        "hoverlabel": {"align": "left", "bgcolor": "white"},
        "showlegend": True,
        "legend": {"itemclick": False, "itemdoubleclick": False}
        | ({"orientation": "h", "y": -0.12} if ax.axison else {}),
        "margin": {"t": 30, "r": 20},
        "height": 640 if len(ax.get_yticks()) <= 20 else 900,
    }
    return {"data": [{"showlegend": False} | trace for trace in (*_traces(ax), *_key(ax))], "layout": layout}
