// The summary tiles, the active alarms and the recent events.

import { badge, clock, count, empty, h, plural, sentence, words } from "./dom.js";

const TONES = { critical: "bad", warning: "warn", info: "info" };
const SEVERITIES = Object.keys(TONES);

/** The most severe first, then the newest. */
export const byUrgency = (a, b) =>
  SEVERITIES.indexOf(a.severity) - SEVERITIES.indexOf(b.severity) || b.time.localeCompare(a.time);

export const alarmTone = (alarm) => TONES[alarm.severity];

const tile = (name, tone, figure, note) =>
  h(`div.card.tile.${tone}`, { "data-key": name }, h("h2", name), h("strong", figure), h("p", note));

export function summary({ devices, alarms, broker }) {
  return [devicesTile(devices), alarmsTile(alarms), brokerTile(broker), outboxTile(broker)];
}

function devicesTile(devices) {
  const [online, offline, starting] = [true, false, null].map(
    (state) => devices.filter((device) => device.online === state).length,
  );
  const figure = `${count(online)} of ${count(devices.length)} online`;
  if (offline) return tile("Devices", "bad", figure, `${count(offline)} not answering`);
  if (starting) return tile("Devices", "idle", figure, `${count(starting)} not yet heard from`);
  return tile("Devices", "good", figure, devices.length ? "All answering" : "None configured");
}

function alarmsTile(alarms) {
  if (!alarms.length) return tile("Alarms", "good", "None active", "All clear");
  const parts = SEVERITIES.map((name) => [alarms.filter((a) => a.severity === name).length, name]);
  const note = parts.filter(([number]) => number).map((part) => part.join(" "));
  return tile("Alarms", alarmTone(alarms[0]), `${count(alarms.length)} active`, note.join(", "));
}

function brokerTile({ connected, url, error }) {
  if (connected) return tile("Broker", "good", "Connected", url);
  return tile("Broker", "bad", "Not connected", error ? `${url}: ${error}` : url);
}

function outboxTile({ outbox_messages: waiting, outbox_bytes: bytes, outbox_dropped: dropped, outbox_error: error }) {
  const figure = waiting ? `${count(waiting)} waiting` : "Empty";
  const notes = [
    waiting && `${count(Math.ceil(bytes / 1024))} KiB`,
    dropped ? `${plural(dropped, "message")} dropped` : "nothing dropped",
  ];
  const tone = error || dropped ? "bad" : waiting ? "warn" : "good";
  return tile("Outbox", tone, figure, sentence(error ?? notes.filter(Boolean).join(", ")));
}

const subject = (alarm) => h("strong", `${alarm.device}: ${words(alarm.alarm)}`);

const detail = ({ message }) => h("span.message", message);

export function activeAlarms(alarms) {
  return alarms.map((alarm) =>
    h(
      `div.alarm.${alarmTone(alarm)}`,
      { "data-key": `${alarm.device}/${alarm.alarm}` },
      badge(alarmTone(alarm), sentence(alarm.severity)),
      subject(alarm),
      detail(alarm),
      h("time.muted", { datetime: alarm.time }, `since ${clock(alarm.time)}`),
    ),
  );
}

export function events(list) {
  if (!list.length) return empty("No alarm has been raised or cleared since start-up.");
  return list.map((event) =>
    h(
      "div.event",
      h("time.muted", { datetime: event.time }, clock(event.time)),
      event.active ? badge(alarmTone(event), "Raised") : badge("good", "Cleared"),
      h("div", subject(event), event.active && detail(event)),
    ),
  );
}
