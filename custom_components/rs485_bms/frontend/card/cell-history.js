// The cells' past voltages from the recorder, and the cells that run away in them.

/** @import { Device } from "./device.js" */
import { median } from "./cells.js";

// Fewer statistics than this are those of a new pack, whose states are quickly read.
const FEW = 12;
const POINTS = 288;
// A cell that gets this far from the median, in V, runs away.
const RUNAWAY = 0.03;

/** @typedef {{ time: number, volts: (number | undefined)[] }} Moment */
/** @typedef {{ start: number, min?: number, max?: number }} Statistic */

/** @param {Moment} moment */
const known = (moment) => moment.volts.filter((volts) => volts !== undefined);

/** @type {(pack: Device, ids: string[], since: number, period: string) => Promise<Moment[]>} */
async function fromStatistics(pack, ids, since, period) {
  /** @type {Record<string, Statistic[] | undefined>} */
  const found = await pack.hass.callWS({
    type: "recorder/statistics_during_period",
    start_time: new Date(since).toISOString(),
    statistic_ids: ids,
    period,
    types: ["min", "max"],
    units: { voltage: "V" },
  });
  const byCell = ids.map((id) => new Map(found[id]?.map((each) => [each.start, each])));
  const times = [...new Set(byCell.flatMap((each) => [...each.keys()]))].sort((a, b) => a - b);
  /** @type {(time: number, end: "min" | "max") => Moment} */
  const at = (time, end) => ({ time, volts: byCell.map((each) => each.get(time)?.[end] ?? undefined) });
  const usual = median(times.flatMap((time) => known(at(time, "max"))));
  // A mean would flatten the few minutes at each end, so each period shows its farther extreme.
  return times.map((time) => {
    const [lows, highs] = [at(time, "min"), at(time, "max")];
    return Math.max(...known(highs)) - usual >= usual - Math.min(...known(lows)) ? highs : lows;
  });
}

/** @type {(pack: Device, keys: string[], since: number) => Promise<Moment[]>} */
async function fromStates(pack, keys, since) {
  /** @type {Record<string, { s: string, lu: number }[] | undefined>} */
  const found = await pack.hass.callWS({
    type: "history/history_during_period",
    start_time: new Date(since).toISOString(),
    entity_ids: keys.map((key) => pack.entities[key]),
    minimal_response: true,
    no_attributes: true,
  });
  const rows = keys.map((key) => found[pack.entities[key]] ?? []);
  const first = 1000 * Math.min(...rows.flatMap((row) => row.slice(0, 1).map((state) => state.lu)));
  if (!Number.isFinite(first)) return [];
  const last = Math.max(Date.now(), ...rows.map((row) => 1000 * (row.at(-1)?.lu ?? 0)));
  const factors = keys.map((key) => pack.factor(key));
  const places = rows.map(() => 0);
  return Array.from({ length: POINTS }, (_, n) => {
    const time = first + ((last - first) * (n + 1)) / POINTS;
    const volts = rows.map((row, cell) => {
      while (1000 * row[places[cell] + 1]?.lu <= time + 1) places[cell] += 1;
      const value = Number.parseFloat(row[places[cell]]?.s);
      return Number.isFinite(value) ? value * factors[cell] : undefined;
    });
    return { time, volts };
  });
}

/** @type {(pack: Device, days: number) => Promise<Moment[]>} */
export async function cellHistory(pack, days) {
  const keys = pack.series("cell_voltage").map(({ key }) => key);
  const ids = keys.map((key) => pack.entities[key]);
  const since = Date.now() - days * 86_400_000;
  let moments = await fromStatistics(pack, ids, since, days > 1 ? "hour" : "5minute");
  if (moments.length < FEW && pack.hass.config.components.includes("history")) {
    const states = await fromStates(pack, keys, since);
    moments = [...moments.filter(({ time }) => !(time >= states[0]?.time)), ...states];
  }
  return moments.filter((moment) => known(moment).length);
}

/**
 * Returns the cell that gets farthest above the median, or with a sign of -1 below it.
 * @type {(moments: Moment[], sign: number, step: number) => { cell: number, volts: number } | undefined}
 */
export function runaway(moments, sign, step) {
  let found;
  for (const moment of moments) {
    const middle = median(known(moment));
    for (const [cell, value] of moment.volts.entries()) {
      const volts = sign * ((value ?? middle) - middle);
      if (volts > (found?.volts ?? Math.max(RUNAWAY, 1.5 * step))) found = { cell, volts };
    }
  }
  return found;
}
