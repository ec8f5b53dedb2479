// The settings by subject, what each does, and how its values read.

/** @import { Word } from "../strings.js" */
import { formatNumber, NO_VALUE } from "../device.js";
import { t } from "../strings.js";

/** @typedef {{ title: Word, rows: { key: string, help: Word }[] }} Group */

/** @type {(title: Word, protection: Word, under?: boolean) => Group} */
function limit(title, protection, under = false) {
  /** @type {[string, Word][]} */
  const stages = [
    ["alarm", under ? "helpAlarmBelow" : "helpAlarmAbove"],
    ["protection", protection],
    ["release", under ? "helpReleaseAbove" : "helpReleaseBelow"],
    ["delay", "helpDelay"],
    ["fast_protection", "helpFast"],
    ["fast_delay", "helpFastDelay"],
  ];
  return { title, rows: stages.map(([stage, help]) => ({ key: `${title}_${stage}`, help })) };
}

/** @type {(title: Word, ...keys: Word[]) => Group} */
const others = (title, ...keys) => ({ title, rows: keys.map((key) => ({ key, help: key })) });

export const GROUPS = [
  limit("cell_overvoltage", "helpChargeAbove"),
  limit("cell_undervoltage", "helpDischargeBelow", true),
  limit("pack_overvoltage", "helpChargeAbove"),
  limit("pack_undervoltage", "helpDischargeBelow", true),
  limit("charge_overcurrent", "helpChargeAbove"),
  limit("discharge_overcurrent", "helpDischargeAbove"),
  others("otherCurrents", "short_circuit_delay", "charge_power_limit", "discharge_power_limit"),
  limit("charge_overtemperature", "helpChargeAbove"),
  limit("charge_undertemperature", "helpChargeBelow", true),
  limit("discharge_overtemperature", "helpDischargeAbove"),
  limit("discharge_undertemperature", "helpDischargeBelow", true),
  limit("mosfet_overtemperature", "helpBothAbove"),
  limit("ambient_overtemperature", "helpBothAbove"),
  limit("ambient_undertemperature", "helpBothBelow", true),
  others("balancing", "balance_start_voltage", "balance_start_delta"),
  others("gauge", "full_charge_voltage", "full_charge_current", "low_soc_alarm"),
  others("sleep", "sleep_cell_voltage", "sleep_delay"),
];
export const KEYS = GROUPS.flatMap(({ rows }) => rows.map(({ key }) => key));

/** @type {(hass: Hass, setting: Setting) => string} */
export const unitOf = (hass, { unit }) => (unit === "°C" ? hass.config.unit_system.temperature : unit);

/**
 * Returns a value in the user's unit and format, as it could be typed.
 * @type {(hass: Hass, setting: Setting, value: number) => string}
 */
export function plain(hass, setting, value) {
  const shown = unitOf(hass, setting) === "°F" ? Math.round(value * 18 + 320) / 10 : value;
  // Without a separator of thousands, which would be read back as a decimal one.
  const point = formatNumber(hass, 1.5, 1).includes(",") ? "," : ".";
  return String(shown).replace(".", point);
}

/** @type {(hass: Hass, setting: Setting | undefined, value: number | null | undefined) => string} */
export function withUnit(hass, setting, value) {
  if (value === undefined || value === null) return NO_VALUE;
  return setting ? `${plain(hass, setting, value)}\u00a0${unitOf(hass, setting)}` : String(value);
}

/** @type {(hass: Hass, setting: Setting) => string} */
export const rangeOf = (hass, setting) =>
  setting.read_only
    ? t("readOnly")
    : t("range", { low: plain(hass, setting, setting.min), high: withUnit(hass, setting, setting.max) });
