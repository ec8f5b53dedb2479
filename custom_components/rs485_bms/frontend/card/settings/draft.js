// The way of a draft: typed, reviewed, applied. Nothing is written before the last step.

/** @import { Sheet } from "./sheet.js" */
import { exact, inOrder } from "./catalog.js";

const RETRY_MS = 1000;

/**
 * @typedef {object} Part What the draft means for one pack.
 * @property {Sheet} sheet
 * @property {Record<string, string>} typed
 * @property {Answer<Checked>} [checked]
 * @property {Answer<Applied>} [applied]
 * @property {boolean} [wasCutOff] Apply got no answer, so the pack was read afterwards.
 */
/** @typedef {{ held: Record<string, number | null> }} Applied */
/** @typedef {{ sheet: Sheet, keys: string[] }} LeftOut */
/** @typedef {{ replaced: boolean, kept: Sheet[] }} Restoring What a restore did to its pack's draft, and whose it kept. */

export class Draft {
  /** @type {"editing" | "checking" | "reviewed" | "writing" | "waiting" | "done"} */
  stage = "editing";
  toAllAlike = false;
  /** @type {Part[]} */
  parts = [];
  /** @type {Sheet[]} */
  sheets = [];
  /** @type {LeftOut[]} */
  leftOut = [];
  /** @type {Restoring | undefined} */
  restoring;

  /** @param {(focus?: string) => void} redraw */
  constructor(redraw) {
    this.redraw = redraw;
  }

  get isBusy() {
    return this.stage === "checking" || this.stage === "writing" || this.stage === "waiting";
  }

  get isEmpty() {
    return this.stage === "editing" && !this.sheets.some((sheet) => sheet.typed.size);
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

  // The names of the settings that are meant for all like packs, but typed differently for two of them.
  get unequal() {
    const names = (this.toAllAlike ? this.sheets : []).flatMap((sheet) => {
      const alike = this.sheets.filter((other) => other.isLike(sheet));
      const keys = [...sheet.typed.keys()];
      return keys
        .filter((key) => new Set(alike.flatMap(({ typed }) => typed.get(key)?.trim() || [])).size > 1)
        .map((key) => sheet.pack.nameOf("number", key));
    });
    return [...new Set(names)];
  }

  /** @type {(sheet: Sheet) => [string, string][]} */
  changesOf(sheet) {
    return inOrder(sheet.settings).flatMap((key) => {
      const text = this.text(sheet, key);
      return sheet.isChange(key, text) ? [[key, String(text)]] : [];
    });
  }

  /**
   * Returns what is meant for a pack, but cannot be written to it just now.
   * @returns {LeftOut[]}
   */
  findLeftOut(sheets = this.sheets) {
    return sheets.flatMap((sheet) => {
      const sources = this.sheets.filter((other) => other === sheet || (this.toAllAlike && sheet.mayBeLike(other)));
      const meant = sources.flatMap(({ typed }) => [...typed.keys()].filter((key) => typed.get(key)?.trim()));
      const keys = [...new Set([...sheet.unrestored, ...meant.filter((key) => !sheet.canChange(key))])];
      return keys.length ? [{ sheet, keys }] : [];
    });
  }

  // Any edit makes a review void.
  edit() {
    if (!this.sheets.some((sheet) => sheet.typed.size)) this.toAllAlike = false;
    for (const sheet of this.sheets) if (!sheet.typed.size) sheet.unrestored = [];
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

  // Gives each pack its own copy of what it gets from like packs, so that no later edit goes to all.
  #separate() {
    const drafts = this.sheets.map((sheet) => {
      const waiting = [...sheet.typed].filter(([key]) => !sheet.canChange(key));
      return { sheet, typed: new Map([...waiting, ...this.changesOf(sheet)]) };
    });
    for (const { sheet, typed } of drafts) sheet.typed = typed;
    this.toAllAlike = false;
  }

  /**
   * Makes a backup's values the draft of one pack, and reviews only that one.
   * @type {(sheet: Sheet, values: Record<string, number>) => Promise<void>}
   */
  async restore(sheet, values) {
    await sheet.refresh();
    if (this.stage === "writing") return;
    this.#separate();
    const replaced = sheet.typed.size > 0;
    const kept = this.sheets.filter((other) => other !== sheet && other.typed.size);
    [sheet.typed, sheet.unrestored] = [new Map(), []];
    for (const [key, value] of Object.entries(values)) {
      const setting = sheet.settings[key];
      if (setting?.value === value) continue;
      if (setting && sheet.canChange(key)) sheet.typed.set(key, exact(sheet.pack.hass, setting, value));
      else sheet.unrestored.push(key);
    }
    await this.review([sheet], { replaced, kept });
  }

  /** @type {(sheets?: Sheet[], restoring?: Restoring) => Promise<void>} */
  async review(sheets = this.sheets, restoring = undefined) {
    /** @type {Part[]} */
    const parts = sheets
      .map((sheet) => ({ sheet, typed: Object.fromEntries(this.changesOf(sheet)) }))
      .filter(({ typed }) => Object.keys(typed).length);
    for (const sheet of this.sheets) sheet.refusals = {};
    [this.parts, this.stage, this.restoring] = [parts, "checking", restoring];
    this.leftOut = this.findLeftOut(sheets);
    this.redraw(".outcome");
    for (const part of parts) {
      part.checked = await part.sheet.pack.ask("review", { draft: part.typed });
      if (this.parts !== parts) return;
      part.sheet.refusals = { ...part.checked.refusals };
      this.redraw();
    }
    this.stage = "reviewed";
    this.redraw(this.isRefused ? "[aria-invalid]" : undefined);
  }

  /**
   * The server writes on without the browser. Asks it what came of that, until it answers or the user gives up.
   * @param {Part} part
   */
  async #findOut(part) {
    const { parts } = this;
    this.stage = "waiting";
    this.redraw();
    while (this.parts === parts) {
      /** @type {Answer<Applied>} */
      const answer = await part.sheet.pack.ask("held");
      if (answer.held) return answer;
      await new Promise((resolve) => setTimeout(resolve, RETRY_MS));
    }
    return {};
  }

  // After a failure no further pack is written to, and what was not written stays a draft.
  async apply() {
    const { parts } = this;
    this.#separate();
    this.stage = "writing";
    this.redraw(".outcome");
    for (const part of parts) {
      const { sheet, checked } = part;
      const changes = checked?.changes ?? [];
      /** @type {Answer<Applied>} */
      const answer = changes.length ? await sheet.pack.ask("apply", { changes }) : { held: {} };
      part.wasCutOff = !answer.held;
      part.applied = part.wasCutOff ? await this.#findOut(part) : answer;
      await Promise.all((part.wasCutOff ? this.sheets : [sheet]).map((each) => each.refresh()));
      if (this.parts !== parts) return;
      for (const key of Object.keys(part.typed)) {
        const change = changes.find((each) => each.key === key);
        if (!change || part.applied.held?.[key] === change.new) sheet.typed.delete(key);
      }
      if (!sheet.typed.size) sheet.unrestored = [];
      if (part.applied.error || part.wasCutOff) break;
    }
    this.stage = "done";
    this.redraw();
  }
}
