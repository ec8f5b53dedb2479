// What a pack's report says.

/** @import { Device } from "../device.js" */
/** @import { Word } from "../strings.js" */
import { formatCelsius, formatNumber, formatTime } from "../device.js";
import { h } from "../dom.js";
import { Plot } from "../plot.js";
import { NO_VALUE, t } from "../strings.js";

/** @type {(hass: Hass, time: string | null, withHour?: boolean) => string} */
const date = (hass, time, withHour = false) =>
  time
    ? formatTime(hass, new Date(time), { dateStyle: "medium", timeStyle: withHour ? "short" : undefined })
    : NO_VALUE;

/** @param {Child[][]} rows */
const table = (rows) =>
  h(
    "table",
    {},
    h(
      "tbody",
      {},
      rows.map(([name, ...values]) =>
        h(
          "tr",
          {},
          h("th", { scope: "row" }, name),
          values.map((each) => h("td", {}, each)),
        ),
      ),
    ),
  );

/** @type {(title: Word, ...content: Child[]) => Element} */
const section = (title, ...content) => h("section", { class: "whole" }, h("h2", {}, t(title)), content);

/** @type {(items: Child[], none: Word) => Element} */
const list = (items, none) =>
  items.length
    ? h(
        "ul",
        {},
        items.map((each) => h("li", {}, each)),
      )
    : h("p", {}, t(none));

const chartWidth = () => Math.min(680, innerWidth - 40);

/** @type {(pack: Device, report: PackReport) => Child} */
function about(pack, report) {
  const { hass } = pack;
  /** @type {(key: string, value: number | null, digits: number, unit?: string) => Child[]} */
  const sensor = (key, value, digits, unit) => [pack.nameOf("sensor", key), formatNumber(hass, value, digits, unit)];
  const { since, until, days } = report.watched;
  return [
    section(
      "thePack",
      table([
        [t("maker"), report.manufacturer ?? NO_VALUE],
        [t("model"), report.model ?? NO_VALUE],
        [t("serialNumber"), report.serial_number ?? NO_VALUE],
        [t("firmware"), report.firmware ?? NO_VALUE],
        [t("cells"), [report.cell_count, report.chemistry?.toUpperCase()].filter(Boolean).join(" × ") || NO_VALUE],
        sensor("design_capacity", report.design_capacity, 1, "Ah"),
        sensor("full_capacity", report.full_capacity, 1, "Ah"),
      ]),
    ),
    section(
      "itsUse",
      table([
        [t("watchedFrom"), date(hass, since, true)],
        [t("watchedUntil"), date(hass, until, true)],
        [t("daysRead"), formatNumber(hass, days, 1)],
        sensor("cycles", report.cycles, 0),
        sensor("soh", report.soh, 0, "%"),
        sensor("energy_charged", report.energy_charged, 1, "kWh"),
        sensor("energy_discharged", report.energy_discharged, 1, "kWh"),
      ]),
      report.energy_began_earlier && h("p", { class: "quiet" }, t("energyEarlier")),
    ),
  ];
}

/** @type {(hass: Hass, report: PackReport) => Element} */
function extremes(hass, report) {
  const rows = Object.entries(report.extremes).map(([key, { value, time, cells }]) => {
    const isCell = key.includes("voltage");
    const figure = key.includes("temperature")
      ? formatCelsius(hass, value)
      : formatNumber(hass, value, isCell ? 3 : 1, isCell ? "V" : "A");
    const which = cells.length > 0 && cells.length <= 3 && `, ${t("cell", { number: cells.join(", ") })}`;
    return [t(/** @type {Word} */ (`extreme_${key}`)), [figure, which], date(hass, time, true)];
  });
  return section("extremes", rows.length ? table(rows) : h("p", {}, t("noHistory")));
}

