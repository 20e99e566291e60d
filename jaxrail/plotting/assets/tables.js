// Tables that sort and filter. A time is a list: its number, and its text if that differs.
// A duration is an object with its minutes and its text.

const ROWS_AT_ONCE = 1000;
const TRAIN_COLUMNS = ["train", "other train"];
const collator = new Intl.Collator(undefined, { numeric: true });

function shown(cell) {
  if (Array.isArray(cell)) return String(cell.at(-1));
  if (cell?.text) return cell.text;
  if (typeof cell !== "number") return String(cell ?? "");
  return String(Math.abs(cell) < 0.1 ? Number(cell.toPrecision(2)) : Number(cell.toFixed(Math.abs(cell) < 1000 ? 2 : 0)));
}

function compare(...cells) {
  const [a, b] = cells.map((cell) => (Array.isArray(cell) ? cell[0] : (cell?.minutes ?? cell)));
  return typeof a === "number" && typeof b === "number" ? a - b : collator.compare(shown(a), shown(b));
}

function timesOf(cells) {
  return cells.filter(Array.isArray).map((cell) => cell[0]);
}

// Stations by trains. The filter takes out columns.
function showTimetable(section, { columns, rows }) {
  const hint = "Departures, and the arrival where a train ends. At | it passes without a stop.";
  add(section, "p", { className: "hint", textContent: hint });
  const table = add(add(section, "div", { className: "scrolling timetable" }), "table");
  return (filter) => {
    const isKept = columns.map(
      (train, column) => !column || (filter.hasTrains([train]) && filter.hasTimes(timesOf(rows.map((row) => row[column])))),
    );
    const addLine = (parent, tag, cells) => {
      const line = add(parent, "tr");
      cells.forEach((cell, column) => isKept[column] && add(line, tag, { textContent: shown(cell) }));
    };
    table.replaceChildren();
    addLine(add(table, "thead"), "th", columns);
    const body = add(table, "tbody");
    for (const row of rows) addLine(body, "td", row);
  };
}

function showTable(section, { columns, rows }) {
  const search = add(section, "input", { type: "search", placeholder: "Search", ariaLabel: "Search the rows" });
  const count = add(section, "span");
  const table = add(add(section, "div", { className: "scrolling" }), "table");
  const head = add(add(table, "thead"), "tr");
  const body = add(table, "tbody");
  const more = add(section, "button", { textContent: "Show more" });
  const isNumber = (cell) => typeof cell === "number" || Array.isArray(cell) || Boolean(cell?.text);
  const classes = columns.map((_, column) => (rows.some((row) => isNumber(row[column])) ? "number" : ""));
  const trainColumns = TRAIN_COLUMNS.map((name) => columns.indexOf(name)).filter((column) => column >= 0);
  let limit = ROWS_AT_ONCE;
  let filter = null;

  function render() {
    const words = search.value.toLowerCase().split(/\s+/).filter(Boolean);
    const found = rows.filter((row) => {
      const text = words.length ? row.map(shown).join(" ").toLowerCase() : "";
      const trains = trainColumns.map((column) => String(row[column]));
      return filter.hasTrains(trains) && filter.hasTimes(timesOf(row)) && words.every((word) => text.includes(word));
    });
    body.replaceChildren();
    for (const row of found.slice(0, limit)) {
      const line = add(body, "tr");
      row.forEach((cell, column) => add(line, "td", { textContent: shown(cell), className: classes[column] }));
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
  search.oninput = render;
  more.onclick = () => {
    limit += 5 * ROWS_AT_ONCE;
    render();
  };
  return (chosen) => {
    filter = chosen;
    render();
  };
}
