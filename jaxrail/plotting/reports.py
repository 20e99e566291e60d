"""One HTML file that opens offline, and a notebook's view of a result."""

import base64
import json
from collections.abc import Callable, Mapping, Sequence
from html import escape
from importlib import resources
from importlib.util import find_spec
from typing import Any

from jaxrail.core.errors import require, unknown
from jaxrail.io import files
from jaxrail.io.formats import schedules
from jaxrail.io.formats.results import ResultRecord
from jaxrail.plotting import interactive, views
from jaxrail.problems.common.base import Problem
from jaxrail.problems.common.drawing import Axes
from jaxrail.problems.common.schema import as_builtin

Table = Sequence[Mapping[str, Any]]
_POLICY = "default-src 'none'; script-src 'unsafe-inline'; style-src 'unsafe-inline'; img-src data: blob:"
_ROWS_IN_NOTEBOOK = 10


def require_report_path(path: files.PathLike) -> None:
    require(find_spec("plotly"), f"{path}: a report needs plotly: install jaxrail with its `report` extra")
    files.require_writable(path)


def require_options(problem: Problem, options: Mapping[str, Any]) -> None:
    known = [option for view, _ in problem.pictures for option in views.options_of(problem, view)]
    for option in options:
        if option not in known:
            raise unknown("picture option", option, dict.fromkeys(known))


def _asset(name: str) -> str:
    return resources.files(__package__).joinpath(name).read_text("utf-8")


class _Page:
    def __init__(self, path: files.PathLike, problem: Problem, summary: str) -> None:
        require_report_path(path)
        self._path, self._title = path, escape(problem.name)
        self._parts = [f"<h1>{self._title}</h1>", "<h2>Summary</h2>", f"<pre>{escape(summary)}</pre>"]
        note = str(getattr(problem.instance, "note", None) or "")
        if assumed := [*problem.assumptions(), *filter(None, map(str.strip, note.splitlines()))]:
            self._parts += ["<h2>What was assumed</h2><ul>", *(f"<li>{escape(x)}</li>" for x in assumed), "</ul>"]

    def _add(self, kind: str, heading: str, data: Any) -> None:
        # With no `<` in it, no name can end the script.
        text = json.dumps(data, default=as_builtin, separators=(",", ":"), allow_nan=False).replace("<", r"\u003c")
        script = f'<script type="application/json">{text}</script>'
        self._parts.append(f'<section class="{kind}"><h2>{escape(heading)}</h2>{script}</section>')

    def picture(self, heading: str, ax: Axes) -> None:
        self._add("picture", heading, interactive.figure(ax))

    def table(self, heading: str, rows: Table) -> None:
        if rows:
            self._add("table", heading, {"columns": list(rows[0]), "rows": [list(row.values()) for row in rows]})

    def pictures_of(
        self, result: ResultRecord, options: Mapping[str, Any], lead: str = "", most: int | None = None
    ) -> None:
        for view, _ in result.problem.pictures[:most] if result.status != "no-solution" else ():
            own = {key: options[key] for key in views.options_of(result.problem, view) if key in options}
            self.picture(f"{lead}{view}".capitalize(), views.draw(result, views.off_screen(), view, own))

    def convergence_of(self, result: ResultRecord, lead: str = "") -> None:
        if len(result.history):
            self.picture(f"{lead}convergence".capitalize(), views.draw(result, views.off_screen(), "convergence", {}))

    def schedule_of(self, result: ResultRecord, lead: str = "") -> None:
        columns, *lines = schedules.as_shown(result.problem, result.schedule)
        self.table(f"{lead}schedule table".capitalize(), [dict(zip(columns, line)) for line in lines])

    def save(self) -> None:
        from plotly.offline import get_plotlyjs

        head = [
            '<!DOCTYPE html><html lang="en"><head><meta charset="utf-8">',
            f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">',
            '<meta name="viewport" content="width=device-width, initial-scale=1"><link rel="icon" href="data:,">',
            f"<title>{self._title}</title><style>{_asset('report.css')}</style></head><body>",
        ]
        scripts = [f"<script>{source}</script>" for source in (get_plotlyjs(), _asset("report.js"))]
        files.write_bytes(self._path, "\n".join([*head, *self._parts, *scripts, "</body></html>\n"]).encode())


def of_result(
    path: files.PathLike, summary: str, result: ResultRecord, tables: Mapping[str, Table], options: Mapping[str, Any]
) -> None:
    require_options(result.problem, options)
    page = _Page(path, result.problem, summary)
    page.pictures_of(result, options)
    page.convergence_of(result)
    page.schedule_of(result)
    for heading, rows in tables.items():
        page.table(heading, rows)
    page.save()


def of_comparison(
    path: files.PathLike, summary: str, results: Mapping[str, ResultRecord], tables: Mapping[str, Table]
) -> None:
    page = _Page(path, next(iter(results.values())).problem, summary)
    for heading, rows in tables.items():
        page.table(heading.capitalize(), rows)
    for name, result in results.items():
        page.pictures_of(result, {}, f"{name}: ", most=1)
    for name, result in results.items():
        page.convergence_of(result, f"{name}: ")
        page.schedule_of(result, f"{name}: ")
    page.save()


def of_front(
    path: files.PathLike, summary: str, draw: Callable[[Axes], Axes], points: Table, cheapest: ResultRecord
) -> None:
    page = _Page(path, cheapest.problem, summary)
    page.picture("Front", draw(views.off_screen()))
    page.table("Points", points)
    page.pictures_of(cheapest, {}, "the cheapest point: ", most=1)
    page.convergence_of(cheapest)
    page.save()


def for_notebook(summary: str, draw: Callable[[Axes], Axes] | None = None, rows: Table = ()) -> str:
    """Without any script, so that it also shows where a notebook is not trusted."""
    parts = [f"<pre>{escape(summary)}</pre>"]
    if draw:
        picture = base64.b64encode(views.rendered(draw(views.off_screen()), "png", dpi=80)).decode()
        parts.append(f'<img alt="its picture" style="max-width:100%" src="data:image/png;base64,{picture}">')
    if shown := rows[:_ROWS_IN_NOTEBOOK]:
        lines = [("th", list(shown[0])), *(("td", list(row.values())) for row in shown)]
        cells = ("".join(f"<{tag}>{escape('' if x is None else str(x))}</{tag}>" for x in line) for tag, line in lines)
        parts += [
            "<table>",
            *(f"<tr>{line}</tr>" for line in cells),
            f"</table><p>{len(shown)} of {len(rows):,} rows</p>",
        ]
    return "\n".join(parts)
