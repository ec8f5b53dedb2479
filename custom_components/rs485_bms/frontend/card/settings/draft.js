// The way of a draft: typed, reviewed, applied. Nothing is written before the last step.

/** @import { Sheet } from "./sheet.js" */
import { FreshRead } from "./fresh-read.js";
import { isFilled } from "./sheet.js";

/**
 * @typedef {object} Part What the draft means for one pack.
 * @property {Sheet} sheet
 * @property {Record<string, string | number>} typed
 * @property {Answer<Checked>} [checked]
 * @property {Answer<Applied>} [applied] Undefined for a pack that was not tried.
 * @property {Applied["held"]} [held] What it was read to hold, during Apply or since.
 * @property {FreshRead<Applied>} [reread] Keeps `held` up to date after an Apply that did not finish.
 * @property {boolean} [wasCutOff] Apply got no answer from Home Assistant.
 */
/** @typedef {{ held: Record<string, number | null> }} Applied */
/** @typedef {{ sheet: Sheet, keys?: string[] }} LeftOut Some of a pack's settings, or else the whole pack. */
/** @typedef {{ replaced: boolean, kept: Sheet[] }} Restoring What a restore did to its pack's draft, and whose it kept. */

/**
 * Returns every value that a pack is meant to end up with, also those that it held at the review.
 * @type {(part: Part) => Record<string, number>}
 */
export const targetsOf = ({ checked }) => ({
  ...checked?.unchanged,
  ...Object.fromEntries((checked?.changes ?? []).map((change) => [change.key, change.new])),
});

export class Draft {
  /** @type {"editing" | "checking" | "reviewed" | "writing" | "waiting" | "done"} */
  stage = "editing";
  toAllAlike = false;
  /** @type {Part[]} */
  parts = [];
  /** @type {Sheet[]} */
  sheets = [];
  /**
   * The packs that the draft is meant for, but that gave no settings when it was reviewed.
   * @type {Sheet[]}
   */
  #absent = [];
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

  // What the review has left out.
  /** @returns {LeftOut[]} */
  get leftOut() {
    const settings = this.parts.map(({ sheet, checked }) => ({ sheet, keys: checked?.left_out ?? [] }));
    return [...this.#absent.map((sheet) => ({ sheet })), ...settings.filter(({ keys }) => keys.length)];
  }

  /**
   * Returns all that is meant for a pack: its own draft, and what it gets from like packs.
   * @type {(sheet: Sheet) => Map<string, string | number>}
   */
  #meantFor(sheet) {
    const alike = this.toAllAlike ? this.sheets.filter((other) => other.isLike(sheet)) : [];
    const shared = alike.toReversed().flatMap(({ typed }) => [...typed]);
    return new Map([...shared, ...sheet.typed].filter(([, value]) => isFilled(value)));
  }

  /**
   * Returns the draft's value for a field.
   * @type {(sheet: Sheet, key: string) => string | number | undefined}
   */
  shown(sheet, key) {
    if (!sheet.canChange(key)) return undefined;
    if (!this.toAllAlike || sheet.typed.has(key)) return sheet.typed.get(key);
    return this.sheets.find((other) => isFilled(other.typed.get(key)) && other.isLike(sheet))?.typed.get(key);
  }

  get count() {
    return this.sheets.flatMap((sheet) =>
      Object.keys(sheet.settings).filter((key) => sheet.isMarked(key, this.shown(sheet, key))),
    ).length;
  }

  get canReview() {
    return this.sheets.some((sheet) => sheet.hasSettings && this.#meantFor(sheet).size);
  }

  // The names of the settings that are meant for all like packs, but typed differently for two of them.
  get unequal() {
    const names = (this.toAllAlike ? this.sheets : []).flatMap((sheet) => {
      const alike = this.sheets.filter((other) => other.isLike(sheet));
      /** @param {string} key */
      const texts = (key) => alike.flatMap((other) => other.text(key, other.typed.get(key) ?? "").trim() || []);
      return [...sheet.typed.keys()]
        .filter((key) => new Set(texts(key)).size > 1)
        .map((key) => sheet.pack.nameOf("number", key));
    });
    return [...new Set(names)];
  }

  /** @type {(sheet: Sheet) => boolean} */
  #isMissedOut(sheet) {
    const sources = this.sheets.filter((other) => other === sheet || (this.toAllAlike && sheet.mayBeLike(other)));
    return !sheet.hasSettings && sources.some(({ typed }) => [...typed.values()].some(isFilled));
  }

