// An opened pack: its advice, cells, temperatures, switches and LOG.

/** @import { Device } from "./device.js" */
import { advice, checks } from "./advice.js";
import { Cells } from "./cells.js";
import { Chart } from "./chart.js";
import { h } from "./dom.js";
import { Log } from "./log.js";
import { t } from "./strings.js";
import { isAsleep, isThere, opens } from "./summary.js";

const PADDING = 32;
const READINGS = [
  ...["soc", "voltage", "current", "power", "remaining_capacity", "cycles", "balance_current"],
  ...["current_share", "measured_capacity", "last_full_charge"],
];
// All that a summary has of its cells.
const EXTREMES = ["cell_voltage_max", "cell_voltage_min", "cell_temperature_max", "cell_temperature_min"];
const LIMITS = [
  ...["recommended_charge_voltage", "recommended_charge_current", "recommended_discharge_current"],
  ...["charge_voltage_limit", "charge_current_limit", "discharge_voltage_limit", "discharge_current_limit"],
];

/** @type {(pack: Device, title: string, items: string[][]) => Child} */
function chips(pack, title, items) {
  const shown = items
    .filter(([key]) => pack.has(key))
    .map(([key, name]) => opens(pack, key, { class: "chip" }, `${name} `, h("b", {}, pack.text(key))));
  return shown.length > 0 && [h("h3", {}, title), h("div", { class: "chips" }, shown)];
}

/** @type {(pack: Device, family: string, name: string) => string[][]} */
function probes(pack, family, name) {
  const series = pack.series(family);
  return series.map(({ key, number }) => [key, series.length > 1 ? `${name} ${number}` : name]);
}

/** @param {Device} pack */
function values(pack) {
  const temperatures = [
    ...pack.series("cell_temperature").map(({ key, number }) => [key, t("probe", { number })]),
    ["mosfet_temperature", t("mosfet")],
    ["board_temperature", t("board")],
    ...probes(pack, "ambient_temperature", t("ambient")),
    ...probes(pack, "heater_temperature", t("heater")),
  ];
  // Packs that do not report their MOSFETs say what they allow.
  const switches = pack.has("charge_mosfet")
    ? ["charge_mosfet", "discharge_mosfet", "heater"]
    : ["charge_allowed", "discharge_allowed"];
  /** @param {string[]} keys */
  const sensors = (keys) => keys.map((key) => [key, pack.nameOf("sensor", key)]);
  return [
    chips(pack, t("temperatures"), temperatures),
    chips(
      pack,
      t("switches"),
      switches.map((key) => [key, pack.nameOf("binary_sensor", key)]),
    ),
    chips(pack, t("readings"), sensors(pack.series("cell_voltage").length ? READINGS : [...READINGS, ...EXTREMES])),
    chips(pack, t("limits"), sensors(LIMITS)),
  ];
}

export class Details {
  /** @param {() => void} redraw */
  constructor(redraw) {
    this.redraw = redraw;
    this.cells = new Cells();
    this.chart = new Chart(redraw);
    this.log = new Log(redraw);
  }

  /** @type {(pack: Device, width: number) => Element} */
  render(pack, width) {
    const there = isThere(pack);
    return h(
      "div",
      { class: "inside" },
      h("div", { class: "findings", "data-key": "advice" }, advice(pack, this.redraw)),
      there && !pack.has("current") && h("p", { class: "quiet" }, t("noCurrent")),
      there ? this.cells.render(pack) : h("p", { class: "quiet" }, t(isAsleep(pack) ? "asleep" : "noAnswer")),
      this.chart.render(pack, width - PADDING),
      there && values(pack),
      there && checks(pack),
      (pack.entities.fetch_log || pack.entities.log_status) && this.log.render(pack),
    );
  }
}
