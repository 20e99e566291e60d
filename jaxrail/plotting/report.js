"use strict";
// Each section holds its data as JSON. Names reach the page through textContent alone.

const ROWS_AT_ONCE = 1000;
const collator = new Intl.Collator(undefined, { numeric: true });

function add(parent, tag, properties = {}) {
  return parent.appendChild(Object.assign(document.createElement(tag), properties));
}

function shown(value) {
  return typeof value === "number" ? String(Number(value.toFixed(4))) : (value ?? "");
}

function compare(a, b) {
  return typeof a === "number" && typeof b === "number" ? a - b : collator.compare(shown(a), shown(b));
}

function showPicture(section, { data, layout }) {
  add(section, "p", { className: "hint", textContent: "Drag to zoom, double-click to go back, hover for details." });
  const buttons = [["zoom2d", "pan2d", "zoomIn2d", "zoomOut2d", "resetScale2d", "toImage"]];
  Plotly.newPlot(add(section, "div"), data, layout, { responsive: true, displaylogo: false, modeBarButtons: buttons });
}

function showTable(section, { columns, rows }) {
  const filter = add(section, "input", { type: "search", placeholder: "Filter", ariaLabel: "Filter the rows" });
  const count = add(section, "span");
  const table = add(add(section, "div", { className: "scrolling" }), "table");
  const head = add(add(table, "thead"), "tr");
  const body = add(table, "tbody");
  const more = add(section, "button", { textContent: "Show more" });
  const classes = columns.map((_, column) => (rows.some((row) => typeof row[column] === "number") ? "number" : ""));
  let limit = ROWS_AT_ONCE;

  function render() {
    const words = filter.value.toLowerCase().split(/\s+/);
    const found = rows.filter((row) => {
      const text = row.map(shown).join(" ").toLowerCase();
      return words.every((word) => text.includes(word));
    });
    body.replaceChildren();
    for (const row of found.slice(0, limit)) {
      const line = add(body, "tr");
      row.forEach((value, column) => add(line, "td", { textContent: shown(value), className: classes[column] }));
    }
    more.hidden = found.length <= limit;
    count.textContent = `${found.length} of ${rows.length} rows` + (more.hidden ? "" : `; the first ${limit} are shown`);
  }

  columns.forEach((name, column) => {
    const cell = add(head, "th", { textContent: name, className: classes[column], tabIndex: 0 });
    cell.onkeydown = (event) => event.key === "Enter" && cell.click();
    cell.onclick = () => {
      const sign = cell.ariaSort === "ascending" ? -1 : 1;
      for (const other of head.children) other.ariaSort = null;
      cell.ariaSort = sign > 0 ? "ascending" : "descending";
      rows.sort((a, b) => sign * compare(a[column], b[column]));
      render();
    };
  });
  filter.oninput = render;
  more.onclick = () => {
    limit += 5 * ROWS_AT_ONCE;
    render();
  };
  render();
}

for (const section of document.querySelectorAll("section")) {
  const show = section.className === "picture" ? showPicture : showTable;
  show(section, JSON.parse(section.querySelector("script").textContent));
}
