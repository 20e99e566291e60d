// Names go where they cover no other, so a zoom shows more of them.

const LABEL_FONT = { size: 11, family: "sans-serif" };
const LABEL_HEIGHT = 13;
const MOST_LABELS = 400;
const ruler = document.createElement("canvas").getContext("2d");
ruler.font = `${LABEL_FONT.size}px ${LABEL_FONT.family}`;

// plotly reads tags and entities in any text.
function escaped(text) {
  return text.replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll(">", "&gt;");
}

function rowTicks(rows, axis) {
  const kept = [];
  for (const [height, name] of rows) {
    const pixel = axis.l2p(height);
    const hasRoom = !kept.length || Math.abs(pixel - kept.at(-1).pixel) >= LABEL_HEIGHT;
    if (hasRoom && pixel >= 0 && pixel <= axis._length) kept.push({ height, name, pixel });
  }
  return { tickvals: kept.map((row) => row.height), ticktext: kept.map((row) => escaped(row.name)) };
}

function placedLabels(labels, { xaxis, yaxis }) {
  const inView = labels
    .map((label) => ({ ...label, x: xaxis.l2p(label.point[0]), y: yaxis.l2p(label.point[1]) }))
    .filter(({ x, y }) => x >= 0 && x <= xaxis._length && y >= 0 && y <= yaxis._length);
  const dots = inView.filter((label) => label.sides.length > 1).map(({ x, y }) => ({ x, y, width: 8, height: 8 }));
  const [taken, annotations] = [[], []];
  const meet = (a, b) => 2 * Math.abs(a.x - b.x) < a.width + b.width && 2 * Math.abs(a.y - b.y) < a.height + b.height;
  for (const { text, point, sides, colour, x, y } of inView) {
    const width = ruler.measureText(text).width + 2;
    const box = sides
      .map(([right, up]) => ({ x: x + right * (width / 2 + 5), y: y - up * 11, width, height: LABEL_HEIGHT }))
      .filter((box) => box.x >= width / 2 && box.x <= xaxis._length - width / 2)
      .find((box) => !taken.some((other) => meet(box, other)) && !dots.some((dot) => meet(box, dot)));
    if (!box || annotations.length >= MOST_LABELS) continue;
    taken.push(box);
    const place = { x: point[0], y: point[1], xshift: box.x - x, yshift: y - box.y, xanchor: "center", yanchor: "middle" };
    annotations.push({ ...place, text: escaped(text), showarrow: false, font: { ...LABEL_FONT, color: colour } });
  }
  return annotations;
}
