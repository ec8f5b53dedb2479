// What a pack's cells and current have shown, in words.

/** @import { Device } from "./device.js" */
import { formatNumber } from "./device.js";
import { h, icon } from "./dom.js";
import { translate } from "./messages.js";
import { t } from "./strings.js";

/** @type {(pack: Device, attribute: string, key: string) => string} */
const word = (pack, attribute, key) =>
  pack.hass.localize(`component.rs485_bms.entity.binary_sensor.advice.state_attributes.${attribute}.state.${key}`) ||
  key;

/** @type {(pack: Device, key: string) => string} */
export const findingName = (pack, key) => word(pack, "active", key);

/** @param {string} key */
export const isUrgent = (key) => key === "protection_failed";

/** @type {(pack: Device, redraw: () => void) => Element[]} */
export function advice(pack, redraw) {
  const { hass } = pack;
  /** @type {Finding[]} */
  const findings = pack.list("advice", "findings");
  /** @param {number | null} value */
  const number = (value) => formatNumber(hass, value, String(value).split(".")[1]?.length ?? 0);
  return findings.map(({ key, cells, value, usual, cause }, index) => {
    const message = {
      key: cause ? `advice_${key}_${cause}` : `advice_${key}`,
      placeholders: { cells: cells.join(", "), value: number(value), usual: number(usual) },
    };
    const text = translate(hass, message, redraw) ?? String(pack.list("advice", "messages")[index] ?? "");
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