  /**
   * What a review would probably leave out, going by the settings as they were last read.
   * @returns {LeftOut[]}
   */
  get likelyLeftOut() {
    return this.sheets.flatMap((sheet) => {
      if (this.#isMissedOut(sheet)) return [{ sheet }];
      const marked = [...this.#meantFor(sheet)].filter(([key, value]) => sheet.isMarked(key, value));
      const keys = marked.map(([key]) => key).filter((key) => !sheet.canChange(key));
      return keys.length ? [{ sheet, keys }] : [];
    });
  }

  // Any edit makes a review void.
  edit() {
    if (!this.sheets.some((sheet) => sheet.typed.size)) this.toAllAlike = false;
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
    const drafts = this.sheets.map((sheet) => ({ sheet, typed: this.#meantFor(sheet) }));
    for (const { sheet, typed } of drafts) sheet.typed = typed;
    this.toAllAlike = false;
  }

  /**
   * Makes a backup's values the draft of one pack, and reviews only that one.
   * @type {(sheet: Sheet, values: Record<string, number>) => Promise<void>}
   */
  async restore(sheet, values) {
    if (this.stage === "writing") return;
    this.#separate();
    const replaced = sheet.typed.size > 0;
    const kept = this.sheets.filter((other) => other !== sheet && other.typed.size);
    sheet.typed = new Map(Object.entries(values));
    await this.review([sheet], { replaced, kept });
  }

  /** @type {(sheets?: Sheet[], restoring?: Restoring) => Promise<void>} */
  async review(sheets = this.sheets, restoring = undefined) {
    /** @type {Part[]} */
    const parts = sheets
      .filter((sheet) => sheet.hasSettings)
      .map((sheet) => ({ sheet, typed: Object.fromEntries(this.#meantFor(sheet)) }))
      .filter(({ typed }) => Object.keys(typed).length);
    for (const sheet of this.sheets) sheet.refusals = {};
    [this.parts, this.stage, this.restoring] = [parts, "checking", restoring];
    this.#absent = sheets.filter((sheet) => this.#isMissedOut(sheet));
    this.redraw(".outcome");
    for (const part of parts) {
      part.checked = await part.sheet.pack.ask("review", { draft: part.typed, leave_out: true });
      if (this.parts !== parts) return;
      part.sheet.refusals = { ...part.checked.refusals };
      this.redraw();
    }
    this.stage = "reviewed";
    if (!this.isRefused && !this.canApply && !this.leftOut.length) for (const { sheet } of parts) sheet.typed.clear();
    this.redraw(this.isRefused ? "[aria-invalid]" : undefined);
  }

  /**
   * Notes what a pack was read to hold, and takes out of its draft what is done.
   * A backup stays in it whole until the pack holds all of it, so that the next try checks all of it again.
   * @type {(part: Part, held: Applied["held"]) => void}
   */
  #settle(part, held) {
    part.held = held;
    if (!part.applied) return;
    const targets = Object.entries(targetsOf(part));
    const done = targets.filter(([key, value]) => held[key] === value).map(([key]) => key);
    if (done.length === targets.length) part.sheet.typed.clear();
    for (const key of done) if (typeof part.typed[key] === "string") part.sheet.typed.delete(key);
  }

  // The server writes on without the browser, and a silent pack may have taken a write. Asks what came of it.
  /** @param {Part} part */
  #reread(part) {
    part.reread = new FreshRead(part.sheet, "held", {}, ({ held, error }) => {
      if (!held || !this.parts.includes(part)) return;
      if (!error) this.#settle(part, held);
      if (!part.wasCutOff || this.stage === "done") return;
      this.stage = "done";
      for (const sheet of this.sheets) sheet.refresh();
    });
  }

  // Called with each drawing.
  follow() {
    for (const { reread } of this.parts) reread?.follow();
  }

  // After a failure no further pack is written to, and what was not written stays a draft.
  async apply() {
    const { parts } = this;
    this.#separate();
    this.stage = "writing";
    this.redraw(".outcome");
    for (const part of parts) {
      const { sheet, checked } = part;
      // Also for a pack without changes, which may no longer hold what it held at the review.
      /** @type {Answer<Applied>} */
      const answer = await sheet.pack.ask("apply", { changes: checked?.changes, unchanged: checked?.unchanged });
      await sheet.refresh();
      if (this.parts !== parts) return;
      part.wasCutOff = !answer.held;
      part.applied = part.wasCutOff ? {} : answer;
      if (answer.held) this.#settle(part, answer.held);
      if (answer.error) break;
    }
    for (const part of parts) if (!part.applied?.held || part.applied.error) this.#reread(part);
    this.stage = parts.some(({ wasCutOff }) => wasCutOff) ? "waiting" : "done";
    this.redraw();
  }
}
