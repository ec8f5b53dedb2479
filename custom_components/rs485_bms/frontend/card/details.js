// An opened pack: its advice, cells, temperatures, switches, report, incidents and LOG.

/** @import { Device } from "./device.js" */
import { advice, checks } from "./advice.js";
import { Cells } from "./cells.js";
import { Chart } from "./chart.js";
import { action, h, icon } from "./dom.js";
import { Incidents } from "./incidents.js";
import { Log } from "./log.js";
import { openReport } from "./report/page.js";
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

/** @param {Device} pack */
function howToMeasure(pack) {
  const state = pack.state("measured_capacity");
  if (!state || state.state === "unavailable") return false;
  return [
    h("h3", {}, t("measuredCapacity")),
    h("p", { class: "quiet" }, t(state.attributes.counting ? "isMeasuring" : "howToMeasure")),
  ];
}

export class Details {
  /** @type {Incidents | undefined} */
  incidents;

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
    const flip = () => (this.incidents = this.incidents ? undefined : new Incidents(this.redraw));
    return h(
      "div",
      { class: "inside" },
      h("div", { class: "findings", "data-key": "advice" }, advice(pack, this.redraw)),
      there && !pack.has("current") && h("p", { class: "quiet" }, t("noCurrent")),
      there ? this.cells.render(pack) : h("p", { class: "quiet" }, t(isAsleep(pack) ? "asleep" : "noAnswer")),
      this.chart.render(pack, width - PADDING),
      there && values(pack),
      there && checks(pack),
      there && howToMeasure(pack),
      h(
        "div",
        { class: "actions", "data-key": "record" },
        action([icon("file-document-outline"), t("report")], () => openReport(pack)),
        action(t("incidents"), flip, { "aria-expanded": String(Boolean(this.incidents)) }),
      ),
      this.incidents && [
        this.incidents.all(pack, width - 2 * PADDING),
        h("p", { class: "quiet" }, t("deletedWithPack")),
      ],
      (pack.entities.fetch_log || pack.entities.log_status) && this.log.render(pack),
    );
  }
}
