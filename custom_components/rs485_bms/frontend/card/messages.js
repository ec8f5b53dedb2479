// The server's messages in the profile's language, from Home Assistant's own translation of each whole text.

import { messageOf } from "./device.js";
import { fill, placeholdersOf } from "./strings.js";

/**
 * The templates, by language and integration.
 * @type {Map<string, Record<string, string>>}
 */
const loaded = new Map();
/**
 * The redraws that wait for each set of templates.
 * @type {Map<string, Set<() => void>>}
 */
const waiting = new Map();

/** @type {(hass: Hass, domain: string, redraw: () => void) => Record<string, string> | undefined} */
function templatesOf(hass, domain, redraw) {
  const { language } = hass;
  const id = `${language} ${domain}`;
  if (loaded.has(id) || waiting.get(id)?.add(redraw)) return loaded.get(id);
  const redraws = new Set([redraw]);
  waiting.set(id, redraws);
  /** @type {Promise<{ resources: Record<string, string> }>} */
  const asked = hass.callWS({
    type: "frontend/get_translations",
    language,
    category: "exceptions",
    integration: [domain],
  });
  asked.then(
    ({ resources }) => {
      loaded.set(id, resources);
      waiting.delete(id);
      for (const each of redraws) each();
    },
    () => waiting.delete(id),
  );
  return undefined;
}

/**
 * Returns a message, or undefined while its template is loading, or if the template cannot be filled:
 * between an update and the restart, Home Assistant may serve the next release's, with other placeholders.
 * @type {(hass: Hass, message: Message, redraw: () => void) => string | undefined}
 */
export function translate(hass, { domain = "rs485_bms", key, placeholders }, redraw) {
  const template = key && templatesOf(hass, domain, redraw)?.[`component.${domain}.exceptions.${key}.message`];
  const values = placeholders ?? {};
  return template && placeholdersOf(template).every((name) => name in values) ? fill(template, values) : undefined;
}

/**
 * Returns why an action has failed.
 * @type {(hass: Hass, error: unknown, redraw: () => void) => string}
 */
export function translateError(hass, error, redraw) {
  const { translation_domain: domain, translation_key: key, translation_placeholders: placeholders } = Object(error);
  return translate(hass, { domain, key, placeholders }, redraw) ?? messageOf(error);
}
