// The way of a draft: typed, reviewed, applied. Nothing is written before the last step.

/** @import { Sheet } from "./sheet.js" */
import { inOrder, plain } from "./catalog.js";

/**
 * @typedef {object} Part What the draft means for one pack.
 * @property {Sheet} sheet
 * @property {Answer<Checked>} [checked]
 * @property {Answer<{ held: Record<string, number | null> }>} [applied]
 */

export class Draft {
  /** @type {"editing" | "checking" | "reviewed" | "writing" | "done"} */
  stage = "editing";
  toAllAlike = false;
  /** @type {Part[]} */
  parts = [];
  /** @type {Sheet[]} */
  sheets = [];

  /** @param {(focus?: string) => void} redraw */
  constructor(redraw) {
    this.redraw = redraw;
  }

  get isBusy() {
    return this.stage === "checking" || this.stage === "writing";
  }

  get isRefused() {
    return this.parts.some(({ checked }) => checked?.error || Object.keys(checked?.refusals ?? {}).length);
  }

  get canApply() {
    return this.stage === "reviewed" && !this.isRefused && this.parts.some(({ checked }) => checked?.changes?.length);
  }

  /**
   * Returns what is typed for a pack: in its own field, or else in that of a like pack.
   * @type {(sheet: Sheet, key: string) => string | undefined}
   */
  text(sheet, key) {
    if (!sheet.canChange(key)) return undefined;
    if (!this.toAllAlike || sheet.typed.has(key)) return sheet.typed.get(key);
    return this.sheets.find((other) => other.typed.get(key)?.trim() && other.isLike(sheet))?.typed.get(key);
  }

  /** @param {Sheet} sheet */
  changesOf(sheet) {
    return inOrder(sheet.settings).flatMap((key) => {
      const text = this.text(sheet, key);
      return sheet.isChange(key, text) ? [[key, String(text)]] : [];
    });
  }

  // Any edit makes a review void.
  edit() {
    this.stage = "editing";
    this.parts = [];
  }

  /** @type {(sheet: Sheet, key: string, text: string | undefined) => void} */
  type(sheet, key, text) {
    for (const each of this.toAllAlike ? this.sheets.filter((other) => other.isLike(sheet)) : [sheet]) {
      each.typed.delete(key);
      delete each.refusals[key];
    }
    if (text !== undefined) sheet.typed.set(key, text);
    this.edit();
  }

  discard() {
    for (const sheet of this.sheets) {
      sheet.typed.clear();
      sheet.refusals = {};
    }
    this.edit();
  }

  /**
   * Makes a backup's values the whole draft, for that one pack.
   * @type {(sheet: Sheet, values: Record<string, number>) => Promise<void>}
   */
  async restore(sheet, values) {
    await sheet.refresh();
    this.discard();
    this.toAllAlike = false;
    for (const [key, value] of Object.entries(values)) {
      const setting = sheet.settings[key];
      if (setting && setting.value !== value) sheet.typed.set(key, plain(sheet.pack.hass, setting, value));
    }
    await this.review();
  }

  async review() {
    /** @type {Part[]} */
    const parts = this.sheets.filter((sheet) => this.changesOf(sheet).length).map((sheet) => ({ sheet }));
    for (const sheet of this.sheets) sheet.refusals = {};
    [this.parts, this.stage] = [parts, "checking"];
    this.redraw(".outcome");
    for (const part of parts) {
      part.checked = await part.sheet.pack.ask("review", { draft: Object.fromEntries(this.changesOf(part.sheet)) });
      if (this.parts !== parts) return;
      part.sheet.refusals = { ...part.checked.refusals };
      this.redraw();
    }
    this.stage = "reviewed";
    this.redraw(this.isRefused ? "[aria-invalid]" : undefined);
  }

  // After a failure no further pack is written to, and what was not written stays a draft.
  async apply() {
    const drafts = new Map(this.sheets.map((sheet) => [sheet, this.changesOf(sheet)]));
    for (const [sheet, changes] of drafts) sheet.typed = new Map(changes.map(([key, text]) => [key, text]));
    this.stage = "writing";
    this.redraw(".outcome");
    for (const part of this.parts) {
      const { sheet, checked } = part;
      const changes = checked?.changes ?? [];
      part.applied = changes.length ? await sheet.pack.ask("apply", { changes }) : {};
      await sheet.refresh();
      for (const key of [...sheet.typed.keys()]) {
        const change = changes.find((each) => each.key === key);
        if (!change || part.applied.held?.[key] === change.new) sheet.typed.delete(key);
      }
      if (part.applied.error) break;
    }
    this.stage = "done";
    this.redraw();
  }
}
