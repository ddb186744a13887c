// A card for each device, with its readings and their trends.

import { badge, empty, h, plural, sentence, words } from "./dom.js";
import { alarmTone } from "./overview.js";

const PLOT = { width: 100, height: 24, margin: 2 };
/** A card shows this many readings; the others, and the settings, are folded away. */
const UNFOLDED = 12;
/** With no more readings than this, there is room for a large plot of the first. */
const ROOMY = 6;
const MILD_QUALITIES = { pending: "idle", no_response: "idle" };

export function deviceCards(devices, status) {
  if (!devices.length) return empty("No device to show.");
  return devices.map((device) => card(device, status));
}

function card(device, status) {
  const route = device.routes.find(({ role }) => role === device.role);
  const facts = [device.label && device.name, device.model, route && `${route.bus}, id ${route.slave_id}`];
  const alarms = status.alarms.filter((each) => each.device === device.name && each.alarm !== "offline");
  return h(
    "article.card.device",
    { "data-key": device.name },
    h("header", h("h3", device.label ?? device.name), stateBadge(device)),
    h("p.muted", facts.filter(Boolean).join(" · ")),
    h(
      "div.flags",
      device.online === false && device.fault && h("p.fault", sentence(device.fault)),
      device.role === "secondary" && badge("info", "On its secondary"),
      alarms.map((alarm) => badge(alarmTone(alarm), words(alarm.alarm))),
    ),
    device.points ? readings(device.points, status.trend_length) : empty("Find this device by name to see its readings."),
  );
}

function stateBadge({ online }) {
  if (online === null) return badge("idle", "Starting");
  return online ? badge("good", "Online") : badge("bad", "Offline");
}

function readings(points, trendLength) {
  const main = new Set(points.filter((point) => !point.category).slice(0, UNFOLDED));
  const folded = points.filter((point) => !main.has(point));
  const [first] = main;
  const lead = main.size <= ROOMY && first?.trend.length && typeof first.value !== "boolean" && first;
  const rows = (list) => h("dl", list.map((point) => row(point, trendLength, point === lead)));
  return [
    rows([...main]),
    folded.length > 0 && h("details", h("summary", plural(folded.length, "more point")), rows(folded)),
  ];
}

function row(point, trendLength, isLead) {
  const samples = point.trend.filter((sample) => sample !== null);
  const [low, high] = [Math.min(...samples), Math.max(...samples)];
  const decimals = Math.min(point.text?.match(/\.(\d+)$/)?.[1].length ?? 0, 20);
  const digits = { minimumFractionDigits: decimals, maximumFractionDigits: 20, useGrouping: false };
  const tick = (limit) => h("span", limit.toLocaleString("en", digits));
  return h(
    isLead ? "div.point.lead" : "div.point",
    { "data-key": point.name },
    h("dt", { title: point.name }, point.label ?? sentence(words(point.name))),
    h(
      "dd.trend",
      samples.length > 1 && plot(point, low, high, trendLength),
      isLead && high > low && h("div.axis", tick(high), tick(low)),
    ),
    h("dd.reading", reading(point)),
  );
}

function reading({ value, text, unit, quality }) {
  if (quality) return badge(MILD_QUALITIES[quality] ?? "warn", words(quality));
  if (typeof value === "boolean") return h(value ? "span.bit.on" : "span.bit", value ? "on" : "off");
  return [h("span.value", text), unit && h("span.unit", unit)];
}

/** The newest sample is at the right edge. A gap in the readings is a gap in the line. */
function plot({ trend, value, unit }, low, high, length) {
  const isBit = typeof value === "boolean";
  const steady = low === high;
  // A young trend is stretched, up to a point, so that it does not huddle at the edge.
  const steps = Math.max(trend.length, Math.min(length, 15)) - 1;
  const x = (index) => (PLOT.width * (1 - (trend.length - 1 - index) / steps)).toFixed(1);
  const y = (sample) => {
    const share = steady ? 0.5 : (sample - low) / (high - low);
    return (PLOT.height - PLOT.margin - share * (PLOT.height - 2 * PLOT.margin)).toFixed(1);
  };
  const strokes = trend.map((sample, index) => {
    if (sample === null) return "";
    if ((trend[index - 1] ?? null) === null) return `M${x(index)} ${y(sample)}h0`;
    return isBit ? `H${x(index)}V${y(sample)}` : `L${x(index)} ${y(sample)}`;
  });
  return h(
    steady ? "svg.steady" : "svg",
    { viewBox: `0 0 ${PLOT.width} ${PLOT.height}`, preserveAspectRatio: "none", role: "img" },
    h("title", steady ? "Steady" : `Between ${low} and ${high} ${unit ?? ""}`),
    h("path", { d: strokes.join("") }),
  );
}
