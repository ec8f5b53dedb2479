// Lines over time on a grid, for all charts of the card and the report.

import { h } from "./dom.js";

export const LEFT = 46;
const [TOP, BOTTOM] = [8, 22];

/**
 * @typedef {{ time: number, value: number | null | undefined }} Point
 * @typedef {{ width: number, height: number, times: [number, number], values: number[], leastStep: number }} Frame
 */

export class Plot {
  /**
   * The grid spans `values` in about four steps of 1, 2 or 5 times a power of ten.
   * @param {Frame} frame
   */
  constructor({ width, height, times, values, leastStep }) {
    const least = values.reduce((a, b) => Math.min(a, b));
    const most = values.reduce((a, b) => Math.max(a, b));
    const wanted = Math.max((most - least) / 4, leastStep) - 1e-9;
    const power = 10 ** Math.floor(Math.log10(wanted));
    this.step = power * ([1, 2, 5].find((each) => each * power >= wanted) ?? 10);
    this.low = Math.floor(least / this.step + 1e-9);
    this.high = Math.max(Math.ceil(most / this.step - 1e-9), this.low + 2);
    this.width = width;
    this.height = height;
    this.first = times[0];
    this.last = times[1];
  }

  /** @param {number} time */
  x(time) {
    return LEFT + ((this.width - LEFT - 2) * (time - this.first)) / (this.last - this.first || 1);
  }

  /** @param {number} value */
  y(value) {
    return TOP + ((this.height - TOP - BOTTOM) * (this.high - value / this.step)) / (this.high - this.low);
  }

  /** @param {(value: number) => string} label */
  grid(label) {
    return Array.from({ length: this.high - this.low + 1 }, (_, n) => (this.low + n) * this.step).map((value) => [
      this.level(value),
      h("text", { x: 0, y: this.y(value) + 4 }, label(value)),
    ]);
  }

  /** @type {(value: number, kind?: string) => Element} */
  level(value, kind) {
    return h("line", { class: kind, x1: LEFT, x2: this.width, y1: this.y(value), y2: this.y(value) });
  }

  /** @type {(time: number, kind: string) => Element} */
  moment(time, kind) {
    return h("line", { class: kind, x1: this.x(time), x2: this.x(time), y1: TOP, y2: this.height - BOTTOM });
  }

  /** @type {(time: number, text: Child, anchor?: string) => Element} */
  below(time, text, anchor = "middle") {
    return h("text", { x: this.x(time), y: this.height - 4, "text-anchor": anchor }, text);
  }

  /** @param {(time: number) => string} label */
  times(label) {
    return ["start", "middle", "end"].map((anchor, n) => {
      const time = this.first + ((this.last - this.first) * n) / 2;
      return this.below(time, label(time), anchor);
    });
  }

  /**
   * Points that are more than `gap` apart are not joined.
   * @type {(points: Point[], kind: string, gap?: number) => Element}
   */
  line(points, kind, gap = Number.POSITIVE_INFINITY) {
    const steps = points.map(({ time, value }, n) => {
      if (typeof value !== "number") return "";
      const joined = typeof points[n - 1]?.value === "number" && time - points[n - 1].time <= gap;
      return `${joined ? "L" : "M"}${this.x(time).toFixed(1)} ${this.y(value).toFixed(1)}h0`;
    });
    return h("path", { class: kind, d: steps.join("") });
  }

  /** @type {(label: string, ...children: Child[]) => Element} */
  svg(label, ...children) {
    const viewBox = `0 0 ${this.width} ${this.height}`;
    return h("svg", { class: "chart", viewBox, role: "img", "aria-label": label }, children);
  }
}

/** @type {(kind: string, text: Child) => Element} */
export const legendEntry = (kind, text) => h("span", { class: kind }, h("i", { class: "stroke" }), text);
