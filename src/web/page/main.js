// Fetches the daemon's state each second, and keeps the page in step with it.

import { busCards, frames } from "./buses.js";
import { deviceCards } from "./devices.js";
import { clock, count, duration, h, render } from "./dom.js";
import { activeAlarms, byUrgency, events, summary } from "./overview.js";

const REFRESH_MS = 1000;
const DEADLINE_MS = 5000;
const PAGE_SIZE = 12;

const element = (id) => document.getElementById(id);

let status = null;
let lastHeard = null;
let pageIndex = 0;
let timer = null;
let fetching = false;
let drawPostponed = false;

/** The devices that pass the filters, and those of them that are on the present page. */
function chooseDevices() {
  const needle = element("search").value.trim().toLowerCase();
  const alarmed = new Set(status.alarms.map((alarm) => alarm.device));
  const isFound = ({ name, label, model, routes }) =>
    [name, label, model, ...routes.map(({ bus }) => bus)].some((text) => text?.toLowerCase().includes(needle));
  const isTroubled = (device) => device.online === false || alarmed.has(device.name);
  const found = status.devices.filter((each) => isFound(each) && (!element("troubled").checked || isTroubled(each)));
  pageIndex = Math.max(0, Math.min(pageIndex, Math.ceil(found.length / PAGE_SIZE) - 1));
  return { found, shown: found.slice(pageIndex * PAGE_SIZE, (pageIndex + 1) * PAGE_SIZE) };
}

const shownNames = () => (status ? chooseDevices().shown.map(({ name }) => name).join(",") : "");

function drawDevices() {
  const { found, shown } = chooseDevices();
  const [first, last] = [pageIndex * PAGE_SIZE + 1, pageIndex * PAGE_SIZE + shown.length];
  element("finder").hidden = status.devices.length <= PAGE_SIZE / 2 && found.length === status.devices.length;
  element("previous").disabled = pageIndex === 0;
  element("next").disabled = last >= found.length;
  render(element("range"), found.length ? `${first}–${last} of ${count(found.length)}` : "0 of 0");
  render(element("trend-span"), `Trends cover up to ${duration(status.trend_length * status.trend_step_s * 1000)}`);
  render(element("devices"), deviceCards(shown, status));
  render(element("buses"), busCards(status.buses, shown));
}

function drawFrames() {
  const bus = status.buses.find(({ name }) => name === element("frame-bus").value);
  render(element("frames"), frames(bus?.frames ?? []));
}

function draw() {
  document.querySelector("main").hidden = false;
  const { alarms, broker, buses } = status;
  document.title = `${alarms.length ? `(${alarms.length}) ` : ""}${broker.base_topic} · status`;
  render(element("summary"), summary(status));
  render(element("alarms"), activeAlarms(alarms));
  drawDevices();
  render(element("events"), events(status.events));
  render(element("frame-bus"), buses.map(({ name }) => h("option", name)));
  if (!element("paused").checked) drawFrames();
  const uptime = duration(status.uptime_s * 1000);
  render(element("about"), `fieldpoll ${status.version} · base topic ${broker.base_topic} · up ${uptime}`);
}

function drawLink(live) {
  document.body.classList.toggle("stale", !live);
  element("link").className = `badge ${live ? "good" : "bad"}`;
  render(element("link"), live ? "Live" : "No connection");
  element("lost").hidden = live;
  if (live) return;
  const age = lastHeard ? ` What you see is from ${clock(lastHeard)}.` : "";
  render(element("lost"), `Lost contact with fieldpoll.${age} Trying again…`);
  document.title = "No connection · fieldpoll";
}

async function fetchStatus(names) {
  try {
    const response = await fetch(`api/status?devices=${names}`, { signal: AbortSignal.timeout(DEADLINE_MS) });
    return response.ok ? await response.json() : null;
  } catch {
    return null;
  }
}

async function refresh() {
  clearTimeout(timer);
  if (fetching || document.hidden) return;
  fetching = true;
  const asked = shownNames();
  const answer = await fetchStatus(asked);
  fetching = false;
  timer = setTimeout(refresh, REFRESH_MS);
  drawLink(answer !== null);
  if (!answer) return;
  status = answer;
  status.alarms.sort(byUrgency);
  lastHeard = Date.now();
  // Only the devices on show come with their readings, and the answer may change which they are.
  const complete = shownNames() === asked;
  if (!complete) refresh();
  // Drawing waits for them, but not twice: the choice may change with every answer.
  drawPostponed = !complete && !drawPostponed;
  if (!drawPostponed) draw();
}

function turnTo(index) {
  pageIndex = index;
  refresh();
}

element("search").addEventListener("input", () => turnTo(0));
element("troubled").addEventListener("change", () => turnTo(0));
element("previous").addEventListener("click", () => turnTo(pageIndex - 1));
element("next").addEventListener("click", () => turnTo(pageIndex + 1));
element("frame-bus").addEventListener("change", drawFrames);
document.addEventListener("visibilitychange", refresh);
refresh();
