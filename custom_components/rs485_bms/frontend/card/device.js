// A bus or a pack as the card reads it: entities by key, in the user's units and format.

import { NO_VALUE, t } from "./strings.js";

/** @type {Record<string, number | undefined>} */
const FACTORS = { μV: 1e-6, mV: 1e-3, kV: 1e3, ms: 1 / 60_000, s: 1 / 60, h: 60, d: 1440 };

/**
 * Formats a number that belongs to no entity, as Home Assistant would if it did.
 * @type {(hass: Hass, value: number | null | undefined, digits: number, unit?: string) => string}
 */
export function formatNumber(hass, value, digits, unit) {
  if (value === undefined || value === null) return NO_VALUE;
  const attributes = { state_class: "measurement", unit_of_measurement: unit };
  return hass.formatEntityState({ entity_id: "sensor._", state: value.toFixed(digits), attributes });
}

/** @type {(hass: Hass, celsius: number | null | undefined) => string} */
export function formatCelsius(hass, celsius) {
  const unit = hass.config.unit_system.temperature;
  return formatNumber(hass, unit === "°F" && typeof celsius === "number" ? celsius * 1.8 + 32 : celsius, 1, unit);
}

/** @type {(hass: Hass, time: Date | number, style: Intl.DateTimeFormatOptions) => string} */
export function formatTime(hass, time, style) {
  const { language, time_format: format, time_zone: zone } = hass.locale;
  const hourCycle = format === "12" ? "h12" : format === "24" ? "h23" : undefined;
  const timeZone = zone === "server" ? hass.config.time_zone : undefined;
  return new Date(time).toLocaleString(language, { timeZone, hourCycle, ...style });
}

/** @param {unknown} error */
export function messageOf(error) {
  const { code, message } = Object(error);
  // Home Assistant has no translation of its "Unauthorized".
  return code === "unauthorized" ? t("notAllowed") : String(message || t("noConnection"));
}

export class Device {
  /**
   * Each entity that is read is added to `watched` with its state, and only those cause a redraw.
   * @param {Hass} hass
   * @param {Layout} layout
   * @param {Map<string, State | undefined>} watched
   */
  constructor(hass, layout, watched) {
    this.hass = hass;
    this.id = layout.device_id;
    this.entities = layout.entities;
    this.watched = watched;
  }

  get name() {
    const device = this.hass.devices[this.id];
    return device?.name_by_user || device?.name || "";
  }

  get settingKeys() {
    // Thresholds that cannot be written are sensors.
    return Object.keys(this.entities).filter(
      (key) =>
        this.entities[key].startsWith("number.") ||
        /_(alarm|protection|release|delay|cell_voltage)$|^balance_(start|current_limit)/.test(key),
    );
  }

  // The step in which it measures its cells, in volts.
  get resolution() {
    return Number(this.state("cell_voltage_delta")?.attributes.resolution ?? 0.001);
  }

  get isCoarse() {
    return this.resolution >= 0.1;
  }

  /** @param {string} key */
  state(key) {
    const entityId = this.entities[key];
    if (!entityId) return undefined;
    const state = this.hass.states[entityId];
    this.watched.set(entityId, state);
    return state;
  }

  /** @param {string} key */
  has(key) {
    return !["unavailable", "unknown", undefined].includes(this.state(key)?.state);
  }

  /** @param {string} key */
  number(key) {
    return this.has(key) ? Number(this.state(key)?.state) : undefined;
  }

  /**
   * From the unit that the user has chosen for the entity to volts or minutes.
   * @param {string} key
   */
  factor(key) {
    return FACTORS[this.state(key)?.attributes.unit_of_measurement] ?? 1;
  }

  /** @param {string} key */
  native(key) {
    const number = this.number(key);
    return number && number * this.factor(key);
  }

  /** @param {string} key */
  duration(key) {
    const total = Math.round(this.native(key) ?? 0);
    const [days, hours, minutes] = [Math.floor(total / 1440), Math.floor(total / 60) % 24, total % 60];
    return t(days ? "daysHours" : !hours ? "minutes" : minutes ? "hoursMinutes" : "hours", { days, hours, minutes });
  }

  /** @type {(key: string, value?: string) => string} */
  text(key, value) {
    const state = this.state(key);
    return state && this.has(key) ? this.hass.formatEntityState(state, value) : NO_VALUE;
  }

  /**
   * @template T
   * @param {string} key
   * @param {string} attribute
   * @returns {T[]}
   */
  list(key, attribute) {
    return (this.has(key) && this.state(key)?.attributes[attribute]) || [];
  }

  /**
   * The keys `family_1`, `family_2` and so on, with their numbers.
   * @param {string} family
   */
  series(family) {
    return Object.keys(this.entities)
      .filter((key) => key.startsWith(`${family}_`))
      .map((key) => ({ key, number: Number(key.slice(family.length + 1)) }))
      .filter(({ number }) => number > 0)
      .sort((a, b) => a.number - b.number);
  }

  /** @type {(platform: string, key: string) => string} */
  nameOf(platform, key) {
    // A setting that no protocol can write is only a sensor.
    const names = [platform, "sensor"].map((each) =>
      this.hass.localize(`component.rs485_bms.entity.${each}.${key}.name`),
    );
    return names.find(Boolean) ?? key;
  }

  /**
   * Asks our server about this pack.
   * @template T
   * @param {string} command
   * @param {object} fields
   * @returns {Promise<Answer<T>>}
   */
  async ask(command, fields = {}) {
    const { hass, id } = this;
    try {
      return await hass.callWS({ type: `rs485_bms/${command}`, device_id: id, language: hass.language, ...fields });
    } catch (error) {
      return /** @type {Answer<T>} */ ({ error: messageOf(error) });
    }
  }
}
