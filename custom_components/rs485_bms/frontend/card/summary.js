// At a glance: the bank, and a row for each pack.

import { h, icon } from "./dom.js";
import { T } from "./strings.js";

// Below so many amperes a battery counts as idle, as it does for the sensors.
const IDLE = 0.2;
const WAYS = {
  charging: { mark: "arrow-up-bold", time: "time_to_full", words: T.toFull },
  discharging: { mark: "arrow-down-bold", time: "time_to_empty", words: T.toEmpty },
  idle: { mark: "pause" },
};

export const opens = (device, key, attributes, ...children) =>
  device.entities[key]
    ? h("button", { ...attributes, "data-entity": device.entities[key] }, ...children)
    : h("span", attributes, ...children);

function gauge(soc) {
  const level = soc <= 10 ? "empty" : soc <= 25 ? "low" : "fine";
  const fill = h("span", { class: level, style: `width: ${soc ?? 0}%` });
  return h("span", { class: "gauge", "aria-hidden": "true" }, fill);
}

function flow(device) {
  const power = device.number("power");
  if (power === undefined) return [];
  const current = device.number("current");
  const idle = current === undefined ? power === 0 : Math.abs(current) < IDLE;
  const way = idle ? "idle" : power > 0 ? "charging" : "discharging";
  const { mark, time, words } = WAYS[way];
  const watts = h("b", {}, device.text("power", String(Math.abs(power))));
  return [
    opens(device, "power", { class: `flow ${way}` }, icon(mark), `${T[way]} `, watts),
    // The times follow a smoothed current, so the other one can linger after a turn.
    device.has(time) && opens(device, time, { class: "quiet" }, words(device.duration(time))),
  ];
}

export function bank(name, device) {
  const missing = device.list("problem", "missing").length;
  const total = (device.number("packs_online") ?? 0) + missing;
  // A missing pack takes the rest of its string out of the sums.
  const leftOut = Math.max(device.list("power", "missing").length, missing);
  const energy =
    device.has("stored_energy") &&
    device.has("energy_capacity") &&
    T.ofCapacity(device.text("stored_energy"), device.text("energy_capacity"));
  return h(
    "header",
    { class: "bank" },
    h("h2", {}, name),
    opens(device, "soc", { class: "charge" }, device.text("soc")),
    h("div", { class: "now" }, flow(device)),
    gauge(device.number("soc")),
    h(
      "div",
      { class: "foot" },
      energy && opens(device, "stored_energy", { class: "quiet" }, energy),
      leftOut > 0 && tag("problem", "alert-circle", (leftOut > missing ? T.counted : T.online)(total - leftOut, total)),
    ),
  );
}

const tag = (kind, name, text) => h("span", { class: `tag ${kind}` }, icon(name), text);

function tags(pack, there) {
  if (pack.state("bms_connected")?.state === "off") return [tag("gone", "link-off", T.noBms)];
  if (!there) return [tag("gone", "lan-disconnect", T.unavailable)];
  return [
    ...pack.list("problem", "active").map((key) => tag("problem", "alert-circle", pack.flagName(key))),
    ...pack.list("warning", "active").map((key) => tag("warning", "alert", pack.flagName(key))),
  ];
}

export const isThere = (pack) => ["voltage", "soc", "current"].some((key) => pack.has(key));

export function row(pack, open) {
  const there = isThere(pack);
  const alarms = tags(pack, there);
  const value = (key, place) => h("span", { class: place }, pack.text(key));
  return h(
    "button",
    {
      class: there ? "row" : "row absent",
      "data-action": "toggle",
      "data-pack": pack.id,
      "aria-expanded": String(open),
    },
    h("span", { class: "name" }, pack.name),
    there && [
      gauge(pack.number("soc")),
      value("soc", "soc"),
      value("voltage", "volts"),
      value("current", "amps"),
      value("cell_temperature_max", "heat"),
    ],
    h("span", { class: "chevron" }, icon("chevron-down")),
    alarms.length > 0 && h("span", { class: "tags" }, alarms),
  );
}
