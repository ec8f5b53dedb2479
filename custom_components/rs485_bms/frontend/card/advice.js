// What a pack's cells and current have shown, in words.

/** @import { Device } from "./device.js" */
import { formatNumber } from "./device.js";
import { h, icon } from "./dom.js";
import { fill, t } from "./strings.js";

/** @type {Map<string, Record<string, string>>} */
const messages = new Map();

/** @type {(pack: Device, attribute: string, key: string) => string} */
const word = (pack, attribute, key) =>
  pack.hass.localize(`component.rs485_bms.entity.binary_sensor.advice.state_attributes.${attribute}.state.${key}`) ||
  key;

/** @type {(pack: Device, key: string) => string} */
export const findingName = (pack, key) => word(pack, "active", key);

/** @param {string} key */
export const isUrgent = (key) => key === "protection_failed";

/** @type {(hass: Hass, redraw: () => void) => Promise<void>} */
async function load(hass, redraw) {
  const { language } = hass;
  messages.set(language, {});
  try {
    /** @type {{ resources: Record<string, string> }} */
    const { resources } = await hass.callWS({
      type: "frontend/get_translations",
      language,
      category: "exceptions",
      integration: ["rs485_bms"],
    });
    messages.set(language, resources);
    redraw();
  } catch {
    messages.delete(language);
  }
}

/** @type {(pack: Device, redraw: () => void) => Element[]} */
export function advice(pack, redraw) {
  const { hass } = pack;
  /** @type {Finding[]} */
  const findings = pack.list("advice", "findings");
  if (findings.length && !messages.has(hass.language)) load(hass, redraw);
  /** @param {number | null} value */
  const number = (value) => formatNumber(hass, value, String(value).split(".")[1]?.length ?? 0);
  return findings.map(({ key, cells, value, usual, cause }, index) => {
    const message = cause ? `${key}_${cause}` : key;
    const template = messages.get(hass.language)?.[`component.rs485_bms.exceptions.advice_${message}.message`];
    const text = template
      ? fill(template, { cells: cells.join(", "), value: number(value), usual: number(usual) })
      : String(pack.list("advice", "messages")[index] ?? "");
    return h(
      "div",
      { class: isUrgent(key) ? "note problem" : "note advice" },
      icon(isUrgent(key) ? "fire-alert" : "stethoscope"),
      h("p", {}, h("b", {}, findingName(pack, key)), text),
    );
  });
}

/**
 * Which checks have had enough evidence, and what the others wait for.
 * @type {(pack: Device) => Child}
 */
export function checks(pack) {
  if (!pack.has("advice")) return false;
  /** @type {string[]} */
  const checked = pack.list("advice", "checked");
  const found = pack.list("advice", "active");
  const passed = checked.filter((key) => !found.includes(key));
  /** @type {[string, string][]} */
  const waiting = Object.entries(pack.state("advice")?.attributes.waiting ?? {});
  /** @type {(name: string, keys: string[], text: string) => Element} */
  const line = (name, keys, text) =>
    h(
      "p",
      { class: "verdict quiet" },
      icon(name),
      h("span", {}, h("b", {}, keys.map((key) => word(pack, "checked", key)).join(", ")), `: ${text}`),
    );
  /** @param {string} reason */
  const waitFor = (reason) => waiting.filter((each) => each[1] === reason).map(([key]) => key);
  return [
    h("h3", {}, t("checks")),
    h(
      "div",
      { class: "checks" },
      passed.length > 0 && line("check", passed, t("nothingFound")),
      [...new Set(waiting.map(([, reason]) => reason))].map((reason) =>
        line("help-circle-outline", waitFor(reason), word(pack, "waiting", reason)),
      ),
    ),
  ];
}
