// Clock times for an axis after a zoom, and the times that a reader types. `core/timeline.py` is the counterpart.

const DAY = 1440;
const MINUTE = 60000;

function clockText(minutes) {
  const parts = [Math.floor(Math.abs(minutes) / 60), Math.abs(minutes) % 60];
  return (minutes < 0 ? "-" : "") + parts.map((part) => String(part).padStart(2, "0")).join(":");
}

function dayText(timeline, day) {
  if (!timeline.date) return `day ${day + 1}`;
  const style = { weekday: "short", day: "numeric", month: "short", timeZone: "UTC" };
  return new Date(Date.parse(timeline.date) + day * DAY * MINUTE).toLocaleDateString("en-GB", style);
}

function clockTicks(timeline, [low, high], most) {
  const step = timeline.steps.find((step) => high - low <= most * step) ?? DAY * Math.ceil((high - low) / DAY / most);
  const [shift, tickvals, ticktext] = [timeline.sinceMidnight, [], []];
  let lastDay = null;
  for (let tick = Math.ceil((low + shift) / step) * step; tick <= high + shift; tick += step) {
    const day = timeline.date || timeline.countsDays ? Math.floor(tick / DAY) : null;
    tickvals.push(tick - shift);
    ticktext.push(clockText(tick - day * DAY) + (day === lastDay ? "" : `<br>${dayText(timeline, day)}`));
    lastDay = day;
  }
  return { tickvals, ticktext };
}

function timeExample(timeline, time) {
  if (!timeline.hasClock) return timeline.unit;
  const minutes = Math.max(Math.round(time + timeline.sinceMidnight), 0);
  if (timeline.date) return new Date(Date.parse(timeline.date) + minutes * MINUTE).toISOString().slice(0, 16).replace("T", " ");
  return timeline.countsDays ? `day ${Math.floor(minutes / DAY) + 1} ${clockText(minutes % DAY)}` : clockText(minutes);
}

// NaN if it is no time. A clock time without a day is of the first.
function parseTime(timeline, text) {
  if (!timeline.hasClock) return Number(text);
  const found = text.match(/^(?:day\s*(-?\d+)|(\d{4}-\d\d-\d\d))?[\s,T]*(?:(\d+):([0-5]\d)(?::([0-5]\d))?)?$/i);
  if (!found) return NaN;
  const [, day, date, hours = 0, minutes = 0, seconds = 0] = found;
  const days = date ? (Date.parse(date) - Date.parse(timeline.date)) / MINUTE / DAY : (day ?? 1) - 1;
  return days * DAY + 60 * hours + Number(minutes) + seconds / 60 - timeline.sinceMidnight;
}