/** @type {(hass: Hass, report: PackReport, worst: number) => Element} */
function cellRanges(hass, { cells: { lowest, highest } }, worst) {
  const [width, values] = [chartWidth(), [...lowest, ...highest]];
  const plot = new Plot({ width, height: 170, times: [0.4, lowest.length + 0.6], values, leastStep: 0.01 });
  const every = Math.ceil((18 * lowest.length) / width);
  const bars = lowest.map((low, n) => [
    plot.line(
      [low, highest[n]].map((value) => ({ time: n + 1, value })),
      n + 1 === worst ? "bar offender" : "bar",
    ),
    (n + 1 === worst || (n + 1 - worst) % every === 0) && plot.below(n + 1, n + 1),
  ]);
  const grid = plot.grid((volts) => formatNumber(hass, volts, 2, "V"));
  return h("figure", {}, plot.svg(t("cellRanges"), grid, bars), h("figcaption", {}, t("cellRanges")));
}

/** @type {(hass: Hass, report: PackReport) => Child} */
function worstCell(hass, report) {
  if (!report.worst_cell) return false;
  const { cell, reason } = report.worst_cell;
  const { lowest, highest, resistance } = report.cells;
  const [low, high] = [lowest, highest].map((each) => formatNumber(hass, each[cell - 1], 3, "V"));
  return section(
    "worstCell",
    h(
      "p",
      {},
      t(/** @type {Word} */ (`worst_${reason}`), { cell }),
      lowest.length > 0 && ` ${t("itsRange", { low, high })}`,
      resistance.length > 0 && ` ${t("itsResistance", { value: formatNumber(hass, resistance[cell - 1], 2, "mΩ") })}`,
    ),
    lowest.length > 0 && cellRanges(hass, report, cell),
  );
}

/** @type {(hass: Hass, report: PackReport) => Child} */
function measurements(hass, report) {
  const capacities = report.capacity_history.map((each) => [
    date(hass, each.time),
    formatNumber(hass, each.capacity, 1, "Ah"),
  ]);
  const resistances = report.resistance_history.map(({ time, median, by_cell: cells }) => {
    const most = Math.max(...cells);
    const highest = `${t("cell", { number: cells.indexOf(most) + 1 })}: ${formatNumber(hass, most, 2, "mΩ")}`;
    return [date(hass, time), t("median", { value: formatNumber(hass, median, 2, "mΩ") }), highest];
  });
  return [
    section("measuredCapacity", capacities.length ? table(capacities) : h("p", {}, t("notMeasured"))),
    section("cellResistance", resistances.length ? table(resistances) : h("p", {}, t("notMeasured"))),
  ];
}

/** @type {(pack: Device, report: PackReport) => Element} */
export function sheet(pack, report) {
  const { hass } = pack;
  const incidents = report.incidents.map(({ time, message, repeats }) => [
    `${date(hass, time)}, ${message}`,
    repeats > 0 && ` (${t("repeats", { count: repeats + 1 })})`,
  ]);
  const noTrips = report.not_measured.includes("alarms") ? "notMeasured" : "noTrips";
  const trips = report.trips.map(({ name, count }) => [name, count]);
  return h(
    "main",
    {},
    h("h1", {}, t("reportOf", { name: report.name })),
    h(
      "p",
      { class: "quiet" },
      t("madeOn", {
        time: date(hass, report.created, true),
        zone:
          hass.locale.time_zone === "server" ? hass.config.time_zone : Intl.DateTimeFormat().resolvedOptions().timeZone,
      }),
    ),
    h("p", { class: "notice" }, report.notice),
    h("div", { class: "pair" }, about(pack, report)),
    extremes(hass, report),
    worstCell(hass, report),
    h("div", { class: "pair" }, measurements(hass, report)),
    section("trips", trips.length ? table(trips) : h("p", {}, t(noTrips))),
    section(
      "findings",
      list(
        report.findings.map((each) => each.message),
        "noFindings",
      ),
    ),
    h("section", {}, h("h2", {}, t("incidents")), list(incidents, "noIncidents")),
    section(
      "whatIsMissing",
      list([...report.not_measured.map((key) => t(/** @type {Word} */ (`lacks_${key}`))), t("lacksRest")], "lacksRest"),
    ),
    h("p", { class: "quiet on-screen" }, t("deletedWithPack")),
  );
}
