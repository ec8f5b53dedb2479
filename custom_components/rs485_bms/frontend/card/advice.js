// What a pack's cells and current have shown, in words.

/** @import { Device } from "./device.js" */
import { formatNumber } from "./device.js";
import { h, icon } from "./dom.js";
import { fill } from "./strings.js";

/** @type {Map<string, Record<string, string>>} */
const messages = new Map();

/** @type {(pack: Device, key: string) => string} */
export const findingName = (pack, key) =>
  pack.hass.localize(`component.rs485_bms.entity.binary_sensor.advice.state_attributes.active.state.${key}`) || key;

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
  return findings.map(({ key, cells, value, usual }, index) => {
    const template = messages.get(hass.language)?.[`component.rs485_bms.exceptions.advice_${key}.message`];
    const text = template
      ? fill(template, { cells: cells.join(", "), value: number(value), usual: number(usual) })
      : String(pack.list("advice", "messages")[index] ?? "");
    return h(
      "div",
      { class: "note advice" },
      icon("stethoscope"),
      h("p", {}, h("b", {}, findingName(pack, key)), text),
    );
  });
}
