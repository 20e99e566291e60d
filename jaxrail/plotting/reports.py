"""Builds one HTML file that opens offline, and a notebook's view of a result."""

import base64
import json
from collections.abc import Callable, Mapping, Sequence
from html import escape
from importlib import resources
from importlib.util import find_spec
from typing import Any

from jaxrail.core.errors import require, unknown
from jaxrail.core.timeline import Duration, Time
from jaxrail.io import files
from jaxrail.io.formats.results import ResultRecord
from jaxrail.plotting import interactive, text, views
from jaxrail.problems.common.base import Problem
from jaxrail.problems.common.drawing import ROWS, Axes
from jaxrail.problems.common.schema import as_builtin

Table = Sequence[Mapping[str, Any]]
Section = tuple[str, str, dict[str, Any]]  # its kind, its heading and its data
_POLICY = "default-src 'none'; script-src 'unsafe-inline'; style-src 'unsafe-inline'; img-src data: blob:"
_SCRIPTS = "times.js", "labels.js", "pictures.js", "tables.js", "page.js"
_ROWS_IN_NOTEBOOK = 10
_MOST_CORRIDORS = 20


def require_report_path(path: files.PathLike) -> None:
    require(find_spec("plotly"), f"{path}: a report needs plotly: install jaxrail with its `report` extra")
    files.require_writable(path)


def require_options(problem: Problem, options: Mapping[str, Any]) -> None:
    known = [option for view, _ in problem.pictures for option in views.options_of(problem, view)]
    for option in options:
        if option not in known:
            raise unknown("picture option", option, dict.fromkeys(known))


def _asset(name: str) -> str:
    return resources.files(__package__).joinpath("assets", name).read_text("utf-8")


def _script(data: Any) -> str:
    # With no `<` in it, no name can end the script.
    content = json.dumps(data, default=as_builtin, separators=(",", ":"), allow_nan=False).replace("<", r"\u003c")
    return f'<script type="application/json">{content}</script>'


def _capital(words: str) -> str:
    return words[:1].upper() + words[1:]


def _picture(heading: str, ax: Axes) -> Section:
    return "picture", heading, interactive.figure(ax)


def _table(heading: str, rows: Table, is_by_train: bool = False) -> Section:
    """Returns a table for the page.

    A time goes as its number, with its text unless that is the same. A duration has its minutes, to sort by.
    """

    def cell(value: Any) -> Any:
        if isinstance(value, Duration):
            return {"minutes": value.value, "text": str(value)}
        if not isinstance(value, Time):
            return value
        number = int(value.value) if value.value.is_integer() else round(value.value, 4)
        return [number] if value == str(number) else [number, value]

    data = {"columns": list(rows[0]) if rows else [], "rows": [list(map(cell, row.values())) for row in rows]}
    return "table", heading, data | {"hasColumnForEachTrain": is_by_train}


def _own_options(result: ResultRecord, view: str, options: Mapping[str, Any]) -> dict[str, Any]:
    return {key: options[key] for key in views.options_of(result.problem, view) if key in options}


def _draw(result: ResultRecord, view: str, options: Mapping[str, Any]) -> Axes:
    return views.draw(result, views.off_screen(), view, _own_options(result, view, options), is_valid=True)


def _share_limits(axes: list[Axes]) -> None:
    """Heights are shared only where they mean the same."""
    spans = [[ax.get_xlim() for ax in axes]]
    if all(ROWS.get(ax) == ROWS.get(axes[0]) for ax in axes):
        spans.append([ax.get_ylim() for ax in axes])
    for name, own in zip(("xlim", "ylim"), spans):
        low = min(map(min, own))
        high = max(map(max, own))
        for ax in axes:
            ax.set(**{name: (low, high) if own[0][0] < own[0][1] else (high, low)})


