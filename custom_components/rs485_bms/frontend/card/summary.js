// At a glance: the bank, and a row for each pack.

/** @import { Device } from "./device.js" */
import { findingName, isUrgent } from "./advice.js";
import { formatNumber } from "./device.js";
import { h, icon, tag } from "./dom.js";
import { t } from "./strings.js";

// Below so many amperes a battery counts as idle, as it does for the sensors.
const IDLE = 0.2;
const MARKS = { charging: "arrow-up-bold", discharging: "arrow-down-bold", idle: "pause" };

/** @type {(device: Device, key: string, attributes: Attributes, ...children: Child[]) => Element} */
export function opens(device, key, attributes, ...children) {
  const entityId = device.entities[key];
  /** @param {Event} event */
  const click = (event) =>
    event.target?.dispatchEvent(
      new CustomEvent("hass-more-info", { detail: { entityId }, bubbles: true, composed: true }),
    );
  return entityId ? h("button", { ...attributes, click }, children) : h("span", attributes, children);
}

/** @param {number | undefined} soc */
function gauge(soc = 0) {
  const level = soc <= 10 ? "empty" : soc <= 25 ? "low" : "fine";
  const fill = h("span", { class: level, style: `width: ${soc}%` });
  return h("span", { class: "gauge", "aria-hidden": "true" }, fill);
}

/** @param {Device} device */
function flow(device) {
  const power = device.number("power");
  if (power === undefined) return [];
  const current = device.number("current");
  const idle = current === undefined ? power === 0 : Math.abs(current) < IDLE;
  const way = idle ? "idle" : power > 0 ? "charging" : "discharging";
  // The times follow a smoothed current, so the other one can linger after a turn.
  const time = power > 0 ? "time_to_full" : "time_to_empty";
  const watts = h("b", {}, device.text("power", String(Math.abs(power))));
  return [
    opens(device, "power", { class: `flow ${way}` }, icon(MARKS[way]), `${t(way)} `, watts),
    !idle &&
      device.has(time) &&
      opens(device, time, { class: "quiet" }, t(power > 0 ? "toFull" : "toEmpty", { time: device.duration(time) })),
  ];
}

/** @type {(name: string, device: Device) => Element} */
export function bank(name, device) {
  const missing = device.list("problem", "missing").length;
  const total = (device.number("packs_online") ?? 0) + missing;
  // A missing pack takes the rest of its string out of the sums.
  const leftOut = Math.max(device.list("power", "missing").length, missing);
  const energy =
    device.has("stored_energy") &&
    device.has("energy_capacity") &&
    t("ofCapacity", { stored: device.text("stored_energy"), capacity: device.text("energy_capacity") });
  return h(
    "header",
    { class: "bank", "data-key": `bank ${device.id}` },
    h("h2", {}, name),
    opens(device, "soc", { class: "charge" }, device.text("soc")),
    h("div", { class: "now" }, flow(device)),
    gauge(device.number("soc")),
    h(
      "div",
      { class: "foot" },
      energy && opens(device, "stored_energy", { class: "quiet" }, energy),
      leftOut > 0 &&
        tag("problem", "alert-circle", t(leftOut > missing ? "counted" : "online", { count: total - leftOut, total })),
    ),
  );
}

/** @type {(pack: Device, there: boolean) => Element[]} */
function tags(pack, there) {
  if (pack.state("bms_connected")?.state === "off") return [tag("gone", "link-off", t("noBms"))];
  if (isAsleep(pack)) return [tag("gone", "sleep", pack.nameOf("binary_sensor", "asleep"))];
  if (!there) return [tag("gone", "lan-disconnect", t("unavailable"))];
  /** @param {string} key */
  const name = (key) => pack.nameOf("binary_sensor", key);
  const off = pack.state("protection_disabled")?.state === "on" ? ["protection_disabled"] : [];
  /** @type {string[]} */
  const findings = pack.list("advice", "active");
  return [
    ...findings.filter(isUrgent).map((key) => tag("problem", "fire-alert", findingName(pack, key))),
    ...pack.list("problem", "active").map((key) => tag("problem", "alert-circle", name(key))),
    ...[...pack.list("warning", "active"), ...off].map((key) => tag("warning", "alert", name(key))),
    ...findings.filter((key) => !isUrgent(key)).map((key) => tag("advice", "stethoscope", findingName(pack, key))),
  ];
}

/** @param {Device} pack */
export const isAsleep = (pack) => pack.state("asleep")?.state === "on";

/** @param {Device} pack */
export const isThere = (pack) => ["voltage", "soc", "current"].some((key) => pack.has(key));

/** @param {Device} pack */
function difference(pack) {
  const volts = pack.isCoarse ? undefined : pack.native("cell_voltage_delta");
  if (volts === undefined) return undefined;
  const value = formatNumber(pack.hass, 1000 * volts, 0, "mV");
  return h("span", { class: "spread", title: t("difference", { value }) }, `Δ ${value}`);
}

/** @type {(pack: Device, open: boolean, toggle: () => void) => Element} */
export function row(pack, open, toggle) {
  const there = isThere(pack);
  const alarms = tags(pack, there);
  /** @type {(key: string, place: string) => Element} */
  const value = (key, place) => h("span", { class: place }, pack.text(key));
  return h(
    "button",
    { class: there ? "row" : "row absent", click: toggle, "aria-expanded": String(open) },
    h("span", { class: "name" }, pack.name),
    there && [
      gauge(pack.number("soc")),
      value("soc", "soc"),
      value("voltage", "volts"),
      value("current", "amps"),
      value("cell_temperature_max", "heat"),
    ],
    h("span", { class: "chevron" }, icon("chevron-down")),
    alarms.length > 0 && h("span", { class: "tags" }, " ", alarms),
    there && difference(pack),
  );
}
