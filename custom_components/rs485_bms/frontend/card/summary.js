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

// The causes of a limit that come and go. The others are as a battery was built or set up.
const PASSING = ["highest_cell", "lowest_cell", "cold", "hot", "hot_mosfet", "not_allowed", "switched_off", "missing"];

/** @type {(soc?: number, locked?: number) => Element} */
function gauge(soc = 0, locked = 0) {
  const level = soc <= 10 ? "empty" : soc <= 25 ? "low" : "fine";
  const fill = h("span", { class: level, style: `width: ${soc}%` });
  const rest = locked > 0 && h("span", { class: "locked", style: `width: ${locked}%` });
  return h("span", { class: "gauge", "aria-hidden": "true" }, fill, rest);
}

/** @param {Device} device */
const isPartlyUsable = (device) => ["blocked", "missing"].some((why) => device.list("usable_soc", why).length > 0);

/**
 * Why not all of the charge is usable, and what holds the currents down.
 * @param {Device} device
 */
function reasons(device) {
  const isBank = Boolean(device.entities.packs_online);
  const unusable = ["blocked", "missing"].map((why) => {
    const names = device.list("usable_soc", why).join(", ");
    return (
      names && tag("problem", "battery-off-outline", t(why === "blocked" ? "blockedPacks" : "missingPacks", { names }))
    );
  });
  const limited = ["charge", "discharge"].map((way) => {
    const key = `recommended_${way}_current`;
    const state = device.state(key);
    if (!state || !device.has(key) || !PASSING.includes(state.attributes.cause)) return false;
    const why = [isBank && state.attributes.pack, device.hass.formatEntityAttributeValue(state, "cause")];
    const text = t(way === "charge" ? "chargeLimited" : "dischargeLimited", {
      current: device.text(key),
      why: why.filter(Boolean).join(": "),
    });
    return opens(device, key, {}, tag("gone", "speedometer-slow", text));
  });
  const all = [...unusable, ...limited].filter(Boolean);
  return all.length > 0 && h("div", { class: "reasons" }, all);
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
  const isPartly = isPartlyUsable(device);
  const [charge, stored] = isPartly ? ["usable_soc", "usable_energy"] : ["soc", "stored_energy"];
  const energy =
    device.has(stored) &&
    device.has("energy_capacity") &&
    (isPartly
      ? t("usableOf", { usable: device.text(stored), soc: device.text("soc") })
      : t("ofCapacity", { stored: device.text(stored), capacity: device.text("energy_capacity") }));
  return h(
    "header",
    { class: "bank", "data-key": `bank ${device.id}` },
    h("h2", {}, name),
    opens(device, charge, { class: "charge" }, device.text(charge), isPartly && h("small", {}, ` ${t("usable")}`)),
    h("div", { class: "now" }, flow(device)),
    gauge(device.number(charge), (device.number("soc") ?? 0) - (device.number(charge) ?? 0)),
    h(
      "div",
      { class: "foot" },
      energy && opens(device, stored, { class: "quiet" }, energy),
      leftOut > 0 &&
        tag("problem", "alert-circle", t(leftOut > missing ? "counted" : "online", { count: total - leftOut, total })),
    ),
    reasons(device),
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
