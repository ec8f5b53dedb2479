// The card's own words, in the user's language. The names of entities come from Home Assistant.

import de from "./words/de.js";
import en from "./words/en.js";
import uk from "./words/uk.js";

/** @typedef {keyof typeof en} Word */

/** @type {Record<string, Partial<typeof en> | undefined>} */
const LANGUAGES = { de, en, uk };
let words = en;

/** @param {string} language */
export function setLanguage(language) {
  words = { ...en, ...(LANGUAGES[language] ?? LANGUAGES[language.split("-")[0]]) };
}

export const NO_VALUE = "—";
const PLACEHOLDER = /\{(\w+)\}/g;

/** @param {string} template */
export const placeholdersOf = (template) => [...template.matchAll(PLACEHOLDER)].map(([, name]) => name);

/** @type {(template: string, values: Record<string, unknown>) => string} */
export const fill = (template, values) => template.replace(PLACEHOLDER, (_, name) => String(values[name] ?? NO_VALUE));

/** @type {(key: Word, values?: Record<string, unknown>) => string} */
export const t = (key, values = {}) => fill(words[key], values);
