// An opened pack: its cells, temperatures and switches.

import { formatNumber } from "./device.js";
import { h, icon } from "./dom.js";
import { T } from "./strings.js";
import { opens } from "./summary.js";

// A well-balanced pack must not look ragged, so the bars span at least this, in V.
const LEAST_SPAN = 0.02;
// A cell that is further than this from the median leaves the scale, so as not to flatten the rest.
const REACH = 0.04;
const SHORTEST_BAR = 14;
const MARKS = { highest: "arrow-up-bold", lowest: "arrow-down-bold", balancing: "scale-balance" };

// Where most cells share an extreme, as coarse ones do, marking them says nothing.
function standingOut(cells, volts) {
  const those = cells.filter((cell) => cell.volts === volts);
  return 2 * those.length <= cells.length ? those : [];
}

function cellBars(pack) {
  const cells = pack.series("cell_voltage").map((cell) => ({ ...cell, volts: pack.native(cell.key) }));
  const known = cells.map((cell) => cell.volts).filter((volts) => volts !== undefined);
  if (!known.length) return h("p", { class: "quiet" }, T.noCells);

  const step = pack.state("cell_voltage_delta")?.attributes.resolution ?? 0.001;
  const coarse = step >= 0.1;
  const [low, high] = [Math.min(...known), Math.max(...known)];
  const middle = known.toSorted((a, b) => a - b)[known.length >> 1];
  const reach = Math.max(REACH, 2 * step);
  const [bottom, top] = [Math.max(low, middle - reach), Math.min(high, middle + reach)];
  const span = Math.max(top - bottom, LEAST_SPAN, 3 * step);
  const floor = (top + bottom - span) / 2;
  const balancing = pack.list("balancing", "cells");
  const marked = {
    highest: standingOut(cells, high),
    lowest: standingOut(cells, low),
    balancing: cells.filter((cell) => balancing.includes(cell.number)),
  };

  const bar = (cell) => {
    const marks = Object.keys(MARKS).filter((mark) => marked[mark].includes(cell));
    const share = Math.min(Math.max((cell.volts - floor) / span, 0), 1);
    const height = cell.volts === undefined ? 0 : SHORTEST_BAR + (100 - SHORTEST_BAR) * share;
    const label = [T.cell(cell.number), pack.text(cell.key), ...marks.map((mark) => T[mark])].join(", ");
    return opens(
      pack,
      cell.key,
      { class: ["cell", ...marks].join(" "), "aria-label": label, title: label },
      h("span", { class: "marks" }, marks.map((mark) => icon(MARKS[mark]))),
      h("span", { class: "track" }, h("span", { style: `height: ${height.toFixed(1)}%` })),
      h("span", { class: "volts" }, formatNumber(pack.hass, cell.volts, coarse ? 1 : 3)),
      h("span", { class: "number" }, cell.number),
    );
  };
  const spread = T.difference(formatNumber(pack.hass, 1000 * (high - low), 0, "mV"));
  const columns = (most) => Math.max(Math.ceil(cells.length / Math.ceil(cells.length / most)), 8);
  return [
    h("div", { class: "heading" }, h("h3", {}, T.cells), opens(pack, "cell_voltage_delta", { class: "quiet" }, coarse ? T.coarse(formatNumber(pack.hass, step, 1, "V")) : spread)),
    h("div", { class: "cells", style: `--narrow: ${columns(8)}; --wide: ${columns(16)}` }, cells.map(bar)),
    h(
      "div",
      { class: "legend quiet", "aria-hidden": "true" },
      Object.keys(MARKS)
        .filter((mark) => marked[mark].length)
        .map((mark) => h("span", { class: mark }, icon(MARKS[mark]), T[mark])),
    ),
  ];
}

function chips(pack, title, items) {
  const shown = items.filter(([key]) => pack.has(key));
  const chip = ([key, name]) => opens(pack, key, { class: "chip" }, `${name} `, h("b", {}, pack.text(key)));
  return shown.length > 0 && [h("h3", {}, title), h("div", { class: "chips" }, shown.map(chip))];
}

function probes(pack, family, name) {
  const series = pack.series(family);
  return series.map(({ key, number }) => [key, series.length > 1 ? `${name} ${number}` : name]);
}

export function details(pack) {
  const temperatures = [
    ...pack.series("cell_temperature").map(({ key, number }) => [key, T.probe(number)]),
    ["mosfet_temperature", T.mosfet],
    ["board_temperature", T.board],
    ...probes(pack, "ambient_temperature", T.ambient),
    ...probes(pack, "heater_temperature", T.heater),
  ];
  // Packs that do not report their MOSFETs say what they allow.
  const switches = pack.has("charge_mosfet")
    ? ["charge_mosfet", "discharge_mosfet", "heater"]
    : ["charge_allowed", "discharge_allowed"];
  const readings = ["soc", "voltage", "current", "power", "remaining_capacity", "cycles"];
  const sensorName = (key) => pack.hass.localize(`component.rs485_bms.entity.sensor.${key}.name`) || key;
  return [
    cellBars(pack),
    chips(pack, T.temperatures, temperatures),
    chips(pack, T.switches, switches.map((key) => [key, pack.flagName(key)])),
    chips(pack, T.readings, readings.map((key) => [key, sensorName(key)])),
  ];
}