class _Page:
    def __init__(self, path: files.PathLike, problem: Problem) -> None:
        require_report_path(path)
        self._path = path
        self._problem = problem
        self._title = escape(problem.name)
        self._parts = [f"<h1>{self._title}</h1>"]

    def sentences(self, lines: Sequence[str]) -> None:
        self._parts += [f'<p class="opening">{escape(_capital(line))}.</p>' for line in lines]

    def facts(self, lines: Sequence[str]) -> None:
        """Shows a summary's `name: value` lines as a list. Its indented lines are rows of the page's tables."""
        pairs = (line.partition(": ") for line in lines if not line.startswith(" "))
        items = (f"<dt>{escape(_capital(name))}</dt><dd>{escape(value)}</dd>" for name, _, value in pairs)
        self._parts += ["<h2>Summary</h2><dl>", *items, "</dl>"]
        self._assumptions()

    def aligned(self, summary: str) -> None:
        """Shows a summary that has columns."""
        self._parts += ["<h2>Summary</h2>", f"<pre>{escape(summary)}</pre>"]
        self._assumptions()

    def _assumptions(self) -> None:
        problem = self._problem
        self._parts += [f"<p>All costs are in {escape(problem.cost_unit)}.</p>"] if problem.cost_unit else []
        note = str(getattr(problem.instance, "note", None) or "")
        if assumed := [*problem.assumptions(), *filter(None, map(str.strip, note.splitlines()))]:
            self._parts += ["<h2>What was assumed</h2><ul>", *(f"<li>{escape(x)}</li>" for x in assumed), "</ul>"]

    def add(self, section: Section, corridor: int | None = None) -> None:
        kind, heading, data = section
        if kind != "table" or data["rows"]:
            own = "" if corridor is None else f' data-corridor="{corridor}"'
            self._parts.append(f'<section class="{kind}"{own}><h2>{escape(heading)}</h2>{_script(data)}</section>')

    def first_pictures(self, results: Mapping[str, ResultRecord], options: Mapping[str, Any]) -> None:
        """Adds the filter, and each result's main picture under its lead, on the same axes.

        Lines has them by corridor.
        """
        results = {lead: result for lead, result in results.items() if result.status != "no-solution"}
        if not (results and self._problem.pictures):
            return
        view = self._problem.pictures[0][0]
        rows = {lead: x.problem.rows(x.schedule) for lead, x in results.items()}
        first, *others = (
            x.problem.corridors(rows[lead], **_own_options(x, view, options)) for lead, x in results.items()
        )
        shared = [(name, own) for name, own in first.items() if all(other.get(name) == own for other in others)]
        corridors = dict(shared[:_MOST_CORRIDORS])
        controls = {"corridors": list(corridors), "corridorsLeftOut": len(shared) - len(corridors)}
        self._parts.append(
            f"<nav>{_script(controls | {'timeline': interactive.timeline(self._problem.timeline)})}</nav>"
        )
        for number, own in enumerate(corridors.values()) if corridors else [(None, options)]:
            axes = {lead: _draw(result, view, own) for lead, result in results.items()}
            _share_limits(list(axes.values()))
            for lead, ax in axes.items():
                self.add(_picture(_capital(lead + view), ax), number)
            for lead, result in results.items() if corridors else ():
                for heading, table in result.problem.corridor_tables(rows[lead], **own).items():
                    self.add(_table(_capital(lead + heading), table, is_by_train=True), number)

    def convergence_of(self, result: ResultRecord, lead: str = "") -> None:
        if len(result.history):
            self.add(_picture(_capital(f"{lead}convergence"), _draw(result, "convergence", {})))

    def tables_of(self, result: ResultRecord, lead: str = "") -> None:
        if rows := result.problem.rows(result.schedule):
            tables = result.problem.tables(rows) | {"Schedule table": result.problem.report_table(rows)}
            for heading, table in tables.items():
                self.add(_table(lead + heading.lower() if lead else heading, table))

    def save(self) -> None:
        from plotly.offline import get_plotlyjs

        head = [
            '<!DOCTYPE html><html lang="en"><head><meta charset="utf-8">',
            f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">',
            '<meta name="viewport" content="width=device-width, initial-scale=1"><link rel="icon" href="data:,">',
            f"<title>{self._title}</title><style>{_asset('report.css')}</style></head><body>",
        ]
        own = "\n".join(['"use strict";', *map(_asset, _SCRIPTS)])
        scripts = [f"<script>{source}</script>" for source in (get_plotlyjs(), own)]
        files.write_bytes(self._path, "\n".join([*head, *self._parts, *scripts, "</body></html>\n"]).encode())


def of_result(path: files.PathLike, facts: list[str], result: ResultRecord, options: Mapping[str, Any]) -> None:
    require_options(result.problem, options)
    page = _Page(path, result.problem)
    page.sentences(result.problem.opening(result.problem.rows(result.schedule)))
    page.first_pictures({"": result}, options)
    page.facts([text.heading(result.problem), *facts])
    for view, _ in result.problem.pictures[1:] if result.status != "no-solution" else ():
        page.add(_picture(_capital(view), _draw(result, view, options)))
    page.tables_of(result)
    page.convergence_of(result)
    page.save()


def of_comparison(
    path: files.PathLike, summary: str, results: Mapping[str, ResultRecord], tables: Mapping[str, Table]
) -> None:
    page = _Page(path, next(iter(results.values())).problem)
    page.aligned(summary)
    led = {f"{name}: ": result for name, result in results.items()}
    for heading, rows in tables.items():
        page.add(_table(_capital(heading), rows))
    page.first_pictures(led, {})
    for lead, result in led.items():
        page.tables_of(result, lead)
        page.convergence_of(result, lead)
    page.save()


def of_front(
    path: files.PathLike, summary: str, draw: Callable[[Axes], Axes], points: Table, cheapest: ResultRecord
) -> None:
    page = _Page(path, cheapest.problem)
    page.aligned(summary)
    page.add(_picture("Front", draw(views.off_screen())))
    page.add(_table("Points", points))
    page.first_pictures({"the cheapest point: ": cheapest}, {})
    page.convergence_of(cheapest)
    page.save()


def for_notebook(summary: str, draw: Callable[[Axes], Axes] | None = None, rows: Table = ()) -> str:
    """Returns HTML without any script, so that it also shows where a notebook is not trusted."""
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
