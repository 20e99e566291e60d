// The page's chooser and filter. Each section holds its data as JSON. Names reach the page only as text.

const TYPING_PAUSE = 400; // milliseconds

function add(parent, tag, properties = {}) {
  return parent.appendChild(Object.assign(document.createElement(tag), properties));
}

function dataOf(element) {
  return JSON.parse(element.querySelector("script").textContent);
}

// A part of the list is a train, a range of numbers, or a route whose trains are named "route/1" and so on.
function chosenTrains(text, known, faults) {
  const parts = known.has(text) ? [text] : text.split(",").map((part) => part.trim());
  const chosen = new Set();
  for (const part of parts.filter(Boolean)) {
    const [, low, high] = part.match(/^(\d+)\s*-\s*(\d+)$/) ?? [];
    const isInRange = (train) => /^\d+$/.test(train) && Number(train) >= low && Number(train) <= high;
    const found = known.has(part) ? [part] : [...known].filter((x) => isInRange(x) || x.startsWith(`${part}/`));
    if (!found.length) faults.push(`There is no train ${part}.`);
    for (const train of found) chosen.add(train);
  }
  return chosen;
}

// What names no train, or has no time, is always shown.
function makeFilter(chosen = new Set(), from = -Infinity, to = Infinity) {
  return {
    from,
    to,
    isByTrain: chosen.size > 0,
    isOn: chosen.size > 0 || Number.isFinite(from) || Number.isFinite(to),
    hasTrains: (trains) => !chosen.size || !trains.length || trains.some((train) => chosen.has(train)),
    hasTimes: (times) => !times.length || (times.some((time) => time >= from) && times.some((time) => time <= to)),
  };
}

const bar = document.querySelector("nav");
const controls = bar && dataOf(bar);
const sections = [...document.querySelectorAll("section")].map((element) => ({ element, data: dataOf(element) }));
let [corridor, filter] = ["0", makeFilter()];

// A section is drawn when it is first shown, and again when the filter has changed.
async function refresh() {
  document.body.ariaBusy = "true";
  const work = [];
  for (const section of sections) {
    const { element, data } = section;
    element.hidden = (element.dataset.corridor ?? corridor) !== corridor;
    if (element.hidden || section.filter === filter) continue;
    const show = element.className === "picture" ? showPicture : data.hasColumnForEachTrain ? showTimetable : showTable;
    section.render ??= show(element, data, controls?.timeline);
    work.push(section.render((section.filter = filter)));
  }
  await Promise.all(work);
  document.body.ariaBusy = "false";
}

function addChooser({ corridors, corridorsLeftOut }) {
  const chooser = add(add(bar, "label", { textContent: "Corridor" }), "select", { id: "corridor" });
  corridors.forEach((name, number) => add(chooser, "option", { textContent: name, value: number }));
  if (corridorsLeftOut) add(chooser, "option", { textContent: `${corridorsLeftOut} quieter ones are left out`, disabled: true });
  chooser.onchange = () => {
    corridor = chooser.value;
    refresh();
  };
}

function addFilter({ timeline }) {
  const known = new Set(sections.flatMap(({ data }) => (data.records ?? []).flatMap((record) => record.slice(1))));
  const field = (name, id, placeholder) => add(add(bar, "label", { textContent: name }), "input", { id, placeholder });
  const trains = field("Trains", "trains", [...known].sort(collator.compare).slice(0, 2).join(", "));
  const span = sections.find(({ data }) => data.isTimed)?.data.layout.xaxis.range ?? [0, 0];
  const times = [field("From", "from", timeExample(timeline, span[0])), field("To", "to", timeExample(timeline, span[1]))];
  const status = add(bar, "span", { className: "fault", role: "status" });

  function apply() {
    const faults = [];
    const [from, to] = times.map((input) => {
      const time = input.value.trim() ? parseTime(timeline, input.value.trim()) : undefined;
      if (Number.isNaN(time)) faults.push(`${input.value} is not a time; expected ${input.placeholder}.`);
      return Number.isNaN(time) ? undefined : time;
    });
    if (from >= to) faults.push("The times are given backwards.");
    filter = makeFilter(chosenTrains(trains.value.trim(), known, faults), ...(from >= to ? [] : [from, to]));
    status.textContent = faults.join(" ");
    refresh();
  }

  let timer = null;
  for (const input of [trains, ...times]) {
    input.oninput = () => {
      document.body.ariaBusy = "true";
      clearTimeout(timer);
      timer = setTimeout(apply, TYPING_PAUSE);
    };
  }
}

if (controls?.corridors.length) addChooser(controls);
if (controls) addFilter(controls);
refresh();
