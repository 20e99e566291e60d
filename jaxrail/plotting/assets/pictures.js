// A picture, cut down to the trains and times of the page's filter.

const BUTTONS = [["zoom2d", "pan2d", "zoomIn2d", "zoomOut2d", "resetScale2d", "toImage"]];
const PIXELS_FOR_A_TICK = 80;

// Lines keep a gap where a point goes. Bars and marks just lose it.
function withPoints(trace, isKept) {
  if (trace.mode === "lines") return { ...trace, y: trace.y.map((y, point) => (isKept(point) ? y : null)) };
  const cut = (values) => (Array.isArray(values) ? values.filter((_, point) => isKept(point)) : values);
  const { color, line } = trace.marker;
  const marker = { ...trace.marker, color: cut(color), line: line && { ...line, color: cut(line.color) } };
  const arrays = ["x", "y", "base", "width", "about"].filter((name) => name in trace);
  return { ...trace, ...Object.fromEntries(arrays.map((name) => [name, cut(trace[name])])), marker };
}

function filtered(figure, filter) {
  const { records, isTimed } = figure;
  const data = figure.data.map((trace) => {
    if (!trace.about) return trace;
    const isInTime = (point) => !trace.base || filter.hasTimes([trace.base[point], trace.base[point] + trace.x[point]]);
    const isChosen = (point) => filter.hasTrains(records[trace.about[point]]?.slice(1) ?? []);
    return withPoints(trace, (point) => isChosen(point) && (!isTimed || isInTime(point)));
  });
  return { data, rows: figure.rows, labels: figure.labels.filter((label) => filter.hasTrains(label.trains)) };
}

// Without the rows that have no bar left.
function closedUp({ data, rows, labels }) {
  const used = new Set(data.filter((trace) => trace.base).flatMap((trace) => trace.y));
  const kept = rows.filter(([height]) => used.has(height));
  const heights = new Map(kept.map(([height], number) => [height, number]));
  return {
    data: data.map((trace) => ({ ...trace, y: trace.y.map((y) => heights.get(y) ?? null) })),
    rows: kept.map(([, name], number) => [number, name]),
    labels: labels
      .filter(({ point }) => heights.has(point[1]))
      .map((label) => ({ ...label, point: [label.point[0], heights.get(label.point[1])] })),
  };
}

// The times that the filter names, or else those of the chosen trains.
function timeRange(figure, data, filter) {
  let [low, high] = filter.isByTrain ? [Infinity, -Infinity] : figure.layout.xaxis.range;
  for (const trace of filter.isByTrain ? data.filter((trace) => trace.about) : []) {
    trace.x.forEach((x, point) => {
      if (trace.y[point] === null || !(figure.records[trace.about[point]]?.length > 1)) return;
      [low, high] = [Math.min(low, trace.base?.[point] ?? x), Math.max(high, (trace.base?.[point] ?? 0) + x)];
    });
  }
  const margin = filter.isByTrain ? (high - low) / 30 : 0;
  [low, high] = low < high ? [low - margin, high + margin] : figure.layout.xaxis.range;
  const range = [Number.isFinite(filter.from) ? filter.from : low, Number.isFinite(filter.to) ? filter.to : high];
  return range[0] < range[1] ? range : [...figure.layout.xaxis.range];
}

function showPicture(section, figure, timeline) {
  const groups = new Set(figure.data.filter((trace) => !trace.showlegend).map((trace) => trace.legendgroup));
  const canHide = figure.data.some((trace) => trace.showlegend && groups.has(trace.legendgroup));
  const hint = "Drag to zoom, double-click to go back, hover for details.";
  add(section, "p", { className: "hint", textContent: hint + (canHide ? " Click a direction below to hide it." : "") });
  const plot = add(section, "div");
  let view = null;
  let work = Promise.resolve();

  // Ticks move the margins, so the names are placed after them.
  async function relabel() {
    const { xaxis, yaxis } = plot._fullLayout;
    const hasClock = figure.isTimed && timeline?.hasClock;
    const x = hasClock ? clockTicks(timeline, xaxis.range, xaxis._length / PIXELS_FOR_A_TICK) : {};
    const y = view.rows ? { ...rowTicks(view.rows, yaxis), "tickfont.size": 11 } : {};
    const ticks = [["xaxis", x], ["yaxis", y]].flatMap(([axis, own]) =>
      Object.entries(own).map(([name, value]) => [`${axis}.${name}`, value]),
    );
    if (ticks.length) await Plotly.relayout(plot, Object.fromEntries(ticks));
    if (figure.labels.length) await Plotly.relayout(plot, { annotations: placedLabels(view.labels, plot._fullLayout) });
  }

  async function draw(filter) {
    const layout = structuredClone(figure.layout);
    view = filtered(figure, filter);
    if (figure.canCloseUp && filter.isOn) {
      view = closedUp(view);
      layout.yaxis.range = [-1, Math.max(view.rows.length, 1)];
    }
    if (figure.isTimed) layout.xaxis.range = timeRange(figure, view.data, filter);
    const hover = (about) => ({ hovertext: about.map((number) => figure.records[number]?.[0] ?? ""), hoverinfo: "text" });
    const data = view.data.map((trace) => ({ ...trace, ...(trace.about && hover(trace.about)) }));
    await Plotly.newPlot(plot, data, layout, { responsive: true, displaylogo: false, modeBarButtons: BUTTONS });
    plot.on("plotly_legendclick", ({ data, curveNumber }) => groups.has(data[curveNumber].legendgroup));
    plot.on("plotly_relayout", (changes) => {
      if (Object.keys(changes).some((name) => /range|autosize/.test(name))) work = work.then(relabel);
    });
    await relabel();
  }

  return (filter) => (work = work.then(() => draw(filter)));
}
