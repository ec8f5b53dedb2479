// A pack's cells as bars: their voltages, or their resistances.

/** @import { Device } from "./device.js" */
import { formatNumber } from "./device.js";
import { h, icon } from "./dom.js";
import { t } from "./strings.js";
import { opens } from "./summary.js";

// A well-balanced pack must not look ragged, so the bars span at least this, in V.
const LEAST_SPAN = 0.02;
// A cell that is further than this from the median leaves the scale, so as not to flatten the rest.
const REACH = 0.04;
const SHORTEST_BAR = 14;
const MARKS = {
  highest: "arrow-up-bold",
  lowest: "arrow-down-bold",
  balancing: "scale-balance",
  advised: "stethoscope",
};

/** @typedef {keyof typeof MARKS} Mark */
/** @typedef {{ number: number, key: string, text: string, label: string, share?: number, marks: Mark[] }} Bar */

/** @param {number[]} values */
export const median = (values) => values.toSorted((a, b) => a - b)[values.length >> 1];

/** @type {(pack: Device) => Bar[]} */
function voltages(pack) {
  const cells = pack.series("cell_voltage").map((cell) => ({ ...cell, volts: pack.native(cell.key) }));
  const known = cells.map((cell) => cell.volts).filter((volts) => volts !== undefined);
  if (!known.length) return [];
  const [low, high, middle] = [Math.min(...known), Math.max(...known), median(known)];
  const reach = Math.max(REACH, 2 * pack.resolution);
  const [bottom, top] = [Math.max(low, middle - reach), Math.min(high, middle + reach)];
  const span = Math.max(top - bottom, LEAST_SPAN, 3 * pack.resolution);
  const floor = (top + bottom - span) / 2;
  const balancing = pack.list("balancing", "cells");
  return cells.map(({ key, number, volts }) => {
    // Where most cells share an extreme, as coarse ones do, marking them says nothing.
    const standsOut = 2 * known.filter((each) => each === volts).length <= cells.length;
    /** @type {Mark[]} */
    const marks = standsOut && volts === high ? ["highest"] : standsOut && volts === low ? ["lowest"] : [];
    if (balancing.includes(number)) marks.push("balancing");
    const share = volts === undefined ? undefined : (volts - floor) / span;
    const text = formatNumber(pack.hass, volts, pack.isCoarse ? 1 : 3);
    return { number, key, text, label: pack.text(key), share, marks };
  });
}

/** @type {(pack: Device) => Bar[]} */
function resistances(pack) {
  /** @type {number[]} */
  const values = pack.list("cell_resistance", "by_cell");
  const top = Math.max(...values, 2 * median(values));
  return values.map((value, index) => ({
    number: index + 1,
    key: "cell_resistance",
    text: formatNumber(pack.hass, value, 2),
    label: formatNumber(pack.hass, value, 2, "mΩ"),
    share: value / top,
    marks: [],
  }));
}

/** @type {(pack: Device, bar: Bar) => Element} */
function draw(pack, { number, key, text, label, share, marks }) {
  const height = share === undefined ? 0 : SHORTEST_BAR + (100 - SHORTEST_BAR) * Math.min(Math.max(share, 0), 1);
  const name = [t("cell", { number }), label, ...marks.map((mark) => t(mark))].join(", ");
  return opens(
    pack,
    key,
    { class: ["cell", ...marks].join(" "), "aria-label": name, title: name },
    h(
      "span",
      { class: "marks" },
      marks.map((mark) => icon(MARKS[mark])),
    ),
    h("span", { class: "track" }, h("span", { style: `height: ${height.toFixed(1)}%` })),
    h("span", { class: "volts" }, text),
    h("span", { class: "number" }, number),
  );
}

/** @param {Device} pack */
function spread(pack) {
  const { hass } = pack;
  if (pack.isCoarse) return t("coarse", { step: formatNumber(hass, pack.resolution, 1, "V") });
  const known = pack.series("cell_voltage").flatMap(({ key }) => pack.native(key) ?? []);
  return t("difference", { value: formatNumber(hass, 1000 * (Math.max(...known) - Math.min(...known)), 0, "mV") });
}

export class Cells {
  #wantsResistance = false;

  /** @param {Device} pack */
  render(pack) {
    const measured = pack.list("cell_resistance", "by_cell").length > 0;
    const resistance = measured && this.#wantsResistance;
    const bars = resistance ? resistances(pack) : voltages(pack);
    if (!bars.length) return h("p", { class: "quiet" }, t("noCells"));
    const advised = pack.list("advice", "cells");
    for (const bar of bars) if (advised.includes(bar.number)) bar.marks.push("advised");

    /** @param {number} most */
    const columns = (most) => Math.max(Math.ceil(bars.length / Math.ceil(bars.length / most)), 8);
    /** @param {boolean} wanted */
    const choice = (wanted) =>
      h(
        "button",
        { "aria-pressed": String(wanted === resistance), click: () => (this.#wantsResistance = wanted) },
        t(wanted ? "resistance" : "voltage"),
      );
    const shown = /** @type {Mark[]} */ (Object.keys(MARKS)).filter((mark) => bars.some((b) => b.marks.includes(mark)));
    return [
      h(
        "div",
        { class: "heading" },
        h("h3", {}, t("cells")),
        resistance
          ? opens(pack, "cell_resistance", { class: "quiet" }, t("median", { value: pack.text("cell_resistance") }))
          : opens(pack, "cell_voltage_delta", { class: "quiet" }, spread(pack)),
        measured && h("span", { class: "choice" }, choice(false), choice(true)),
      ),
      h(
        "div",
        { class: "cells", style: `--narrow: ${columns(8)}; --wide: ${columns(16)}` },
        bars.map((bar) => draw(pack, bar)),
      ),
      h(
        "div",
        { class: "legend quiet", "aria-hidden": "true" },
        shown.map((mark) => h("span", { class: mark }, icon(MARKS[mark]), t(mark))),
      ),
    ];
  }
}
