// A pack's LOG: fetching it, the table, and the CSV.

/** @import { Device } from "./device.js" */
import { cellColumns, toCsv } from "./csv.js";
import { formatCelsius, formatNumber, formatTime } from "./device.js";
import { action, download, h, icon, tag } from "./dom.js";
import { translate, translateError } from "./messages.js";
import { t } from "./strings.js";

const PAGE = 10;
const FIRST_COLUMNS = ["pack", "time", "alarms", "voltage", "current"];
/** @type {import("./strings.js").Word[]} */
const HEADINGS = ["time", "alarms", "voltage", "current", "remaining", "cells", "temperature"];

/** @type {(pack: Device, keys: string[]) => string[]} */
const alarmNames = (pack, keys) => keys.map((key) => pack.nameOf("binary_sensor", key));

/** @type {(pack: Device, records: LogRecord[]) => string} */
function logAsCsv(pack, records) {
  /** @type {Record<string, unknown>[]} */
  const rows = records.map(({ cell_voltages, alarms, alarm_keys, ...values }) => ({
    pack: pack.name,
    ...values,
    alarms: alarmNames(pack, alarm_keys).join("; "),
    ...cellColumns(cell_voltages),
  }));
  return toCsv(rows, FIRST_COLUMNS);
}

/** @type {(hass: Hass, record: LogRecord) => string} */
function showTime(hass, record) {
  if (!record.time_valid) return record.time.replace("T", " ");
  // The pack's clock knows no time zone, so none may be applied.
  return formatTime(hass, new Date(`${record.time}Z`), { dateStyle: "medium", timeStyle: "short", timeZone: "UTC" });
}

/** @type {(pack: Device, record: LogRecord) => Element} */
function tableRow(pack, record) {
  const { hass } = pack;
  const number = formatNumber.bind(undefined, hass);
  const columns = [
    showTime(hass, record),
    alarmNames(pack, record.alarm_keys).join(", "),
    number(record.voltage, 2, "V"),
    number(record.current, 2, "A"),
    number(record.remaining_capacity, 1, "Ah"),
    `${number(record.cell_voltage_min, 3)} – ${number(record.cell_voltage_max, 3, "V")}`,
    formatCelsius(hass, record.cell_temperature_max),
  ];
  return h(
    "tr",
    {},
    columns.map((text) => h("td", {}, text)),
  );
}

export class Log {
  #open = false;
  #shown = PAGE;
  /** @type {StoredLog | undefined} */
  #stored;
  /** @type {unknown} */
  #error;
  /** @type {State | undefined} */
  #status;

  /** @param {() => void} redraw */
  constructor(redraw) {
    this.redraw = redraw;
  }

  /** @type {(pack: Device, ...call: Parameters<Hass["callService"]>) => Promise<StoredLog | undefined>} */
  async #call(pack, ...call) {
    try {
      this.#error = undefined;
      return (await pack.hass.callService(...call)).response;
    } catch (error) {
      this.#error = error;
      return undefined;
    } finally {
      this.redraw();
    }
  }

  /** @param {Device} pack */
  async #load(pack) {
    const stored = await this.#call(pack, "rs485_bms", "get_log", { device_id: pack.id }, undefined, false, true);
    this.#stored = stored ?? this.#stored;
    this.redraw();
  }

  /**
   * Returns why the last action or fetch has failed, if it has.
   * @param {Device} pack
   */
  #problem(pack) {
    if (this.#error) return translateError(pack.hass, this.#error, this.redraw);
    const status = pack.state("log_status");
    const { reason, reason_key: key, reason_placeholders: placeholders } = status?.attributes ?? {};
    if (reason) return translate(pack.hass, { key, placeholders }, this.redraw) ?? String(reason);
    return status?.state === "failed" && pack.text("log_status");
  }

  /** @param {Device} pack */
  render(pack) {
    const flip = () => {
      this.#open = !this.#open;
      if (this.#open) this.#load(pack);
    };
    const toggle = action(t(this.#open ? "hideLog" : "showLog"), flip, { "aria-expanded": String(this.#open) });
    if (!this.#open) return h("div", { class: "actions", "data-key": "log" }, toggle);

    const status = pack.state("log_status");
    const fetching = status?.state === "fetching";
    // A fetch also ends when its bus is reloaded, which leaves the status idle.
    if (this.#status && status !== this.#status && !fetching && pack.has("log_status")) this.#load(pack);
    this.#status = status;
    const problem = this.#problem(pack);
    const canFetch = !fetching && pack.state("fetch_log")?.state !== "unavailable";
    const fetch = () => this.#call(pack, "button", "press", {}, { entity_id: pack.entities.fetch_log }, false);
    const records = this.#stored?.records ?? [];
    const isPartial = records.length > 0 && !this.#stored?.complete;
    const save = () =>
      download(`${pack.name}-log${isPartial ? "-incomplete" : ""}.csv`, logAsCsv(pack, records), "text/csv");
    const shown = records.slice(0, this.#shown);
    return [
      h(
        "div",
        { class: "actions", "data-key": "log" },
        toggle,
        pack.entities.fetch_log && action([icon("refresh"), t("fetch")], canFetch && fetch),
        action([icon("download"), t("downloadCsv")], records.length > 0 && save),
      ),
      h(
        "div",
        { class: "status", role: "status", "data-key": "log status" },
        fetching && [
          h("progress", { "aria-hidden": "true" }),
          t("fetching", { count: pack.number("log_progress") ?? 0 }),
        ],
        !fetching && problem && tag("problem", "alert-circle", problem),
        !fetching && !problem && this.#stored?.records.length === 0 && t("noRecords"),
        !fetching && isPartial && tag("warning", "alert", t("logIncomplete")),
      ),
      shown.length > 0 && [
        h(
          "div",
          { class: "scroll", tabindex: 0, role: "region", "aria-label": t("log"), "data-key": "records" },
          h(
            "table",
            {},
            h(
              "thead",
              {},
              h(
                "tr",
                {},
                HEADINGS.map((name) => h("th", { scope: "col" }, t(name))),
              ),
            ),
            h(
              "tbody",
              {},
              shown.map((record) => tableRow(pack, record)),
            ),
          ),
        ),
        h(
          "div",
          { class: "heading", "data-key": "more" },
          h("span", { class: "quiet" }, t("records", { shown: shown.length, total: records.length })),
          shown.length < records.length && action(t("more"), () => (this.#shown *= 3)),
        ),
      ],
    ];
  }
}
