// The settings by subject, what each does, and how its values read.

/** @import { Word } from "../strings.js" */
import { formatNumber } from "../device.js";
import { NO_VALUE, t } from "../strings.js";

/** @typedef {{ title: Word, rows: { key: string, help: Word }[] }} Group */
/** @typedef {Record<string, Setting | undefined>} Settings */
/** @typedef {{ title: Word, subjects: string[], stops?: "Charge" | "Discharge" | "Both" }} Heading */

/** @type {(title: Word, stops: Heading["stops"]) => Heading} */
const limit = (title, stops) => ({ title, subjects: [title], stops });

/** @type {Heading[]} */
const HEADINGS = [
  limit("cell_overvoltage", "Charge"),
  limit("cell_undervoltage", "Discharge"),
  limit("pack_overvoltage", "Charge"),
  limit("pack_undervoltage", "Discharge"),
  limit("charge_overcurrent", "Charge"),
  limit("discharge_overcurrent", "Discharge"),
  { title: "otherCurrents", subjects: ["short_circuit", "charge_power_limit", "discharge_power_limit"] },
  limit("charge_overtemperature", "Charge"),
  limit("charge_undertemperature", "Charge"),
  limit("discharge_overtemperature", "Discharge"),
  limit("discharge_undertemperature", "Discharge"),
  limit("mosfet_overtemperature", "Both"),
  limit("ambient_overtemperature", "Both"),
  limit("ambient_undertemperature", "Both"),
  { title: "balancing", subjects: ["balance_start_voltage", "balance_start_delta", "balance_current_limit"] },
  { title: "chargeTargets", subjects: ["charge_target_cell_voltage", "float_target_cell_voltage"] },
  {
    title: "gauge",
    subjects: ["full_cell_voltage", "empty_cell_voltage", "full_charge_voltage", "full_charge_current", "low_soc"],
  },
  { title: "sleep", subjects: ["sleep_cell_voltage", "sleep", "shutdown_cell_voltage"] },
];
const SUBJECTS = HEADINGS.flatMap(({ subjects }) => subjects);
const STAGES = ["value", "alarm", "protection", "release", "delay", "release_delay", "fast_protection", "fast_delay"];

/**
 * Returns keys in the order of the form. Those that the pack does not give just now come last.
 * @type {(settings: Settings, keys?: string[]) => string[]}
 */
export function inOrder(settings, keys = Object.keys(settings)) {
  /** @param {Setting | undefined} setting */
  const rank = (setting) =>
    STAGES.length * (setting ? SUBJECTS.indexOf(setting.subject) : SUBJECTS.length) +
    (setting ? STAGES.indexOf(setting.stage) : 0);
  return keys.toSorted((a, b) => rank(settings[a]) - rank(settings[b]));
}

/**
 * Returns the word that says what a setting does. One that is no limit has a word of its own.
 * @type {(key: string, setting: Setting, heading: Heading) => Word}
 */
function helpFor(key, { stage, safe, is_vague }, { stops }) {
  if (stage === "release_delay") return "helpReleaseDelay";
  if (!stops) return /** @type {Word} */ (key);
  /** @type {["Above" | "Below", "Above" | "Below"]} */
  const [trips, releases] = safe === "lower" ? ["Above", "Below"] : ["Below", "Above"];
  /** @type {Record<string, Word>} */
  const words = {
    alarm: `helpAlarm${trips}`,
    protection: `help${is_vague ? "Vague" : stops}${trips}`,
    release: `helpRelease${releases}`,
    delay: "helpDelay",
    fast_protection: "helpFast",
    fast_delay: "helpFastDelay",
  };
  return words[stage];
}

/** @type {(settings: Record<string, Setting>) => Group[]} */
export const groupsOf = (settings) =>
  HEADINGS.map((heading) => ({
    title: heading.title,
    rows: inOrder(settings)
      .filter((key) => heading.subjects.includes(settings[key].subject))
      .map((key) => ({ key, help: helpFor(key, settings[key], heading) })),
  }));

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

/**
 * As `plain`, but a value between two steps keeps its own unit, so that it is not shown as one of them.
 * @type {(hass: Hass, setting: Setting, value: number) => string}
 */
export function exact(hass, setting, value) {
  const steps = value / setting.step;
  const isBlurred = unitOf(hass, setting) !== setting.unit && Math.abs(steps - Math.round(steps)) > 1e-6;
  return isBlurred ? `${value} ${setting.unit}` : plain(hass, setting, value);
}

// Whether a unit has been typed.
/** @param {string} text */
export const hasUnit = (text) => /[^\d\s.,+-]/.test(text);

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
