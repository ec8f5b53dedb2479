// The chart of an incident: its cells and its current, the pack's limit, and the moment of the trip.

import { formatCelsius, formatNumber, formatTime } from "./device.js";
import { h } from "./dom.js";
import { legendEntry, Plot } from "./plot.js";
import { t } from "./strings.js";

/**
 * One of the charts, which share their times. A series has a value for each sample, and a class.
 * @typedef {{ values: (number | null | undefined)[], kind: string }} Series
 * @typedef {{ unit: string, title: string, height: number, leastStep: number, series: Series[], label: (value: number) => string }} Panel
 */

/** @type {(hass: Hass, incident: Incident, samples: Sample[]) => Panel[]} */
function panels(hass, incident, samples) {
  /** @type {(keys: string[], kind: string) => Series[]} */
  const of = (keys, kind) => keys.map((key) => ({ values: samples.map((each) => Object(each)[key]), kind }));
  const count = Math.max(0, ...samples.map((each) => each.cell_voltages.length));
  const cells = Array.from({ length: count }, (_, n) => ({
    values: samples.map((each) => each.cell_voltages[n]),
    kind: incident.cells.includes(n + 1) ? "offender" : "",
  })).sort((a, b) => a.kind.length - b.kind.length);
  const probes = incident.key.startsWith("mosfet")
    ? ["mosfet_temperature"]
    : ["cell_temperature_min", "cell_temperature_max"];
  return [
    {
      unit: "V",
      title: t("cells"),
      height: 190,
      leastStep: 0.01,
      series: count ? cells : of(["cell_voltage_min", "cell_voltage_max"], "plain"),
      label: (volts) => formatNumber(hass, volts, 2, "V"),
    },
    {
      unit: "°C",
      title: t("temperature"),
      height: 120,
      leastStep: 1,
      series: incident.unit === "°C" ? of(probes, "offender") : [],
      label: (celsius) => formatCelsius(hass, celsius),
    },
    {
      unit: "A",
      title: t("currentIn"),
      height: 120,
      leastStep: 1,
      series: of(["current"], "plain"),
      label: (amperes) => formatNumber(hass, amperes, 0, "A"),
    },
  ];
}

/** @type {(hass: Hass, incident: Incident, samples: Sample[], width: number) => Child} */
export function incidentChart(hass, incident, samples, width) {
  const moment = Date.parse(incident.time);
  const times = samples.map((each) => Date.parse(each.time));
  const [first, last] = [Math.min(moment, ...times), Math.max(moment + 30_000, ...times)];
  const pauses = times
    .slice(1)
    .map((time, n) => time - times[n])
    .sort((a, b) => a - b);
  const gap = 4 * (pauses[pauses.length >> 1] ?? 0);
  // A discharge is drawn below zero, and so is its limit.
  const sign = incident.unit === "A" && incident.key.startsWith("discharge") ? -1 : 1;
  let limitText = "";
  const charts = panels(hass, incident, samples).map(({ unit, title, height, leastStep, series, label }) => {
    const values = series.flatMap((each) => each.values).filter((value) => typeof value === "number");
    if (!values.length) return false;
    const limits = incident.unit === unit && incident.limit !== null ? [sign * incident.limit] : [];
    limitText ||= limits.map((limit) => label(sign * limit)).join();
    const zero = unit === "A" ? [0] : [];
    const plot = new Plot({ width, height, times: [first, last], values: [...values, ...limits, ...zero], leastStep });
    return [
      h("h3", {}, title),
      plot.svg(
        `${title}. ${incident.message}`,
        plot.grid(label),
        plot.times((time) => formatTime(hass, time, { timeStyle: last - first < 180_000 ? "medium" : "short" })),
        limits.map((limit) => plot.level(limit, "limit")),
        plot.moment(moment, "moment"),
        series.map((each) =>
          plot.line(
            each.values.map((value, n) => ({ time: times[n], value })),
            each.kind,
            gap,
          ),
        ),
      ),
    ];
  });
  const at = formatTime(hass, moment, { timeStyle: "medium" });
  return [
    charts,
    h(
      "div",
      { class: "legend quiet" },
      incident.cells.length > 0 && legendEntry("offender", t("cell", { number: incident.cells.join(", ") })),
      limitText && legendEntry("limit", t("packsLimit", { value: limitText })),
      legendEntry("moment", t(incident.key.endsWith("_tripped") ? "trippedAt" : "recordedAt", { time: at })),
    ),
  ];
}
