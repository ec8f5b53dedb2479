// A pack's LOG: fetching it, the table, and the CSV.

import { formatNumber } from "./device.js";
import { h, icon } from "./dom.js";
import { T } from "./strings.js";

const PAGE = 10;
const FIRST_COLUMNS = ["time", "alarms", "voltage", "current"];

// A spreadsheet would run text that begins like a formula.
function csvField(value) {
  if (typeof value !== "string") return String(value ?? "");
  const text = /^\s*[=+\-@\uff1d\uff0b\uff0d\uff20]|^[\t\r\n]/.test(value) ? `'${value}` : value;
  return `"${text.replaceAll('"', '""')}"`;
}

function toCsv(name, records) {
  const rows = records.map(({ cell_voltages, alarms, alarm_keys, ...values }) => ({
    pack: name,
    ...values,
    alarms: alarms.join("; "),
    ...Object.fromEntries(cell_voltages.map((volts, n) => [`cell_voltage_${n + 1}`, volts])),
  }));
  const columns = [...new Set(["pack", ...FIRST_COLUMNS, ...rows.flatMap(Object.keys)])];
  const lines = [columns, ...rows.map((row) => columns.map((column) => row[column]))];
  return `\ufeff${lines.map((line) => line.map(csvField).join(",")).join("\r\n")}\r\n`;
}

function showTime(hass, record) {
  if (!record.time_valid) return record.time.replace("T", " ");
  // The pack's clock knows no time zone, so none may be applied.
  const style = { dateStyle: "medium", timeStyle: "short", timeZone: "UTC" };
  const hourCycle = { 12: "h12", 24: "h23" }[hass.locale.time_format];
  return new Date(`${record.time}Z`).toLocaleString(hass.locale.language, { ...style, hourCycle });
}

function tableRow(hass, record) {
  const number = (...args) => formatNumber(hass, ...args);
  const unit = hass.config.unit_system.temperature;
  const celsius = record.cell_temperature_max;
  const columns = [
    showTime(hass, record),
    record.alarms.join(", "),
    number(record.voltage, 2, "V"),
    number(record.current, 2, "A"),
    number(record.remaining_capacity, 1, "Ah"),
    `${number(record.cell_voltage_min, 3)} – ${number(record.cell_voltage_max, 3, "V")}`,
    number(unit === "°F" && celsius !== undefined ? celsius * 1.8 + 32 : celsius, 1, unit),
  ];
  return h("tr", {}, columns.map((text) => h("td", {}, text)));
}

export class Log {
  open = false;
  records;
  error;
  shown = PAGE;
  #status;

  constructor(redraw) {
    this.redraw = redraw;
  }

  async #call(pack, ...args) {
    try {
      this.error = undefined;
      return await pack.hass.callService(...args);
    } catch (error) {
      this.error = error.message;
      return undefined;
    } finally {
      this.redraw();
    }
  }

  async #load(pack) {
    const data = { device_id: pack.id };
    const result = await this.#call(pack, "rs485_bms", "get_log", data, undefined, false, true);
    this.records = result?.response.records ?? this.records ?? [];
    this.redraw();
  }

  act(action, pack) {
    if (action === "log") {
      this.open = !this.open;
      if (this.open) this.#load(pack);
    } else if (action === "more") {
      this.shown *= 3;
    } else if (action === "fetch") {
      this.#call(pack, "button", "press", {}, { entity_id: pack.entities.fetch_log }, false);
    } else if (action === "download") {
      const href = URL.createObjectURL(new Blob([toCsv(pack.name, this.records)], { type: "text/csv" }));
      h("a", { href, download: `${pack.name.replace(/[^\p{L}\p{N}]+/gu, "-")}-log.csv` }).click();
      setTimeout(() => URL.revokeObjectURL(href), 60_000);
    }
  }

  render(pack) {
    const button = (action, attributes, ...children) =>
      h("button", { class: "action", "data-action": action, "data-pack": pack.id, ...attributes }, ...children);
    const toggle = button("log", { "aria-expanded": String(this.open) }, this.open ? T.hideLog : T.showLog);
    if (!this.open) return h("div", { class: "actions" }, toggle);

    const status = pack.state("log_status");
    const fetching = status?.state === "fetching";
    if (this.#status && status !== this.#status && ["done", "failed"].includes(status?.state)) {
      this.#load(pack);
    }
    this.#status = status;
    const problem = this.error ?? status?.attributes.reason;
    const canFetch = !fetching && pack.state("fetch_log")?.state !== "unavailable";
    const records = this.records ?? [];
    const shown = records.slice(0, this.shown);
    return [
      h(
        "div",
        { class: "actions" },
        toggle,
        pack.entities.fetch_log && button("fetch", { "aria-disabled": !canFetch && "true" }, icon("refresh"), T.fetch),
        button("download", { "aria-disabled": !records.length && "true" }, icon("download"), T.download),
      ),
      h(
        "div",
        { class: "status", role: "status" },
        fetching && [h("progress", { "aria-hidden": "true" }), T.fetching(pack.number("log_progress") ?? 0)],
        !fetching && problem && h("span", { class: "tag problem" }, icon("alert-circle"), problem),
        !fetching && !problem && this.records?.length === 0 && T.noRecords,
      ),
      shown.length > 0 && [
        h(
          "div",
          { class: "scroll", tabindex: 0, role: "region", "aria-label": T.log },
          h(
            "table",
            {},
            h("thead", {}, h("tr", {}, T.columns.map((name) => h("th", { scope: "col" }, name)))),
            h("tbody", {}, shown.map((record) => tableRow(pack.hass, record))),
          ),
        ),
        h(
          "div",
          { class: "heading" },
          h("span", { class: "quiet" }, T.records(shown.length, records.length)),
          shown.length < records.length && button("more", {}, T.more),
        ),
      ],
    ];
  }
}
