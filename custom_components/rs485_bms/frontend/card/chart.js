// A chart of a pack's cells over the last day or week.

/** @import { Device } from "./device.js" */
/** @import { Moment } from "./cell-history.js" */
import { cellHistory, runaway } from "./cell-history.js";
import { formatNumber, formatTime, messageOf } from "./device.js";
import { h } from "./dom.js";
import { legendEntry, Plot } from "./plot.js";
import { t } from "./strings.js";

const HEIGHT = 170;
const REFRESH = 300_000;
// So many periods without a value are a gap in the lines.
const GAP = 3;

/** @type {(pack: Device, moments: Moment[], days: number, width: number) => Child} */
function plot(pack, moments, days, width) {
  const { hass } = pack;
  const all = moments.flatMap((moment) => moment.volts.filter((volts) => volts !== undefined));
  const [first, last] = [moments[0].time, moments[moments.length - 1].time];
  const frame = new Plot({ width, height: HEIGHT, times: [first, last], values: all, leastStep: 0.005 });
  const gap = GAP * (days > 1 ? 3_600_000 : 300_000);
  /** @type {(cell: number, kind: string) => Element} */
  const line = (cell, kind) =>
    frame.line(
      moments.map(({ time, volts }) => ({ time, value: volts[cell] })),
      kind,
      gap,
    );
  /** @type {Intl.DateTimeFormatOptions} */
  const style = { weekday: last - first > 43_200_000 ? "short" : undefined, hour: "numeric", minute: "2-digit" };
  const numbers = pack.series("cell_voltage").map(({ number }) => number);
  const odd = [1, -1].flatMap((sign) => {
    const found = runaway(moments, sign, pack.resolution);
    if (!found) return [];
    const values = { number: numbers[found.cell], value: formatNumber(hass, 1000 * found.volts, 0, "mV") };
    return { ...found, kind: sign > 0 ? "highest" : "lowest", text: t(sign > 0 ? "runsHigh" : "runsLow", values) };
  });
  const verdict = odd.map(({ text }) => text).join(" ") || t("together");
  return [
    frame.svg(
      `${t("history")}. ${verdict}`,
      frame.grid((volts) => formatNumber(hass, volts, frame.step < 0.009 ? 3 : 2, "V")),
      frame.times((time) => formatTime(hass, time, style)),
      numbers.map((_, cell) => line(cell, "")),
      odd.map(({ cell, kind }) => line(cell, kind)),
    ),
    h(
      "div",
      { class: "legend quiet", "aria-hidden": "true" },
      odd.map(({ kind, text }) => legendEntry(kind, text)),
      !odd.length && verdict,
    ),
  ];
}

export class Chart {
  #days = 1;
  #askedAt = 0;
  /** @type {{ days: number, moments: Moment[], error?: string } | undefined} */
  #found;
  /** @type {{ of: unknown[], elements: Element } | undefined} */
  #drawn;

  /** @param {() => void} redraw */
  constructor(redraw) {
    this.redraw = redraw;
  }

  /** @param {Device} pack */
  async #load(pack) {
    const days = this.#days;
    this.#askedAt = Date.now();
    const found = await cellHistory(pack, days).then(
      (moments) => ({ days, moments }),
      (error) => ({ days, moments: [], error: messageOf(error) }),
    );
    if (days === this.#days) this.#found = found;
    this.redraw();
  }

  /** @type {(pack: Device, width: number) => Child} */
  #body(pack, width) {
    const found = this.#found;
    if (!found || found.moments.length < 2) {
      return h("p", { class: "quiet" }, found ? (found.error ?? t("noHistory")) : t("loading"));
    }
    // The card redraws at every poll, and thousands of points need not be worked out again.
    const of = [found, width, pack.hass.locale, pack.hass.formatEntityState];
    if (!this.#drawn?.of.every((each, n) => each === of[n])) {
      this.#drawn = { of, elements: h("div", {}, plot(pack, found.moments, found.days, width)) };
    }
    return this.#drawn?.elements.cloneNode(true);
  }

  /** @type {(pack: Device, width: number) => Child} */
  render(pack, width) {
    if (!pack.hass.config.components.includes("recorder") || !pack.series("cell_voltage").length) return undefined;
    if (Date.now() - this.#askedAt > REFRESH) this.#load(pack);
    /** @param {number} days */
    const choice = (days) => {
      const click = () => {
        this.#days = days;
        this.#askedAt = 0;
      };
      return h("button", { "aria-pressed": String(days === this.#days), click }, t(days > 1 ? "week" : "day"));
    };
    return h(
      "div",
      { class: "history", "data-key": "history" },
      h("div", { class: "heading" }, h("h3", {}, t("history")), h("span", { class: "choice" }, choice(1), choice(7))),
      this.#body(pack, width),
    );
  }
}
