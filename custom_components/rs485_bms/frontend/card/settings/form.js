// The settings of a bus, with its packs side by side.

/** @import { Draft } from "./draft.js" */
/** @import { Sheet } from "./sheet.js" */
/** @import { Group } from "./catalog.js" */
import { h, icon, tag } from "../dom.js";
import { NO_VALUE, t } from "../strings.js";
import { hasUnit, rangeOf, unitOf, withUnit } from "./catalog.js";

// In pixels: the narrowest field with its gap, the names beside the fields, and the card's padding.
const [FIELD, NAMES, PADDING] = [102, 250, 24];

/**
 * Returns the packs whose value differs from that of most packs of the same model.
 * @type {(sheets: Sheet[], key: string) => Sheet[]}
 */
export function differing(sheets, key) {
  const holders = sheets.filter((sheet) => sheet.settings[key]);
  return holders.filter((sheet) => {
    const alike = holders.filter((other) => other.info?.kind === sheet.info?.kind);
    const same = alike.filter((other) => other.settings[key]?.value === sheet.settings[key]?.value);
    return 2 * same.length <= alike.length;
  });
}

export class Form {
  /**
   * @param {Draft} draft
   * @param {Sheet[]} sheets
   * @param {number} width
   */
  constructor(draft, sheets, width) {
    this.draft = draft;
    this.sheets = sheets;
    this.beside = width - PADDING - NAMES >= FIELD * Math.min(sheets.length, 4);
    this.columns = Math.min(Math.floor((width - PADDING - (this.beside ? NAMES : 0)) / FIELD), sheets.length) || 1;
    // Where the packs need several lines, each field has to say whose it is.
    this.wraps = this.columns < sheets.length;
  }

  /** @type {(sheet: Sheet, key: string, odd: boolean, ownRange: boolean) => Element | false} */
  #field(sheet, key, odd, ownRange) {
    const { draft } = this;
    const { pack } = sheet;
    const setting = sheet.settings[key];
    const owner = this.wraps && h("span", { class: "owner" }, pack.name);
    if (!setting) return !owner && h("div", { class: "field none", "data-key": pack.id }, h("span", {}, NO_VALUE));
    const value = draft.shown(sheet, key);
    const text = sheet.text(key, value);
    const changed = sheet.isMarked(key, value);
    const refused = key in sheet.refusals;
    /** @param {Event} event */
    const input = (event) => draft.type(sheet, key, Object(event.target).value);
    // A field that is left empty is no draft.
    const change = () => text.trim() || draft.type(sheet, key, undefined);
    /** @param {Event} event */
    const keydown = (event) => Object(event).key === "Escape" && !draft.isBusy && draft.type(sheet, key, undefined);
    const id = `${pack.id}-${key}`;
    return h(
      "div",
      {
        class: ["field", odd && "odd", changed && "changed", refused && "refused"].filter(Boolean).join(" "),
        "data-key": pack.id,
      },
      owner,
      h(
        "label",
        { class: "box" },
        odd && h("span", { class: "sign", title: t("differsFromAlike"), "aria-hidden": "true" }, "≠"),
        h("input", {
          type: "text",
          value: text,
          // The keypad for decimals has no minus on some phones.
          inputmode: setting.unit === "°C" ? undefined : "decimal",
          autocomplete: "off",
          maxlength: 20,
          readonly: !sheet.canChange(key) || draft.stage === "writing" || draft.stage === "waiting",
          "aria-label": [pack.nameOf("number", key), pack.name, unitOf(pack.hass, setting)].join(", "),
          "aria-description": [rangeOf(pack.hass, setting), odd && t("differsFromAlike")].filter(Boolean).join(". "),
          "aria-invalid": refused && "true",
          "aria-describedby": refused && id,
          input,
          change,
          keydown,
        }),
        !hasUnit(text) && h("span", { class: "unit", "aria-hidden": "true" }, unitOf(pack.hass, setting)),
      ),
      changed &&
        h("span", { class: "was" }, icon("pencil"), t("was", { value: withUnit(pack.hass, setting, setting.value) })),
      ownRange && h("span", { class: "range" }, rangeOf(pack.hass, setting)),
      !setting.enabled && h("span", { class: "off" }, icon("shield-off"), t("switchedOff")),
    );
  }

  /**
   * Packs that are refused for the same reason share a line.
   * @param {string} key
   */
  #refusals(key) {
    const refused = this.sheets.filter((sheet) => key in sheet.refusals);
    return [...new Set(refused.map((sheet) => sheet.refusals[key]))].map((text) => {
      const packs = refused.filter((sheet) => sheet.refusals[key] === text).map((sheet) => sheet.pack);
      const names = this.sheets.length > 1 && h("b", {}, packs.map((pack) => pack.name).join(", "));
      /** @type {Child} */
      let message = text;
      for (const pack of packs) message = h("span", { id: `${pack.id}-${key}` }, message);
      return h("div", { class: "note problem" }, icon("alert-circle"), h("p", {}, names, message));
    });
  }

  /** @param {Group["rows"][number]} row */
  #row({ key, help }) {
    const { sheets } = this;
    const { pack } = sheets[0];
    const ranges = new Set(sheets.flatMap(({ settings }) => (settings[key] ? rangeOf(pack.hass, settings[key]) : [])));
    const odd = differing(sheets, key);
    return h(
      "div",
      { class: "setting", "data-key": key },
      h(
        "div",
        { class: "about" },
        h("b", {}, pack.nameOf("number", key)),
        odd.length > 0 && tag("warning", "not-equal-variant", t("differs")),
        h("p", { class: "quiet" }, t(help), " ", ranges.size === 1 && h("span", { class: "range" }, [...ranges])),
      ),
      h(
        "div",
        { class: "fields" },
        sheets.map((sheet) => this.#field(sheet, key, odd.includes(sheet), ranges.size > 1)),
      ),
      this.#refusals(key),
    );
  }

  /** @type {(group: Group, onlyOdd: boolean) => Child} */
  group({ title, rows }, onlyOdd) {
    const { sheets, draft } = this;
    /** @type {(sheet: Sheet, key: string) => boolean} */
    const isEdited = (sheet, key) =>
      ![undefined, sheet.settings[key]?.value].some((v) => v === draft.shown(sheet, key));
    const shown = rows.filter(
      ({ key }) =>
        sheets.some((sheet) => sheet.settings[key]) &&
        (!onlyOdd || differing(sheets, key).length || sheets.some((sheet) => isEdited(sheet, key))),
    );
    const owners =
      !this.wraps && sheets.length > 1 && sheets.map(({ pack }) => h("span", { class: "owner" }, pack.name));
    return (
      shown.length > 0 &&
      h(
        "div",
        { class: this.beside ? "group beside" : "group", style: `--packs: ${this.columns}`, "data-key": title },
        h(
          "div",
          { class: "subject" },
          h("h3", {}, t(title)),
          owners && h("div", { class: "fields", "aria-hidden": "true" }, owners),
        ),
        shown.map((row) => this.#row(row)),
      )
    );
  }
}
